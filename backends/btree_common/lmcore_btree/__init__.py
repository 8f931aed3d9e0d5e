"""The B-trie that the OpenCL and CUDA backends share: its layout, builder and kernel body.

Trees are saturated, as in section 4.1 of Bogoychev and Lopez (2016). Fewer than k entries make a
leaf. From 2k on, a branch takes k - 1 evenly spaced keys, and its children share the rest equally.
In between, it takes the first k - 1, and its last child has the rest.
"""
