"""The B-trie that the OpenCL and CUDA backends share: its layout, builder and kernel body."""
