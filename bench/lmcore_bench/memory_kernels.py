"""The least that a lookup can cost: one prefetched cache line, and no other work."""

from __future__ import annotations

from lmcore.kernel.ops import U8, U32, i64, kernel, prefetch

AHEAD = 32


@kernel
def read_lines(memory: U8, lines: U32, count: int) -> int:
    total = 0
    for at in range(count):
        prefetch(memory, 64 * i64(lines[min(at + AHEAD, count - 1)]))
        total += i64(memory[64 * i64(lines[at])])
    return total
