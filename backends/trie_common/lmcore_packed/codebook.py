"""Lossless codes for a column of float32 values, in as few bits as two simple schemes allow."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.spill import Tape, Workspace, whole
from lmcore_packed.directory import NEVER, directory_of, kernels


def is_special(values: Array) -> Array:
    """The values that are marks more than measurements, and lie far from the others."""
    return ~np.isfinite(values) | (values == 0) | (values == NEVER)


class Codebook(NamedTuple):
    """A code is an index into `dictionary`, or past its end a float32 encoding minus `base`."""

    dictionary: Array  # float32, sorted by encoding, never empty
    base: int
    bits: int

    @classmethod
    def of_zeros(cls) -> Codebook:
        return cls(np.zeros(1, np.float32), 0, 0)

    @classmethod
    def of(cls, space: Workspace, encodings: Iterable[Array], count: int) -> Codebook:
        """List every distinct value, or only the special ones, whichever takes less room.

        `encodings` are the distinct ones among `count` values, from the least up.
        """
        distinct, specials, plain_ends = Tape(space, np.float32), [], list[int]()
        for block in encodings:
            distinct.append(values := block.view(np.float32))
            special = is_special(values)
            specials += [values[special]] if special.any() else []
            if len(plain := block[~special]):
                plain_ends = [plain_ends[0] if plain_ends else int(plain[0]), int(plain[-1])]
        index_bits = (len(distinct) - 1).bit_length()
        if plain_ends:
            dictionary = np.concatenate(specials or [np.zeros(1, np.float32)])
            base = plain_ends[0] - len(dictionary)
            bits = (plain_ends[1] - base).bit_length()
            if bits * count + 8 * dictionary.nbytes < index_bits * count + 8 * distinct.nbytes:
                distinct.discard()
                return cls(dictionary, base, bits)
        return cls(whole(distinct), 0, index_bits) if len(distinct) else cls.of_zeros()

    def encoder(self) -> Callable[[Array], Array]:
        """A function from values to their codes."""
        directory = directory_of(self.dictionary.view(np.uint32))

        def encoded(values: Array) -> Array:
            codes = np.empty(len(values), np.uint32)
            kernels.encode(directory, self.base, values, len(values), codes)
            return codes

        return encoded

    def decode(self, codes: Array) -> Array:
        if len(self.dictionary) > codes.max(initial=0):
            return self.dictionary.take(codes)
        values = (codes + np.uint32(self.base % (1 << 32))).view(np.float32)
        listed = np.flatnonzero(codes < len(self.dictionary))
        values[listed] = self.dictionary[codes[listed]]
        return values
