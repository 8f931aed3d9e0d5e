import sys
from pathlib import Path

import pytest

from filter_support import crawl, perplexity, shards_in

pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
pytestmark = pytest.mark.usefixtures("small_chunks")

RECORDS = crawl(0, 200)
TYPES = [pa.string(), pa.large_string(), pa.binary(), pa.dictionary(pa.int32(), pa.string())]
TYPES += [pa.string_view()] if int(pa.__version__.split(".")[0]) >= 21 else []


@pytest.mark.parametrize("kind", TYPES, ids=str)
def test_keeps_rows_columns_and_metadata(run, lm, kind):
    table = pa.Table.from_pylist(RECORDS, metadata={"source": "crawl"})
    table = table.set_column(1, "text", pa.array([record["text"] for record in RECORDS], kind))
    pq.write_table(table, "shard", row_group_size=70, compression="zstd")
    table, scores = pq.read_table("shard"), [perplexity(lm, record["text"]) for record in RECORDS]
    assert 0 < run("shard", "--max", 50, "--threads", 2)["kept"] < 200
    found = pq.read_table("out/shard")
    assert found["perplexity"].to_pylist() == pytest.approx([s for s in scores if s <= 50])
    rest, rows = found.drop_columns("perplexity"), table.to_pylist()
    assert rest.to_pylist() == [row for row, s in zip(rows, scores, strict=True) if s <= 50]
    assert rest.schema.equals(table.schema, check_metadata=True)
    assert pq.read_metadata("out/shard").row_group(0).column(0).compression == "ZSTD"


def test_percentiles_and_an_old_score(run):
    pq.write_table(pa.Table.from_pylist([{"perplexity": "x", **r} for r in RECORDS]), "a.parquet")
    run("a.parquet")
    every = pq.read_table("out/a.parquet")
    assert every.column_names == ["perplexity", "id", "text", "m"] and "replaced" in run.err
    median = sorted(every["perplexity"].to_pylist())[99]
    run("a.parquet", "--keep", "0:50")
    expected = [row for row in every.to_pylist() if row["perplexity"] <= median]
    assert pq.read_table("out/a.parquet").to_pylist() == expected


def test_empty_results_keep_their_schema(run):
    table = pa.Table.from_pylist(RECORDS)
    pq.write_table(table, "a.parquet"), pq.write_table(table[:0], "b.parquet")
    run("a.parquet", "b.parquet", "--max", 0.5)
    for name in ("out/a.parquet", "out/b.parquet"):
        assert pq.read_table(name).shape == (0, 4)


def test_null_text_is_a_bad_record(run, refused):
    bad = {"id": -1, "text": None, "m": None}
    pq.write_table(pa.Table.from_pylist([*RECORDS, bad]), "a.parquet")
    assert "a.parquet: row 201: 'text' is null" in refused("a.parquet")
    assert run("a.parquet", "--on-error", "skip")["kept"] == 200
    assert pq.read_table("out/_rejected/a.parquet").to_pylist() == [bad]


def test_mistakes(refused, monkeypatch):
    pq.write_table(pa.Table.from_pylist(RECORDS), "a.parquet")
    assert "choose from 'id', 'text', 'm'" in refused("a.parquet", "--field", "body")
    assert "holds 'int64', not text" in refused("a.parquet", "--field", "id")
    Path("cut.parquet").write_bytes(Path("a.parquet").read_bytes()[:-9])
    assert "cut short" in refused("cut.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert ".[parquet]" in refused("a.parquet")
    assert not shards_in(Path("out"))
