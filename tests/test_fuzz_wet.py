"""A WET file with one damaged record is refused, or gives every other page as it was."""

import collections
import gzip
import io
import json
import os
import random

import pytest

from lmcore import FormatError
from lmcore.text.wet import pages_as_json, read_pages

pytest.importorskip("warcio")
pytestmark = pytest.mark.filterwarnings("ignore::lmcore.LMWarning")

CASES = 400 * int(os.environ.get("FUZZ_SCALE", "1"))
TEXTS = ["the ferry\nwaits", "café 語 😀", "", "WARC/1.0\nContent-Length: 5\n\nx", "a\tb\r\n" * 40]
VALUES = [
    *(b"", b"0", b"1", b"-1", b"+5", b"1_0", b"1e3", b"0x10", b"1073741824", b"9" * 5000),
    *("٣".encode(), "²".encode(), b"\xff\xfe", b"\xed\xa0\x80", b"\0", b"a\r\n b", b'"\\'),
    *(b"conversion", b"response", b"revisit", b"<http://a b>", b"<", b"dns:a", b"eng,,zho"),
]
NOISE = [b"", b"\r", b"\n", b"\r\n", b" ", b"\t", b":", b"\0", b"\x85", b"\xff", b"WARC/1.0\r\n"]


def record(kind, number, text):
    content = text.encode() + b"\n"
    headers = [
        "WARC/1.0",
        f"WARC-Type: {kind}",
        f"WARC-Target-URI: http://example.org/{number}",
        "WARC-Date: 2024-01-02T03:04:05Z",
        f"WARC-Record-ID: <urn:uuid:{number}>",
        "WARC-Identified-Content-Language: eng,fra",
        "Content-Type: text/plain",
        f"Content-Length: {len(content)}",
    ]
    return "\r\n".join([*headers, "", ""]).encode() + content + b"\r\n\r\n"


RECORDS = [record("warcinfo", 0, "isPartOf: a crawl")]
RECORDS += [record("conversion", number, text) for number, text in enumerate(TEXTS, 1)]


def damaged(content, rng):
    lines, action = content.splitlines(keepends=True), rng.randrange(4)
    line, place = rng.randrange(len(lines)), rng.randrange(len(content))
    if action == 0:  # a header with another value
        lines[line] = lines[line].partition(b":")[0] + b": " + rng.choice(VALUES) + b"\r\n"
    elif action == 1:  # a line lost, or one from elsewhere
        lines[line : line + rng.randrange(2)] = rng.sample(lines, rng.randrange(2))
    else:
        new = rng.choice(NOISE) if action == 2 else rng.randbytes(1)
        return content[:place] + new + content[place + rng.choice([0, 1, 1, 2, 30]) :]
    return b"".join(lines)


def pages_in(content, size):
    return [page for pages in read_pages(io.BytesIO(content), size=size) for page in pages]


WHOLE = pages_in(b"".join(RECORDS), 1 << 20)


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "a gzip member a record"])
def test_damage_to_one_record_changes_no_other(pack):
    assert [page.text.decode() for page in WHOLE] == TEXTS
    rng, outcomes = random.Random(0), collections.Counter()
    for _ in range(CASES):
        records, number = list(RECORDS), rng.randrange(len(RECORDS))
        for _ in range(rng.choice([1, 1, 3])):
            records[number] = damaged(records[number], rng)
        try:
            pages = pages_in(b"".join(map(pack, records)), rng.choice([64, 500, 1 << 20]))
        except FormatError as error:
            assert "\n" not in str(error)
            outcomes["refused"] += 1
            continue
        before, after = WHOLE[: max(number - 1, 0)], WHOLE[number:]
        assert pages[: len(before)] == before, records[number]
        assert pages[len(pages) - len(after) :] == after, records[number]
        written = [json.loads(line) for line in pages_as_json(pages).split(b"\n")[:-1]]
        assert [page["text"].encode() for page in written] == [page.text for page in pages]
        outcomes["the same" if pages == WHOLE else "changed"] += 1
    assert min(outcomes[kind] for kind in ("refused", "the same", "changed")) > CASES // 20


def test_a_cut_record_does_not_swallow_the_next():
    """As when a download is cut short, and another file is appended."""
    for size in range(len("WARC/1.0\r\nWARC-Type:"), RECORDS[0].index(b"isPartOf")):
        with pytest.raises(FormatError, match="damaged: record"):
            pages_in(RECORDS[0][:size] + b"".join(RECORDS[1:]), 1 << 20)


def test_a_page_that_has_lost_its_type_is_not_passed_over():
    with pytest.raises(FormatError, match="record 2 has no WARC-Type"):
        pages_in(b"".join(RECORDS).replace(b"WARC-Type: conversion\r\n", b"", 1), 1 << 20)


def test_damage_to_the_compressed_bytes_changes_no_page():
    rng, refused = random.Random(0), 0
    whole = b"".join(gzip.compress(record, mtime=0) for record in RECORDS)
    for _ in range(CASES):
        content = bytearray(whole)
        content[rng.randrange(len(content))] = rng.randrange(256)
        try:
            assert pages_in(content, rng.choice([64, 1 << 20])) == WHOLE
        except FormatError:
            refused += 1
    assert CASES // 2 < refused < CASES
