"""The probing backend: hash tables with exact keys, and one cache line a lookup."""
