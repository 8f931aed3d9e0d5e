"""The regex_pda backend on the paper's two workloads, and on a model too large for its hardware."""

import numpy as np

import lmcore
from lmcore_bench import data, peer
from lmcore_bench.timing import Row, run_process
from lmcore_bench.workload import LMCORE
from lmcore_regex_pda import Machine

INDICES = "regex_pda:alphabet=indices"


def test_character_model(standard, race):
    workload = data.character_model()
    lm, theirs = workload.load(INDICES), peer.WordIds(workload, "probing")
    kenlm, some = peer.python_model(workload), workload.lines[::10]
    expected = [score for line in some for score, _, _ in kenlm.full_scores(line)]
    assert lm.token_scores(some).log10.tolist() == expected

    batch = lm.encode(workload.text)
    row = Row(INDICES, "a character 5-gram", len(batch.ids) + len(batch), target=2)
    row.peer = "KenLM probing"
    race(row, lambda: lm.score_batch(batch), theirs)


def test_small_trigram_from_text(standard, race):
    workload = data.small_trigram()
    lm, kenlm, lines = workload.load("regex_pda"), peer.python_model(workload), workload.lines

    def theirs():
        return [kenlm.score(line) for line in lines]

    np.testing.assert_allclose(lm.score_batch(lines), theirs(), rtol=1e-4)  # KenLM adds in float32
    row = Row("regex_pda", "a trigram of 10,000 lines, from text", lm.perplexity(lines).tokens)
    row.peer, row.target = "kenlm's score", 1.5
    race(row, lambda: lm.score_batch(lines), theirs)


def test_whole_model(workload, race, tmp_path):
    out = tmp_path / "rules.lm"
    command = *LMCORE, "build", workload.arpa, out, "-b", "regex_pda"
    row = Row("regex_pda", "building the benchmark model, on every core")
    race(row, lambda: run_process(command), rounds=1)
    row.limit("peak GB", (row.peak_bytes or 0) / 1e9, workload.target(8))
    ours, theirs = (
        lm.token_scores(workload.lines) for lm in (lmcore.load(out), workload.load("probing"))
    )
    out.unlink()
    assert np.array_equal(ours.log10, theirs.log10)
    assert np.array_equal(ours.matched, theirs.matched)


def test_compile_literals(standard, race):
    literals = [b"%x" % (number * 0x9E3779B1 % (1 << 40)) for number in range(1_000_000)]
    program = b"".join(b'"%s" output %d\n' % (text, rule) for rule, text in enumerate(literals))
    Machine(b'"a" output 0\n')  # compiles the kernels
    machines = []
    row = Row("the regex machine", "compiling literal rules", len(literals), "rules")
    race(row, lambda: machines.append(Machine(program)), rounds=1)
    assert machines[0].run(literals[-1]).output.tolist() == [len(literals) - 1]
