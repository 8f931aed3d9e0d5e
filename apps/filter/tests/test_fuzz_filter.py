"""Edited records against `json.loads`, and damaged files against the command."""

import gzip
import io
import json
import os
import random
from pathlib import Path

import numpy as np
import pytest

from filter_support import MODEL, crawl, jsonl
from lmcore.text import read_blocks, recognise
from lmcore_filter.formats import is_clean
from lmcore_filter.lines import JsonLines
from lmcore_filter.records import Chunk, Labels
from lmcore_filter.settings import Reading

SCALE = int(os.environ.get("FUZZ_SCALE", "1"))

STRING_PARTS = [
    *(b"a", b" ", b"x" * 61, b"\x7f", "é".encode(), "語".encode(), "😀".encode(), b"{", b"]", b":"),
    *rb"\n \" \\ \/ \b \f \r \t \u000A \u0000 \u00e9 \u8A9e \ud83d \uDE00 \udbff\udfff".split(),
]
KEYS = [b'"text"'] * 3 + rb'"te\u0078t" "tex" "texts" "" "score" "\u0073core"'.split()
SCALARS = b"0 -0 12 -1.50 1e5 0.1E-2 2e+0 true false null NaN Infinity -Infinity".split()
NOISE = [
    *(bytes([byte]) for byte in b'{}[]",:\\ \t\0\x1f\x0c-+.0159eEu\x80\xbf\xc3\xff'),
    *b"\xc0\x80 \xe0\x9f\xbf \xe0\xa0\x80 \xed\xa0\x80 \xed\x9f\xbf \xef\xbb\xbf".split(),
    *b"\xf0\x8f\xbf\xbf \xf0\x90\x80\x80 \xf4\x8f\xbf\xbf \xf4\x90\x80\x80 \\u12G4".split(),
]


def value(chance, depth, kind=None):
    def spaced(token):
        return chance.choice([b"", b"", b" ", b"\t\r"]) + token + chance.choice([b"", b"", b" "])

    kind = kind or chance.choice('"""0[{' if depth < 3 else '"0')
    items = range(chance.randint(0, 4))
    if kind == "{":
        members = (spaced(chance.choice(KEYS)) + b":" + value(chance, depth + 1) for _ in items)
        return spaced(b"{" + spaced(b",".join(members)) + b"}")
    if kind == "[":
        return spaced(b"[" + spaced(b",".join(value(chance, depth + 1) for _ in items)) + b"]")
    string = b'"' + b"".join(chance.choices(STRING_PARTS, k=2 * len(items))) + b'"'
    return spaced(chance.choice(SCALARS) if kind == "0" else string)


def mutated(chance, content):
    at = chance.randint(0, len(content))
    noise = chance.choice([b"", chance.choice(NOISE), chance.choice(NOISE)])
    return content[:at] + noise + content[at + chance.choice([0, 0, 1, 1, 3, 9999]) :]


def loaded(line):
    """The record, None if it is bad, or an empty one if the line is blank."""
    try:
        line = line.decode().replace("\r", " ")
        record = json.loads(line, parse_constant=str.encode) if line.strip(" \t\r") else ()
    except ValueError:
        return None
    is_good = isinstance(record, dict) and isinstance(record.get("text"), str)
    return record if is_good or record == () else None


def check(lines):
    """Two fields are added. Records may have either already, in any order, or twice."""
    format = JsonLines(Reading(), ["score", "tex"])
    found = format.parse([Chunk(len(lines), b"\n".join([*lines, b""]))])
    records = list(map(loaded, lines))
    assert list(found.faults) == [row for row, record in enumerate(records) if record is None]
    labels = Labels(['a"%s'], np.zeros(len(lines), int))
    columns = {"score": np.full(len(lines), 1.5), "tex": labels}
    (out,) = format.select(found, found.documents.lines > 0, columns, [len(lines)]).parts
    written = list(map(loaded, bytes(out).split(b"\n")[:-1]))
    assert written == [record | {"score": 1.5, "tex": 'a"%s'} for record in records if record]
    return len(written)


def test_added_fields_as_json_loads_sees_them():
    chance, good = random.Random(0), 0
    for _ in range(50 * SCALE):
        lines = [value(chance, 0, "{") for _ in range(40)]
        good += check([*lines, *(mutated(chance, line) for line in lines * 4)])
    assert 500 * SCALE < good < 5000 * SCALE


def test_what_is_called_clean_needs_no_reader():
    chance, clean = random.Random(0), 0
    oddities = [b"", b"\n", b"\r", b"\0", b"\n\xef\xbb\xbf", b"\n  ", b',\n"', b"[\n", *NOISE]
    for _ in range(1000 * SCALE):
        content = jsonl([{"text": "a"}] * chance.randint(1, 3))
        for _ in range(2):
            place = chance.randint(0, len(content))
            content = content[:place] + chance.choice(oddities) + content[place:]
        if is_clean(content, "a.jsonl"):
            clean += 1
            assert list(read_blocks(io.BytesIO(content))) == [content]
            assert recognise(content, "a.jsonl") == "jsonl"
    assert 300 * SCALE < clean < 900 * SCALE


def test_depth_has_no_limit(run):
    Path("a.jsonl").write_text('{"a":' + "[" * 99_999 + "]" * 99_999 + ',"text":"the cat"}')
    assert run("a.jsonl")["words"] == 2


def wet_record(text):
    headers = b"WARC/1.0\r\nWARC-Type: conversion\r\nWARC-Identified-Content-Language: eng,fra\r\n"
    return headers + b"Content-Length: %d\r\n\r\n%s\r\n\r\n" % (len(text), text)


@pytest.mark.parametrize("name", ["a.txt", "a.jsonl", "a.jsonl.gz", "a.parquet", "a.wet"])
def test_damaged_files(cli, tmp_path, name):
    path, records, chance = tmp_path / name, crawl(0, 20), random.Random(0)
    path.write_bytes(gzip.compress(jsonl(records), mtime=0) if ".gz" in name else jsonl(records))
    languages = ()
    if name == "a.wet":
        pytest.importorskip("warcio")
        path.write_bytes(b"".join(wet_record(record["text"].encode()) for record in records[:3]))
        languages = "--language-field", "language", "--keep", "0:50"
    if name == "a.parquet":
        arrow = pytest.importorskip("pyarrow")
        pytest.importorskip("pyarrow.parquet").write_table(arrow.Table.from_pylist(records), path)
    whole = path.read_bytes()
    for case in range(15 * SCALE):
        content = bytearray(whole if case % 3 else mutated(chance, whole) + b"\n")
        content[chance.randrange(len(content))] = chance.randrange(256)
        path.write_bytes(content)
        options = "--out", tmp_path / "out", "--on-error", chance.choice(["fail", "skip"])
        outcome = cli("filter", MODEL, path, *options, *languages)
        if outcome.status:  # a WET file may be left whole, but with no page that has a language
            cause = outcome.err.splitlines()[-1]
            assert name in cause or "no document has a string in 'language'" in cause
