"""What the benchmarks share: the corpus, the models, the peer, the timing and the table."""
