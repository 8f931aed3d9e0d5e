"""`build`, `export` and `train` keep to `--memory`, and refuse at once what cannot fit."""

import collections
import contextlib
import errno
import gzip
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc

import numpy as np
import pytest

import lmcore
from lmcore.building import check_room, planning
from lmcore.building.exports import export_foreign
from lmcore.plugins import registry
from lmcore.spec import Needs
from lmcore.spill import Tape, Workspace, memory, room
from lmcore.table import ordering
from lmcore.text.vocab import vocabulary_of
from table_support import ragged_copy
from train_oracle import LMCORE, peak_bytes, run_with_file_limit, zipf_lines

pytestmark = pytest.mark.filterwarnings("ignore::lmcore.LMWarning")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and unnamed files")

STREAMED = ["probing", "trie", "ranked", "ranked:prob_bits=8,backoff_bits=6"]
TINY = "--memory", "32K", "--threads", 1
Usage = collections.namedtuple("Usage", "total free")


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    path = tmp_path_factory.mktemp("building") / "text"
    path.write_text("\n".join(zipf_lines(0, 500, words=600)))
    return path


@pytest.fixture(scope="module")
def arpa(text):
    lmcore.train(text, 4).to_arpa(path := text.with_name("model.arpa"))
    return path


@pytest.fixture(scope="module")
def ragged(arpa):
    (path := arpa.with_name("ragged.arpa")).write_text(ragged_copy(arpa.read_text()))
    return path


@pytest.fixture
def written(cli, tmp_path):
    """The bytes that a command gives the file OUT."""

    def run(*arguments):
        out = tmp_path / "out"
        done = cli(*(out if argument == "OUT" else argument for argument in arguments))
        assert done.status == 0, done.err
        return out.read_bytes()

    return run


@pytest.mark.parametrize("config", [*STREAMED, "regex_pda"])
@pytest.mark.parametrize("source", ["arpa", "ragged"])
def test_the_bound_changes_no_byte_of_a_build(written, request, tmp_path, source, config):
    path = request.getfixturevalue(source)
    command = "build", path, "OUT", "-b", config
    lmcore.load(path, config).save(tmp_path / "loaded")
    expected = (tmp_path / "loaded").read_bytes()
    assert written(*command, *TINY) == written(*command, "--threads", 3) == expected


@pytest.mark.parametrize("source", ["probing", "trie", "ranked", "regex_pda"])
def test_conversions_and_exports(written, ragged, tmp_path, source):
    lm, target = lmcore.load(ragged, source), "ranked" if source == "trie" else "trie"
    lm.save(path := tmp_path / "source")
    lm.to_arpa(tmp_path / "listed")
    converted = written("build", path, "OUT", "-b", target, *TINY)
    assert converted == written("build", ragged, "OUT", "-b", target)
    assert written("build", path, "OUT", *TINY) == path.read_bytes()
    for model in (path, ragged):
        assert written("export", model, "OUT", *TINY) == (tmp_path / "listed").read_bytes()
    command = "export", path, "OUT", "--format", "kenlm-trie"
    assert written(*command, *TINY) == written(*command)


@pytest.mark.parametrize("config", ["probing", "ranked"])
def test_training_to_a_model_file(written, text, arpa, tmp_path, config):
    expected = written("build", arpa, "OUT", "-b", config)
    assert written("train", text, "-o", 4, "--out", "OUT", "-b", config, *TINY) == expected
    lmcore.train(text, 4, config, memory="32K").save(tmp_path / "trained")
    assert (tmp_path / "trained").read_bytes() == expected


def test_a_backend_that_takes_the_whole_table_gets_a_warning(cli, arpa, tmp_path, monkeypatch):
    monkeypatch.setattr("lmcore.building.planning._NEGLIGIBLE", 0)
    done = cli("build", arpa, tmp_path / "out", "-b", "regex_pda", *TINY)
    assert done.status == 0 and "may pass the memory bound" in done.err


