"""Validate JSON Lines and take one string out of each record. See layout.py.

A line is accepted exactly if it is UTF-8, `json.loads` makes an object of it, and the last value
under the field's name is a string. Every line ends in a line feed, which no token may hold, so no
step needs to know where the text ends. Steps return the place after their token, or BAD.
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import (
    I64,
    U8,
    bytes_between,
    i64,
    inline,
    kernel,
    load64,
    store64,
    tail,
    trailing_zeros,
)
from lmcore_filter import layout as at

BAD = -1
TAB, LINE_FEED, RETURN, SPACE, QUOTE, BACKSLASH, COMMA, COLON = b'\t\n\r "\\,:'
OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY = b"{}["
MINUS, PLUS, POINT, ZERO, NINE, LOWER_A, LOWER_E, LOWER_F, LOWER_U = b"-+.09aefu"
TRUE, FALSE, NULL, NAN, INFINITY, BOM = (
    int.from_bytes(word, "little")
    for word in (b"true", b"false", b"null", b"NaN", b"Infinity", b"\xef\xbb\xbf")
)
ESCAPED = np.zeros(256, np.uint8)
ESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')

OTHER, TEXT, SCORE = range(3)  # what a member of the record is to us


@inline
def after_blanks(text: U8, place: int) -> int:
    while text[place] == SPACE or text[place] == TAB or text[place] == RETURN:
        place += 1
    return place


@inline
def after_digits(text: U8, place: int) -> int:
    end = place
    while ZERO <= text[end] <= NINE:
        end += 1
    return end if end > place else BAD


@inline
def after_number(text: U8, place: int) -> int:
    place += text[place] == MINUS
    if load64(text, place) == INFINITY:
        return place + 8
    place = place + 1 if text[place] == ZERO else after_digits(text, place)
    if place != BAD and text[place] == POINT:
        place = after_digits(text, place + 1)
    if place != BAD and text[place] | 32 == LOWER_E:
        has_sign = text[place + 1] == PLUS or text[place + 1] == MINUS
        place = after_digits(text, place + 1 + has_sign)
    return place


@inline
def after_scalar(text: U8, place: int) -> int:
    head = load64(text, place)
    if head & 0xFFFFFFFF == TRUE or head & 0xFFFFFFFF == NULL:
        return place + 4
    if head & 0xFFFFFFFFFF == FALSE:
        return place + 5
    return place + 3 if head & 0xFFFFFF == NAN else after_number(text, place)


@inline
def utf8_size(text: U8, place: int) -> int:
    """The bytes of a well-formed character beyond ASCII, or 0."""
    head = load64(text, place)
    lead, second = head & 0xFF, head >> 8 & 0xFF
    if head & 0xC0E0 == 0x80C0:
        return 2 if lead >= 0xC2 else 0
    if head & 0xC0C0F0 == 0x8080E0:
        return 0 if (lead == 0xE0 and second < 0xA0) or (lead == 0xED and second >= 0xA0) else 3
    if head & 0xC0C0C0F8 == 0x808080F0:
        return 4 if 0xF090 <= lead << 8 | second <= 0xF48F else 0
    return 0


@inline
def code_unit(text: U8, place: int) -> int:
    """The value of a backslash, a u and four hexadecimal digits, or BAD."""
    if text[place] != BACKSLASH or text[place + 1] != LOWER_U:
        return BAD
    unit = 0
    for step in range(2, 6):
        digit = i64(text[place + step])
        if ZERO <= digit <= NINE:
            unit = unit << 4 | digit - ZERO
        elif LOWER_A <= digit | 32 <= LOWER_F:
            unit = unit << 4 | (digit | 32) - LOWER_A + 10
        else:
            return BAD
    return unit


@inline
def unescaped(text: U8, place: int) -> tuple[int, int]:
    """An escape's code point or BAD, and its length. A lone surrogate stands for itself."""
    if ESCAPED[text[place + 1]]:
        return i64(ESCAPED[text[place + 1]]), 2
    unit = code_unit(text, place)
    if 0xD800 <= unit < 0xDC00:
        low = code_unit(text, place + 6)
        if 0xDC00 <= low < 0xE000:
            return 0x10000 + (unit - 0xD800 << 10) + low - 0xDC00, 12
    return unit, 6


@inline
def put_utf8(out: U8, size: int, code: int) -> int:
    more = int(code >= 0x80) + int(code >= 0x800) + int(code >= 0x10000)
    out[size] = (0xFF80 >> more & 0xFF) | code >> 6 * more if more else code
    for step in range(1, more + 1):
        out[size + step] = 0x80 | code >> 6 * (more - step) & 0x3F
    return size + more + 1


