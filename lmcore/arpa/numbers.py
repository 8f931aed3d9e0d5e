"""The exact, slow reading of the numbers that the compiled parser passes over."""

from __future__ import annotations

import math
import re
from decimal import Decimal

import numpy as np

_NUMBER = re.compile(rb"[-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?|inf(?:inity)?)", re.I)
_TOP = 2.0**128  # the float32 after the greatest, were there one


def nearest_float32(field: bytes) -> float | None:
    """The correctly rounded value of a field, or None if it is not a number."""
    field = field.replace("\N{MINUS SIGN}".encode(), b"-")
    field = re.sub(rb"1\.#INF0*$", b"inf", field)  # as Microsoft's C library prints it
    if not _NUMBER.fullmatch(field):
        return None
    text = field.decode().replace(",", ".")
    double = float(text)
    size = abs(double)
    if not 2.0**-126 <= size < _TOP:
        return math.copysign(math.inf if size > 1 else 0.0, double)
    # Rounding twice errs only if the float64 falls exactly between two float32 values.
    if math.frexp(size)[0] * 2**24 % 1 == 0.5 and (exact := Decimal(text)) != Decimal(double):
        double = math.nextafter(double, math.inf if exact > Decimal(double) else -math.inf)
    with np.errstate(over="ignore"):
        return float(np.float32(double))
