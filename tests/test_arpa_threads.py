"""Neither threads nor the size of blocks change what is read from an ARPA file, or what is said."""

import bz2
import gzip
import io
import lzma
import os
import random
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
import warnings

import numpy as np
import pytest

import lmcore
from arpa_cases import BAD, CLEAN, ODD, SAME, zstd
from lmcore.arpa import open_arpa, reader
from lmcore.threads import transformed_aside

# Words that look like numbers mislead the guess at a block's section.
WORDS = ["<unk>", "<s>", "</s>", "7", "-0.5", "\\", "café", "a-word-of-more-than-sixteen-bytes"]


def made_up(counts, seed=0):
    """The lines of a model, and for each n-gram its ids, numbers and line."""
    rng, rows = random.Random(seed), []
    lines = ["\\data\\", *(f"ngram {n}={c}" for n, c in enumerate([len(WORDS), *counts], 1))]
    for n, count in enumerate([len(WORDS), *counts], 1):
        lines += ["", f"\\{n}-grams:"]
        for row in range(count):
            ids = [row] if n == 1 else rng.choices(range(len(WORDS)), k=n)
            prob = -rng.randrange(2000) / 128
            backoff = rng.choice([0, -rng.randrange(99) / 64]) if n <= len(counts) else 0
            words = " ".join(WORDS[each] for each in ids)
            lines.append(f"{prob}\t{words}" + (f"\t{backoff}" if backoff else ""))
            rows.append((ids, prob, backoff, len(lines)))
    return [*lines, "", "\\end\\"], rows


def joined(lines):
    return "\n".join([*lines, ""]).encode()


@pytest.fixture
def read(monkeypatch):
    """The rows, or else the error; and the warnings."""

    def read_content(content, threads=1, size=1 << 20, **options):
        monkeypatch.setattr(reader, "BLOCK_SIZE", size)
        source = io.BytesIO(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                with open_arpa(source, threads=threads, **options) as listing:
                    found = []
                    for batch in [listing.unigrams, *listing.longer]:
                        assert all(column.flags.c_contiguous for column in batch)
                        found += zip(*(column.tolist() for column in batch), strict=True)
            except lmcore.LMError as error:
                found = str(error)
        return found, [str(warning.message) for warning in caught]

    return read_content


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("lmcore")]


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("size", [40, 700, 1 << 20])
def test_rows_come_in_the_files_order(read, threads, size):
    lines, rows = made_up([300, 0, 40, 1, 0, 5, 5, 200])
    assert read(joined(lines), threads, size) == (rows, [])


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_odd_and_bad_files_in_tiny_blocks(read, threads):
    others = [content for content, *_ in [*ODD.values(), *BAD.values()]]
    for content in [*SAME.values(), *others]:
        found, said = read(content, threads, 48)
        assert (found, said) == read(content), content


def test_lines_longer_than_the_kernels_window(read):
    lines, rows = made_up([9, 9])
    wide = joined(lines).replace(b"\t", b" \t" * 9000).replace("café".encode(), b"x" * 50_000)
    assert read(wide, 2) == read(wide, 2, 30_000) == (rows, [])
    lines[rows[-2][3] - 1] = "-1 " * 100_000
    assert "has 100,000 fields" in read(joined(lines), 2)[0]


FAULTS = {
    "-1\t7 nothing 7": "the word 'nothing'",
    "-1\t7 7 7\tx": "the backoff 'x'",
    "y\t7 7 7": "the probability 'y'",
    "-1\t7": "a 3-gram line holds",
    "\\2-grams:": "'\\2-grams:' is out of order",
}


@pytest.mark.parametrize("first", FAULTS)
@pytest.mark.parametrize(("threads", "size"), [(1, 1 << 20), (2, 200), (5, 40)])
def test_the_first_fault_is_the_one_reported(read, first, threads, size):
    lines, rows = made_up([20, 20])
    line = rows[-10][3]
    lines[line - 1 : line - 1] = [first, "0.5\t7 7 7", *FAULTS]
    lines[0] += " " * (1 << 16)  # so that the first look at the data does not reach the cut
    packed = gzip.compress(joined(lines) + bytes(size))[:-4]
    positives = []
    error, said = read(packed, threads, size, on_positive=positives.append)
    assert error.startswith(f"the input:{line}: {FAULTS[first]}")
    assert said == positives == []


@pytest.mark.parametrize("threads", [1, 5])
def test_reading_ahead_does_not_bring_a_warning_forward(read, threads):
    content = CLEAN.replace("-0.625", "x") + "more\n" * 10
    error, said = read(content, threads, 100, encoding="latin-1")
    assert ":14: the probability" in error and said == []
    assert "looks like UTF-8" in read(CLEAN, threads, 100, encoding="latin-1")[1][0]


