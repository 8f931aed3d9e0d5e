"""The backend that opens KenLM's own binary files in place."""
