"""Read a decimal number as the nearest float32, in a kernel."""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import U8, bits_of, choose, f32, f64, i64, inline, load64, shift_right

POWERS = np.array([float(f"1e{n}") for n in range(23)])  # exact in float64
MINUS, PLUS, POINT, COMMA, ZERO, LOWER_E = b"-+.,0e"
LOWER_CASE = 32  # the bit that makes an ASCII letter so
EVERY_BYTE = 0x0101010101010101


@inline
def is_near_tie(value: float) -> bool:
    """Whether a float64's own small error could decide which float32 is nearest."""
    return abs((bits_of(value) & 0x1FFFFFFF) - 0x10000000) <= 8


@inline
def parse_exponent(text: U8, place: int, end: int) -> int:
    """The integer in text[place:end], or 9999 if it is none or has over three digits."""
    sign = -1 if place < end and text[place] == MINUS else 1
    place += place < end and (text[place] == MINUS or text[place] == PLUS)
    if not 0 < end - place <= 3:
        return 9999
    value = 0
    for index in range(place, end):
        digit = i64(text[index]) - ZERO
        if not 0 <= digit <= 9:
            return 9999
        value = 10 * value + digit
    return sign * value


@inline
def parse_any(text: U8, place: int, end: int) -> float:
    """The nearest float32; NaN leaves anything unusual or doubtful to the exact parser."""
    negative = text[place] == MINUS
    place += negative
    mantissa = digits = exponent = fraction = 0
    while place < end:
        digit = i64(text[place]) - ZERO
        if 0 <= digit <= 9:
            digits += 1
            if mantissa < 100_000_000_000_000_000:
                mantissa = 10 * mantissa + digit
                exponent -= fraction
            else:
                exponent += 1 - fraction
        elif (text[place] == POINT or text[place] == COMMA) and not fraction:
            fraction = 1
        else:
            has_exponent = (text[place] | LOWER_CASE) == LOWER_E
            exponent += parse_exponent(text, place + 1, end) if has_exponent else 1 << 40
            break
        place += 1
    if digits == 0 or digits > 100 or not -30 <= exponent <= 10:
        return f32(np.nan)
    value = f64(mantissa) * POWERS[max(exponent, 0)] / POWERS[min(max(-exponent, 0), 22)]
    if exponent < -22:
        value /= POWERS[-22 - exponent]
    if is_near_tie(value):
        return f32(np.nan)
    return f32(-value if negative else value)


@inline
def first_bytes(eight: int, count: int) -> int:
    """Keep the first `count` of eight bytes, where count may be below 0 or above 8."""
    half = 4 * min(max(count, 0), 8)  # no single shift may be by 64
    return eight & ~((-1 << half) << half)


@inline
def value_of_eight(digits: int) -> int:
    """The number that eight bytes of 0 to 9 spell: join them in twos, then fours, then all."""
    twos = shift_right(digits * ((10 << 8) + 1), 8) & 0x00FF00FF00FF00FF
    fours = shift_right(twos * ((100 << 16) + 1), 16) & 0x0000FFFF0000FFFF
    value: int = shift_right(fours * ((10_000 << 32) + 1), 32)
    return value


@inline
def parse_number(text: U8, place: int, end: int) -> float:
    """`parse_any`, with no loop for the usual form: one digit, and up to 14 after a point.

    text     0 . 0 7 1 1 4 7   6 0 6
    digits   0 0 0 7 1 1 4 7   6 0 6 0 0 0 0 0     the first digit moves to the point's place
    """
    negative = text[place] == MINUS
    start = place + negative
    length = end - start
    usual = (ZERO * EVERY_BYTE) ^ ((ZERO ^ POINT) << 8)  # "0.000000"
    head = first_bytes(load64(text, start) ^ usual, length)
    rest = first_bytes(load64(text, start + 8) ^ (ZERO * EVERY_BYTE), length - 8)
    to_top = (0x80 - 10) * EVERY_BYTE  # sets the top bit of a byte that is 10 or more
    no_digits = (head | rest | (head + to_top) | (rest + to_top)) & (EVERY_BYTE << 7)
    no_point = head & 0xFF00
    head = (head & ~0xFFFF) | ((head & 0xFF) << 8)
    value = f64(value_of_eight(head) * 100_000_000 + value_of_eight(rest)) * 1e-14
    if no_digits or no_point or not 1 <= length <= 16 or is_near_tie(value):
        return parse_any(text, place, end)
    return f32(choose(negative, -value, value))
