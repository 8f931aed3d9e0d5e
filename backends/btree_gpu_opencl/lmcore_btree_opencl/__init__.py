"""The B-trie on any OpenCL device."""