@pytest.mark.parametrize(
    ("held", "warning", "buffers"),
    [(300, None, 676), (900, None, 76), (990, "holds about 990M that cannot go to disk", 488)],
)
def test_tables_that_fit_the_bound_keep_it(monkeypatch, recwarn, held, warning, buffers):
    for module in (memory, planning, room):
        monkeypatch.setattr(module, "machine_bytes", lambda: 8 << 30)
    with Workspace(memory.Budget(1000 << 20), None, 1) as space:
        check_room(space, "hashing", vocabulary_of(["a"]), [1], Needs(0, held << 20), None)
    assert round(space.budget.free / (1 << 20)) == buffers
    assert [warning in str(each.message) for each in recwarn] == [True] * bool(warning)


@pytest.mark.parametrize("bound", [None, 1 << 40])
def test_buffers_leave_the_machine_room_for_tables(monkeypatch, bound):
    for module in (memory, planning, room):
        monkeypatch.setattr(module, "machine_bytes", lambda: 1000 << 20)
    assert memory.Budget(bound).free <= 500 << 20
    with Workspace(memory.Budget(bound), None, 1) as space:
        check_room(space, "hashing", vocabulary_of(["a"]), [1], Needs(0, 900 << 20), None)
    assert space.budget.free <= 50 << 20


def test_rows_out_of_order_are_not_sorted_in_memory(ragged, written, monkeypatch, tmp_path):
    """The sort would take twice the memory."""
    expected = written("build", ragged, "OUT", "-b", "trie")
    monkeypatch.delattr(ordering, "sorted_rows")
    lmcore.load(ragged, "trie").save(tmp_path / "loaded")
    assert (tmp_path / "loaded").read_bytes() == expected
    assert sum(lmcore.prune(ragged, ngrams=999).counts) <= 999


def test_a_thread_that_cannot_start(cli, arpa, tmp_path, monkeypatch):
    def start(thread):
        raise RuntimeError("can't start new thread")

    (packed := tmp_path / "model.gz").write_bytes(gzip.compress(arpa.read_bytes()))
    monkeypatch.setattr(threading.Thread, "start", start)
    done = cli("build", packed, tmp_path / "out", "--threads", 2)
    assert done.status == 1 and "--threads 1" in done.err
    assert cli("build", packed, tmp_path / "out", "--threads", 1).status == 0


def test_too_many_open_files(cli, arpa, tmp_path, monkeypatch):
    def refuse(**options):
        raise OSError(errno.EMFILE, "Too many open files")

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    done = cli("build", arpa, tmp_path / "out", *TINY)
    assert done.status == 1 and "ulimit -n" in done.err


