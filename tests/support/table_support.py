"""Compare n-gram tables, and make a disorderly one."""

import random

import numpy as np


def assert_same_tables(table, expected):
    assert table.counts == expected.counts
    for level, wanted in zip(table.levels, expected.levels, strict=True):
        for name, column in vars(wanted).items():
            np.testing.assert_array_equal(getattr(level, name), column, name, strict=True)


def ragged_copy(arpa_text):
    """Shuffled, and without some of its suffixes and contexts. The header's counts are too high."""
    chance, sections = random.Random(0), arpa_text.split("\n\n")
    for n in range(2, len(sections) - 1):
        title, *lines = sections[n].splitlines()
        sections[n] = "\n".join([title, *chance.sample(lines, len(lines) * 9 // 10)])
    return "\n\n".join(sections)
