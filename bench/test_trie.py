"""What quantising the trie costs in perplexity, and what it saves."""

from lmcore_bench.timing import Row
from lmcore_bench.workload import bytes_per_ngram

EXACT, QUANTISED = "trie", "trie:prob_bits=8,backoff_bits=8"


def test_quantised_perplexity(workload, race):
    exact, lossy = workload.load(EXACT), workload.load(QUANTISED)
    batch = exact.encode(workload.lines)
    before, after = exact.perplexity(batch), lossy.perplexity(batch)
    change = after.perplexity / before.perplexity - 1
    row = Row("perplexity", QUANTISED, after.tokens, peer=f"lmcore's {EXACT}")
    row.bytes_per_ngram = bytes_per_ngram(workload.model_file(QUANTISED), lossy)
    row.peer_bytes_per_ngram = bytes_per_ngram(workload.model_file(EXACT), exact)
    row.note = f"it is {after.perplexity:.2f} against {before.perplexity:.2f}: {change:+.2%}"
    race(row, lambda: lossy.perplexity(batch), lambda: exact.perplexity(batch))
    row.limit("change in %", 100 * abs(change), workload.target(0.5))
