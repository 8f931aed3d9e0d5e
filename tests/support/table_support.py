"""Compare n-gram tables."""

import numpy as np


def assert_same_tables(table, expected):
    assert table.counts == expected.counts
    for level, wanted in zip(table.levels, expected.levels, strict=True):
        for name, column in vars(wanted).items():
            np.testing.assert_array_equal(getattr(level, name), column, name, strict=True)
