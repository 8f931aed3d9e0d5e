"""The pushdown transducer: its language, its compiler and its loops."""
