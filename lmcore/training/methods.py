"""The methods of smoothing. Each is an instance of the one formula in smoothing.py."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import InputError, warn
from lmcore.kernel import Kernels
from lmcore.training.counting import Counts
from lmcore.training.layout import UNK, Discounting

kernels = Kernels("lmcore.training.kernels")

FALLBACK_DISCOUNTS = 0.5, 1.0, 1.5


class Method:
    counts_extensions = True  # below the top order, a count is of the distinct words before

    def discountings(self, levels: Sequence[Counts]) -> list[Discounting]:
        raise NotImplementedError

    def unigrams(self, count: Array, kept: Array, discounting: Discounting) -> Array:
        """Each word's probability: what is freed goes to all the kept words but <s> alike."""
        total = count.sum() + discounting.added * np.count_nonzero(count)
        prob = np.where(kept, count - discounting.taken[np.minimum(count, 3)], 0) / total
        return prob + (1 - prob.sum()) / (np.count_nonzero(kept) - 1)

    def log10(self, values: Array) -> Array:
        return np.minimum(np.log10(values.astype(np.float64)), 0).astype(np.float32)


class WittenBell(Method):
    """OpenGrm differs only in leaving unigrams as plain relative counts."""

    counts_extensions = False

    def discountings(self, levels: Sequence[Counts]) -> list[Discounting]:
        return [Discounting(taken=np.zeros(4, np.float64), added=1) for _ in levels]


class KneserNey(Method):
    def discountings(self, levels: Sequence[Counts]) -> list[Discounting]:
        estimates = [self._estimate(level.with_count) for level in levels]
        if failed := _failed(levels, estimates):
            _warn_of_fallback(failed, FALLBACK_DISCOUNTS)
        return [Discounting(taken=np.array([0, *(e or FALLBACK_DISCOUNTS)])) for e in estimates]

    @staticmethod
    def _estimate(seen: Sequence[int]) -> list[float] | None:
        """Chen and Goodman's, if they exist and leave each context something to back off."""
        if not all(seen[:3]):
            return None
        ratio = seen[0] / (seen[0] + 2 * seen[1])
        discounts = [k - (k + 1) * ratio * seen[k] / seen[k - 1] for k in (1, 2, 3)]
        return discounts if min(discounts) > 1e-9 else None


@dataclass(frozen=True)
class LmplzKneserNey(Method):
    """Kneser-Ney with lmplz's options, and with its float32 rounding, which gives its digits.

    fallback              three discounts for the orders that have no estimate; None refuses those
    interpolate_unigrams  if not, all that the unigrams free goes to <unk>
    vocab_pad             share that out as if there were at least this many words
    """

    fallback: Sequence[float] | None = None
    interpolate_unigrams: bool = True
    vocab_pad: int = 0

    def discountings(self, levels: Sequence[Counts]) -> list[Discounting]:
        estimates = [self._estimate(level.with_count) for level in levels]
        failed = [n for n, estimate in enumerate(estimates, 1) if estimate is None]
        if failed and self.fallback is None:
            raise InputError(f"{_too_small(failed)}; give --discount_fallback, or more varied text")
        if failed:
            _warn_of_fallback(failed, self.fallback or ())
        taken = [np.array([0, *(e or self.fallback or ())], np.float32) for e in estimates]
        return [Discounting(taken=each.astype(np.float64), in_float32=True) for each in taken]

    @staticmethod
    def _estimate(seen: Sequence[int]) -> list[float] | None:
        if not all(seen[:3]):
            return None
        rounded, counts = np.array(seen, np.float32), np.array([1, 2, 3], np.float32)
        ratio = rounded[0] / np.float32(seen[0] + 2 * seen[1])
        discounts = counts - (counts + 1) * ratio * rounded[1:] / rounded[:3]
        return discounts.tolist() if discounts.min() >= 0 else None

    def unigrams(self, count: Array, kept: Array, discounting: Discounting) -> Array:
        taken, kinds = discounting.taken.astype(np.float32), np.minimum(count, 3)
        total = np.float32(count.sum())
        shares = taken * np.bincount(kinds[kept], minlength=4).astype(np.float32)
        freed = (shares[1] + shares[2] + shares[3] + np.float32(count[~kept].sum())) / total
        prob = (count.astype(np.float32) - taken[kinds]) / total
        if self.interpolate_unigrams:
            words = max(self.vocab_pad, int(np.count_nonzero(kept)) - 1)
            return prob + freed * np.float32(1 / float(np.float32(words)))
        prob[UNK] = freed
        return prob

    def log10(self, values: Array) -> Array:
        logs = np.array(values, np.float32)
        kernels.log10_as_in_c(logs, len(logs))
        return np.minimum(logs, 0, out=logs)


def _failed(levels: Sequence[Counts], estimates: Sequence[object]) -> list[int]:
    return [n for n, level in enumerate(levels, 1) if len(level.rows) and not estimates[n - 1]]


def _too_small(orders: Sequence[int]) -> str:
    listed = ", ".join(map(str, orders))
    return f"the text is too small or too regular to estimate the discounts of order {listed}"


def _warn_of_fallback(orders: Sequence[int], discounts: Sequence[float]) -> None:
    one, two, more = discounts
    warn(f"{_too_small(orders)}; using the fallback discounts {one:g}, {two:g} and {more:g}")


def method_of(smoothing: object) -> Method:
    """The method that a user named."""
    if isinstance(smoothing, Method):
        return smoothing
    methods = {"kneser-ney": KneserNey, "witten-bell": WittenBell}
    name = str(smoothing).lower().replace("_", "-")
    if name not in methods:
        raise InputError(f"smoothing must be {' or '.join(methods)}, not {smoothing!r}")
    return methods[name]()
