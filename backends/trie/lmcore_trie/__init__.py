"""The trie backend: sorted, bit-packed arrays, for models that barely fit in memory.

It is the reverse trie of Heafield, "KenLM: Faster and Smaller Language Model Queries" (2011). It
searches by fences and tags, as interpolation needs evenly spread keys and frequent words tend to
have low ids. Its pointers are Elias-Fano blocks, which find a run in two reads and no search.
"""