def test_the_unknown_tokens_other_spelling(read):
    lines, rows = made_up([50, 50])
    assert read(joined(lines).replace(b" <unk>", b" <UNK>"), 2, 300) == (rows, [])


def test_repeats_that_are_noted_out_of_order():
    with (
        pytest.warns(lmcore.LMWarning, match=r"3 duplicate n-grams .*first at line 13\)"),
        open_arpa(io.BytesIO(CLEAN.encode())) as listing,
    ):
        listing.note_repeats(np.array([15]))
        listing.note_repeats(np.array([14, 0, 13]))


@pytest.mark.parametrize("kind", ["gzip", "bzip2", "xz", "zstd"])
def test_decompressing_aside(read, kind, tmp_path, monkeypatch):
    monkeypatch.setattr("lmcore.text.source._PACKED_PIECE", 100)
    lines, rows = made_up([400, 400])
    packers = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress}
    packed = packers.get(kind, lambda content: zstd(content, tmp_path))(joined(lines))
    assert read(packed, 2, 999) == read(gzip.compress(packed), 2, 999) == (rows, [])
    for damaged in (packed[:-1], packed[:999], packed[:20] + bytes(50) + packed[70:]):
        error, said = read(damaged, 2, 999)
        assert f"the {kind} data is" in error
        assert (error, said) == read(damaged, 1, 999)


def test_a_failed_read_is_no_damage():
    class Failing(io.BytesIO):
        def read1(self, size):
            if self.tell():
                raise OSError(5, "Input/output error")
            return super().read1(40)

    source = Failing(SAME["gzip"])
    with pytest.raises(lmcore.FileError, match=r"(?i)input/output"), open_arpa(source, threads=2):
        pass


def test_a_thread_aside_keeps_only_a_little_ahead():
    items = iter(range(1000))
    results = transformed_aside(lambda given: (-item for item in given), items, 3)
    assert [next(results), next(results)] == [0, -1]
    results.close()
    assert next(items) <= 5


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_no_thread_outlives_a_listing_that_is_left_unread(pack, monkeypatch):
    monkeypatch.setattr(reader, "BLOCK_SIZE", 100)
    before = our_threads()
    with open_arpa(io.BytesIO(pack(joined(made_up([999])[0]))), threads=3) as listing:
        next(listing.longer), next(listing.longer), next(listing.longer)
        started = [thread for thread in our_threads() if thread not in before]
    assert started
    for thread in started:
        thread.join(20)
        assert not thread.is_alive()


def test_memory_does_not_grow_with_the_file(monkeypatch):
    monkeypatch.setattr(reader, "BLOCK_SIZE", 1 << 14)
    content = CLEAN.replace("2=3", "2=400002").replace(
        "-0.625\tcafé b\n", "-0.625\tcafé b\n" * 400_000
    )
    with open_arpa(io.BytesIO(gzip.compress(content.encode(), 1)), threads=2) as listing:
        next(listing.longer), next(listing.longer)
        tracemalloc.start()
        try:
            next(listing.longer)
            time.sleep(0.1)  # for the threads to get as far ahead as they can
            assert sum(1 for _ in listing.longer) > 300
            assert tracemalloc.get_traced_memory()[1] < len(content) // 3
        finally:
            tracemalloc.stop()


STALLED = """
import sys
from lmcore.arpa import open_arpa, reader
from lmcore.text import source
reader.BLOCK_SIZE = source._PACKED_PIECE = 100
opened = open_arpa("-", threads=2)
longer = opened.__enter__().longer
next(longer), next(longer), next(longer)
print("reading", flush=True)
if sys.argv[1] == "interrupted":
    list(longer)
"""


@pytest.mark.parametrize("end", ["abandoned", "interrupted"])
def test_a_pipe_that_stalls_does_not_keep_the_process(end):
    packed = gzip.compress(joined(made_up([9000])[0]))
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", STALLED, end], **pipes) as child:
        try:
            os.write(child.stdin.fileno(), packed[:-100])
            assert child.stdout.readline() == b"reading\n"
            if end == "interrupted":
                child.send_signal(signal.SIGINT)
            assert child.wait(60) == (0 if end == "abandoned" else -signal.SIGINT)
        finally:
            child.kill()


@pytest.mark.parametrize("marked", [-1, -3, -700])
def test_a_byte_order_mark_anywhere_in_a_large_block(read, marked):
    lines, rows = made_up([1000])
    lines[marked] = "\ufeff" + lines[marked]
    for shift in range(64):
        assert read(joined(lines).replace(b"\t", b"\t" + b" " * shift, 1)) == (rows, [])