def through_a_pipe(counts, *arguments):
    """Only the header and the unigrams are ever sent, and the pipe stays open."""
    head = "".join(f"ngram {n}={count}\n" for n, count in enumerate(counts, 1))
    body = "\\1-grams:\n-1 <unk>\n-1 <s>\n-1 </s>\n\n\\2-grams:\n" + "-1 <s> </s>\n" * 1_000_000
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([*LMCORE, *map(str, arguments)], **pipes) as process:
        with contextlib.suppress(BrokenPipeError):
            process.stdin.write(f"\\data\\\n{head}\n{body}".encode())
        try:
            return process.wait(120), process.stderr.read().decode()
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("counts", "config", "causes"),
    [
        ([3, 3 << 30], "ranked", ["more than 2,147,483,648 n-grams"]),
        ([3, *[2 * 10**9] * 31], "regex_pda", ["62,000,000,003 n-grams", "G of memory", "ranked"]),
    ],
)
def test_refused_before_the_ngrams_are_read(tmp_path, counts, config, causes):
    status, message = through_a_pipe(counts, "build", "-", tmp_path / "out", "-b", config)
    assert status == 1 and all(cause in message for cause in causes), message
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("command", "causes"),
    [
        ("build ARPA OUT -b probing", ["building probing from", "trie or ranked"]),
        ("train TEXT --out OUT", ["building probing from", "trie or ranked"]),
        ("score ARPA TEXT", ["holding", "lmcore build"]),
        ("mix ARPA ARPA --weights 0.5 0.5 --out OUT", ["mixing", "--prune"]),
        ("prune ARPA --ngrams 999 --out OUT", ["pruning", "--prune"]),
    ],
)
def test_too_little_memory(cli, arpa, text, tmp_path, monkeypatch, command, causes):
    monkeypatch.setattr(room, "machine_bytes", lambda: 30_000)
    names = {"ARPA": arpa, "TEXT": text, "OUT": tmp_path / "out"}
    done = cli(*(names.get(word, word) for word in command.split()))
    assert done.status == 1 and "of memory, and this process may use 1M" in done.err
    assert all(cause in done.err for cause in causes) and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("command", "free", "cause"),
    [
        ("build ARPA OUT -b trie", 1000, "make room"),
        ("export ARPA OUT", 1000, "make room"),
        ("export ARPA OUT --format kenlm-trie", 1000, "make room"),
        ("build ARPA /dev/null -b trie --memory 32K", 1000, "--temp-dir"),
    ],
)
def test_too_little_disk(cli, arpa, tmp_path, monkeypatch, command, free, cause):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: Usage(1 << 30, free))
    names = {"ARPA": arpa, "OUT": tmp_path / "out", "/dev/null": os.devnull}
    done = cli(*(names.get(word, word) for word in command.split()))
    assert done.status == 1 and "has 1M free" in done.err and cause in done.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "command", ["build -b probing", "build -b ranked", "export", "export --format kenlm"]
)
def test_a_file_that_just_fits_its_disk_is_written(cli, arpa, tmp_path, monkeypatch, command):
    command = *command.split(), arpa, (out := tmp_path / "out")
    assert "warning" not in cli(*command).err
    size = out.stat().st_size
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: Usage(1 << 30, free))
    free = size + 4 * 4096  # an estimate rounds each order's small parts up
    assert cli(*command).status == 0
    free = size * 2
    assert "warning" not in cli(*command).err
    free = size // 2
    assert "make room" in cli(*command).err


def test_an_estimate_that_is_a_little_too_high_is_a_warning(monkeypatch):
    monkeypatch.setattr(room, "machine_bytes", lambda: 90 << 20)
    with pytest.warns(lmcore.LMWarning, match="may not fit: mixing takes about 100M"):
        room.check_memory("mixing", 100 << 20, "prune", rough=True)
    with pytest.raises(lmcore.LMError, match="hashing takes about 100M"):
        room.check_memory("hashing", 100 << 20, "prune")


@pytest.mark.parametrize(
    "command", ["build -b probing", "build -b trie", "export", "export --format kenlm-trie"]
)
def test_the_plan_is_near_what_is_spilled(cli, arpa, tmp_path, monkeypatch, command):
    def new_file(space):
        files.append(unnoted(space))
        return files[-1]

    def discard(tape):
        sizes.append(sum(os.fstat(file.fileno()).st_size for file in files if not file.closed))
        unmeasured(tape)

    files, sizes, plans, unnoted, unmeasured = [], [], [], Workspace.new_file, Tape.discard
    monkeypatch.setattr(Workspace, "new_file", new_file)
    monkeypatch.setattr(Tape, "discard", discard)
    monkeypatch.setattr(planning, "check_disks", lambda *given, rough: plans.append(given[-1]))
    assert cli(*command.split(), arpa, tmp_path / "out", *TINY).status == 0
    assert plans == [pytest.approx(max(sizes), rel=0.2)]


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """Three million n-grams of few words."""
    letters = np.random.default_rng(0).integers(ord("a"), ord("z"), (1_000_000, 3), np.uint8)
    letters[:, 2], letters[::20, 2] = ord(" "), ord("\n")
    letters.tofile(text := tmp_path_factory.mktemp("large") / "text")
    subprocess.run([*LMCORE, "train", text, "--out", text.with_name("model.arpa")], check=True)
    return text.with_name("model.arpa")


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize(
    "commands",
    [
        ["build ARPA A -b ranked:prob_bits=8", "build A B -b trie", "export B C"],
        ["train TEXT --out A -b trie", "export A B --format kenlm-trie"],
    ],
    ids=["build", "train"],
)
def test_peak_stays_within_the_bound(arpa, large, tmp_path, commands):
    def peak(command, source, *more):
        names = {"ARPA": source, "TEXT": source.with_name("text")}
        names |= {name: tmp_path / name for name in "ABC"}
        return peak_bytes(*(names.get(word, word) for word in command.split()), *more)

    for command in commands:  # compiles
        peak(command, arpa, "--memory", "32K")
    bound = max(peak(command, arpa, "--memory", "32K") for command in commands) + (64 << 20)
    assert peak(commands[0], large) > bound
    for command in commands:
        assert peak(command, large, "--memory", bound, "--threads", 8) <= bound, command


