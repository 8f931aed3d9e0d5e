"""Bring text to one form: UTF-8, or its own bytes if it names no encoding, and no BOM."""

from __future__ import annotations

import codecs
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator

from lmcore.errors import FormatError, InputError, warn

Warn = Callable[[str], None]

_BOMS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an office document; unpack it, or save it as plain text",
    b"7z\xbc\xaf\x27\x1c": "a 7z archive; unpack it",
    b"\x04\x22\x4d\x18": "compressed with LZ4; unpack it",
    b"PAR1\x15": "a Parquet file, not plain text",
    b"ARROW1\0\0": "an Arrow or Feather file; save it as Parquet, JSON Lines or plain text",
    b"\xff\xff\xff\xff": "an Arrow stream or other binary data, not plain text",
    b"%PDF-1.": "a PDF document; save it as plain text",
    b"{\\rtf1": "an RTF document; save it as plain text",
    b"\x89LMCORE\n": "one of lmcore's binary files, which must be given as an uncompressed file "
    "and is no text; check the order of the arguments",
    b"mmap lm http": "a KenLM binary, which must be given as an uncompressed file and is no "
    "text; check the order of the arguments",
}


def checked_encoding(encoding: str) -> str:
    try:
        b"a".decode(encoding, "replace")
    except (LookupError, ValueError):
        raise InputError(
            f"unknown encoding {encoding!r}; use a name such as cp1252, latin-1 or shift_jis"
        ) from None
    return codecs.lookup(encoding).name


def _unmarked_wide(head: bytes) -> str | None:
    """UTF-16 or UTF-32 with no BOM, told by NULs that keep to one side of the code units."""
    head = head[:4096]
    if b"\0" not in head:
        return None
    for order in ("le", "be"):
        top = head[3::4] if order == "le" else head[::4]
        plane = head[2::4] if order == "le" else head[1::4]
        if len(head) % 4 == 0 and not any(top) and max(plane) <= 16 and any(head):
            return f"utf-32-{order}"
    for order, high, low in (("le", head[1::2], head[::2]), ("be", head[::2], head[1::2])):
        blanks = sum(h == 0 and b in b" \r\n" for h, b in zip(high, low, strict=False))
        bare = len(re.findall(rb"[ \r\n]", high))
        if blanks > bare and high.count(0) >= max(2, len(high) // 50, 4 * low.count(0)):
            return f"utf-16-{order}"
    return next((e for e in ("utf-16-le", "utf-16-be") if _reads_as_lines(head, e)), None)


def _reads_as_lines(head: bytes, encoding: str) -> bool:
    """For scripts with few NULs, or whose own bytes look like line ends: is it all characters?"""
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeError:
        return False
    sound = all(c in "\t\r\n" or unicodedata.category(c) not in ("Cc", "Cn", "Co") for c in text)
    return sound and len(text) >= 16 and len(head) % 2 == 0 and ("\n" in text or "\r" in text)


def decoded(
    chunks: Iterator[bytes], name: str, encoding: str | None, warn: Warn = warn
) -> Iterator[bytes]:
    """The same text in UTF-8 if a BOM, its NULs or `encoding` tell another; else unchanged."""
    head = next(chunks, b"")
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise FormatError(f"{name}: this is {what}")
    if head[257:265] in (b"ustar\x0000", b"ustar  \0"):
        raise FormatError(f"{name}: this is a tar archive; unpack it")
    encoding = checked_encoding(encoding) if encoding else None
    for bom, marked in _BOMS:
        if head.startswith(bom):
            head, encoding = head[len(bom) :], marked
            break
    else:
        if head.startswith(codecs.BOM_UTF8):
            head, encoding = head[3:], None
        elif encoding in (None, "utf-16", "utf-32"):
            encoding = _unmarked_wide(head) or (encoding and f"{encoding}-le")
    whole = itertools.chain([head], chunks)
    if not encoding:
        return whole
    seems_utf8 = not encoding.startswith("utf") and _is_utf8(head)
    return _transcoded(whole, name, encoding, seems_utf8, warn)


def _is_utf8(head: bytes) -> bool:
    """Whether it has characters beyond ASCII, all well formed, as other encodings' seldom are."""
    try:
        return not codecs.getincrementaldecoder("utf-8")().decode(head).isascii()
    except UnicodeError:
        return False


def _transcoded(
    chunks: Iterator[bytes], name: str, encoding: str, seems_utf8: bool, warn: Warn
) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for chunk in chunks:
            text = decoder.decode(chunk)
            line += text.count("\n")
            yield text.encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(encoding, "replace").count("\n")
        raise FormatError(
            f"{name}:{line}: this is not valid {encoding} ({getattr(error, 'reason', error)}); "
            "the file is damaged or in another encoding"
        ) from None
    if seems_utf8:
        warn(f"{name}: this looks like UTF-8, but was read as {encoding}; leave the encoding out")
