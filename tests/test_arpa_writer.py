import numpy as np
import pytest

import lmcore
from lmcore.arpa.writer import write_table
from lmcore.table import TableBuilder
from lmcore.text.vocab import vocabulary_of


def printed(values, tmp_path):
    """Each value as the writer prints it, as a backoff."""
    builder = TableBuilder(vocabulary_of(map(str, range(len(values)))))
    builder.add(np.arange(len(values))[:, None], -1, values)
    write_table(tmp_path / "m", builder.finish(2))
    lines = (tmp_path / "m").read_text().splitlines()
    return [line.split("\t")[2] for line in lines if "\t" in line]


def test_numbers_read_back_exactly(tmp_path):
    bits = np.random.default_rng(0).integers(25 << 23, 255 << 23, 60_000, dtype=np.uint32)
    powers = np.float32([10.0**n for n in range(-30, 39)] + [2.0**n for n in range(-102, 128)])
    edges = [powers, np.nextafter(powers, np.float32(0)), np.nextafter(powers, np.float32(np.inf))]
    values = -np.concatenate([bits.view(np.float32), *edges])
    assert np.array_equal(np.array(printed(values, tmp_path), float).astype(np.float32), values)


def test_numbers_are_short(tmp_path):
    texts = ["-99", "0.5", "-0.30103", "-1.2345678", "100000", "-0.000012", "1e-10", "-inf", "3e20"]
    assert printed(np.array(texts, np.float32), tmp_path) == texts


@pytest.mark.parametrize(
    ("name", "magic"),
    [
        ("m", b"\\data"),
        ("m.gz", b"\x1f\x8b"),
        ("m.bz2", b"BZh"),
        ("m.xz", b"\xfd7z"),
        ("m.zst", b"("),
    ],
)
def test_the_name_selects_the_compression(demo_arpa, tmp_path, name, magic):
    lmcore.load(demo_arpa).to_arpa(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(magic)
    lmcore.load(tmp_path / name).to_arpa(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == demo_arpa.read_bytes()
