"""The ranked backend: a trie whose keys are ranks, which take fewer bits than words.

A state holds no ranks, so advancing one looks its history up again: up to 10 searches for a 5-gram,
where `trie` makes 4. An entry has two pointers, which unchopped cost more than its key saves.
"""
