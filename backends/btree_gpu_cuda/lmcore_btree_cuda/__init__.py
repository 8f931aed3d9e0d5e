"""The B-trie on NVIDIA GPUs, through CuPy."""