@pytest.mark.slow
def test_two_sorts_at_once_keep_to_the_buffers(cli, arpa, large, tmp_path):
    """A probing model's n-grams are sorted as they are read, and again for KenLM's ids."""
    model, out, trie = tmp_path / "model", tmp_path / "out", registry().formats()["kenlm-trie"]
    for source in (arpa, large):  # the first loads the kernels
        assert cli("build", source, model, "-b", "probing").status == 0
        with Workspace(memory.Budget(96 << 20), None, 1) as space:
            free = space.budget.free
            tracemalloc.start()
            export_foreign(space, model, out, trie, None)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
    assert peak <= free * 7 // 8  # the heap's gaps take the rest


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["--memory", "64G"]])
@pytest.mark.parametrize("limit", ["-d 200000", "-v 450000"])
def test_buffers_keep_to_ulimit(cli, arpa, large, tmp_path, limit, more):
    assert cli("build", arpa, tmp_path / "out", "-b", "trie", *TINY).status == 0  # compiles
    command = [*LMCORE, "build", large, tmp_path / "out", "-b", "trie", "--threads", "4", *more]
    subprocess.run(["sh", "-c", f'ulimit {limit}; exec "$@"', "sh", *command], check=True)
    assert sum(lmcore.load(tmp_path / "out").counts) > 3_000_000


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("limit", [2_000, 20_000, 40_000])
@pytest.mark.parametrize("bound", ["32K", "1G"])
def test_full_disk(cli, ragged, tmp_path, limit, bound):
    command = "build", ragged, tmp_path / "x.lm", "--memory", bound, "--temp-dir", tmp_path
    assert cli(*command, "-b", "ranked").status == cli(*command, "-b", "probing").status == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = run_with_file_limit(limit, *command, "-b", "ranked")
    assert done.returncode == 1 and "Traceback" not in done.stderr and "too large" in done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@on_linux
@pytest.mark.slow
def test_killed_at_random_moments(cli, ragged, tmp_path):
    out = tmp_path / "x.lm"
    command = "build", ragged, out, "--memory", "8K", "--temp-dir", tmp_path, "-b"
    cli(*command, "trie")
    earlier, start = out.read_bytes(), time.perf_counter()
    cli(*command, "ranked")
    whole, seconds = out.read_bytes(), time.perf_counter() - start
    for share in (0, 0.2, 0.5, 0.8):
        out.write_bytes(earlier)
        with subprocess.Popen([*LMCORE, *command, "ranked"], stderr=subprocess.PIPE) as process:
            process.stderr.readline()  # the warning about the bound: the work starts now
            time.sleep(share * seconds)
            process.kill()
        assert out.read_bytes() in (earlier, whole)
        for path in set(tmp_path.iterdir()) - {out}:  # killed between naming and renaming
            assert path.read_bytes() == whole
