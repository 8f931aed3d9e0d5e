"""`Model.perplexities` against a loop over KenLM's module."""

import itertools
import json

import pytest

import lmcore
from lmcore_bench import peer, web
from lmcore_bench.timing import Row

DOCUMENTS = 1000


def texts(data, count):
    with data.documents.open(encoding="utf-8") as file:
        return [json.loads(record)["text"] for record in itertools.islice(file, count)]


def test_perplexities(race, standard):
    """`kenlm.Model.perplexity` takes one sentence, so each document is cut beforehand into one."""
    data = web.crawl("en", "cc_net")
    preparation = lmcore.Preparation(recipe="cc_net", sentencepiece=data.pieces)
    documents = list(map(preparation, texts(data, DOCUMENTS)))
    lm, theirs = lmcore.load(data.model, threads=1), peer.module().Model(str(data.model))

    def loop():
        return [theirs.perplexity(document) for document in documents]

    assert lm.perplexities(documents).tolist() == pytest.approx(loop(), rel=1e-4)
    row = Row("Model.perplexities", f"{DOCUMENTS:,} documents", DOCUMENTS, "documents")
    row.peer, row.target = "kenlm's perplexity", 4
    race(row, lambda: lm.perplexities(documents), loop)
