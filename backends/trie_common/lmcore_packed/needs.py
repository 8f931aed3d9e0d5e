"""What a build will take, from its counts. Every command imports this, so it imports little."""

from __future__ import annotations

from collections.abc import Sequence

from lmcore.spec import Needs, Options

# The bits of exact values, with their share of a dictionary. Most models' backoffs take about 16.
_PROB_BITS, _BACKOFF_BITS = 30, 24

_BYTES_PER_WORD = 20  # its spelling and its values
_SMALL_PARTS = 4096  # bytes of headers and padding for each order

_EXACT_PER_LISTED, _MOST_LISTED = 16, 1 << 25  # beyond these, a dictionary seldom pays
_BYTES_PER_LISTED = 12  # the dictionary, its directory, and a copy while it is joined
_BYTES_PER_BIN = 48  # the quantiser's borders, sums and means
_BYTES_PER_CHILD = 16  # of the largest family, which is packed at once and has a word each


def needs_with(structure_bits: int, counts: Sequence[int], options: Options) -> Needs:
    """Add the words and the values to a backend's own bits."""
    bits, memory = structure_bits, 0
    for n, count in enumerate(counts[1:], 2):
        columns = [(options["prob_bits"], _PROB_BITS), (options["backoff_bits"], _BACKOFF_BITS)]
        held = 0
        for chosen, exact in columns if n < len(counts) else columns[:1]:
            if chosen:
                bins = min(1 << chosen, count)
                bits += min(chosen * count + 32 * bins, exact * count)
                held += _BYTES_PER_BIN * bins
            else:
                bits += exact * count
                held += _BYTES_PER_LISTED * min(count // _EXACT_PER_LISTED, _MOST_LISTED)
        memory = max(memory, held)
    file = bits // 8 + _BYTES_PER_WORD * counts[0] + _SMALL_PARTS * len(counts)
    return Needs(file, memory + _BYTES_PER_CHILD * counts[0])


def low_bits(span: int, entries: int) -> int:
    """About those of these entries' Elias-Fano blocks, if their pointers span this much."""
    return (span // max(entries, 1)).bit_length() * entries * 33 // 32