@inline
def decode_string(text: U8, place: int, out: U8, size: int) -> tuple[int, int, int]:
    """Decode to out[size:]; return the place after the string, the new size, and its lines."""
    place, lines = place + 1, 1
    while True:
        special = bytes_between(text, place, QUOTE, QUOTE) | ~bytes_between(text, place, SPACE, 127)
        plain = trailing_zeros(special | bytes_between(text, place, BACKSLASH, BACKSLASH))
        for step in range(0, 64, 8):
            store64(out, size + step, load64(text, place + step))
        place, size = place + plain, size + plain
        while text[place] > 127 or text[place] == BACKSLASH:
            if text[place] == BACKSLASH:
                code, length = unescaped(text, place)
                if code == BAD:
                    return BAD, size, lines
                size, lines = put_utf8(out, size, code), lines + (code == LINE_FEED)
            else:
                length = utf8_size(text, place)
                if length == 0:
                    return BAD, size, lines
                store64(out, size, load64(text, place))
                size += length
            place += length
        if text[place] == QUOTE or text[place] < SPACE:
            return place + 1 if text[place] == QUOTE else BAD, size, lines


@inline
def is_named(out: U8, start: int, end: int, name: U8, length: int) -> bool:
    same = 0
    while end - start == length and same < length and out[start + same] == name[same]:
        same += 1
    return end - start == length == same


@inline
def after_key(
    text: U8, place: int, out: U8, size: int, names: U8, text_size: int, score_size: int
) -> tuple[int, int]:
    """The place of a member's value, and its role. out[size:] is scratch."""
    if text[place] != QUOTE:
        return BAD, OTHER
    place, end, _ = decode_string(text, place, out, size)
    if place == BAD or text[after_blanks(text, place)] != COLON:
        return BAD, OTHER
    place = after_blanks(text, after_blanks(text, place) + 1)
    if is_named(out, size, end, names, text_size):
        return place, TEXT
    return place, SCORE if is_named(out, size, end, tail(names, text_size), score_size) else OTHER


@inline
def scan_object(
    text: U8,
    place: int,
    names: U8,
    text_size: int,
    score_size: int,
    closers: U8,
    out: U8,
    record: I64,
) -> tuple[int, int]:
    """Decode the text to `out` and fill the record; return the place after it and the size."""
    depth = size = 0
    role = OTHER
    has_score = False
    while True:
        if depth and closers[depth - 1] == CLOSE_OBJECT:
            place, found = after_key(text, place, out, size, names, text_size, score_size)
            if place == BAD:
                return BAD, 0
            role = found if depth == 1 else role
        if depth == 1 and role == TEXT:
            size = record[at.LINES] = 0
        if depth == 1 and role == SCORE:
            record[at.CUT], has_score = place, True
        if text[place] == OPEN_OBJECT or text[place] == OPEN_ARRAY:
            closers[depth] = text[place] + 2
            place, depth = after_blanks(text, place + 1), depth + 1
            if text[place] != closers[depth - 1]:
                continue
        elif text[place] == QUOTE:
            place, end, lines = decode_string(text, place, out, size)
            if depth == 1 and role == TEXT:
                size, record[at.LINES] = end, lines
        else:
            place = after_scalar(text, place)
        while place != BAD:
            if depth == 1 and (role == SCORE or not has_score):
                record[at.RESUME] = place
                record[at.CUT] = record[at.CUT] if has_score else place
            place = after_blanks(text, place)
            if depth == 0:
                return place, size
            if text[place] != closers[depth - 1]:
                break
            place, depth = place + 1, depth - 1
        if place == BAD or text[place] != COMMA:
            return BAD, 0
        place = after_blanks(text, place + 1)


@kernel
def scan(
    text: U8,
    lines: int,
    names: U8,
    text_size: int,
    score_size: int,
    closers: U8,
    out: U8,
    records: I64,
) -> int:
    """Fill zeroed records, and write each text and a line feed to `out`; return its size.

    `names` is the text's field, then the perplexity's; a size of -1 stands for no name. `closers`
    and `out` are as large as `text`, with its padding.
    """
    start = written = 0
    for line in range(lines):
        record = tail(records, line * at.WIDTH)
        start += 3 * (load64(text, start) & 0xFFFFFF == BOM)  # files that were joined
        first = place = after_blanks(text, start)
        size = 0
        if text[first] == OPEN_OBJECT:
            place, size = scan_object(
                text, first, names, text_size, score_size, closers, tail(out, written), record
            )
        if place != BAD and text[place] == LINE_FEED and record[at.LINES]:
            out[written + size] = LINE_FEED
            written += size + 1
        else:
            record[at.LINES], record[at.IS_BAD], place = 0, text[first] != LINE_FEED, first
            while text[place] != LINE_FEED:
                place += 1
        record[at.START], record[at.END] = start, place + 1
        start = place + 1
    return written
