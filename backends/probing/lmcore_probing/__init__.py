"""The probing backend: hash tables with exact keys, and one cache line a lookup.

A large model is far bigger than the CPU's caches, so a lookup costs a trip to memory. window.py has
many under way at once. A position needs order n only if both it and the one before matched order n
- 1, and the matches of the one before are also its backoffs. A family of 16 or more (see layout.py)
cannot be placed by a seed, and its members get 75% more room.
"""
