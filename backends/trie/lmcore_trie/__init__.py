"""The trie backend: sorted, bit-packed arrays, for models that barely fit in memory."""
