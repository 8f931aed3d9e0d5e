"""`lmcore build_binary` and `export` within a bound on memory, and jobs that cannot fit."""

import os
import shutil
import sys
import tempfile
from types import SimpleNamespace

import numpy as np
import pytest

import lmcore
from kenlm_tools import arpa_text, shuffled_sections
from kenlm_writer import case
from lmcore.spill import room
from train_oracle import peak_bytes


@pytest.fixture
def arpa(tmp_path):
    oracle, _ = case(0, 4, pruned=True, words=tuple(f"w{number}" for number in range(99)), size=99)
    (path := tmp_path / "model.arpa").write_text(arpa_text(shuffled_sections(oracle, 0)), "utf-8")
    return path


@pytest.mark.parametrize(("structure", "name"), [("probing", "kenlm"), ("trie", "kenlm-trie")])
def test_every_way_to_give_a_bound(cli, arpa, tmp_path, structure, name):
    out = tmp_path / "out"
    assert "warning" not in cli("build_binary", structure, arpa, out).err
    expected = out.read_bytes()
    for command in (
        ("build_binary", "-S", "0", "-T", tmp_path, structure, arpa, out),
        ("build_binary", "--memory", "8k", "--temp-dir", tmp_path, structure, arpa, out),
        ("export", arpa, out, "--format", name, "--memory", "8k", "--threads", 3),
    ):
        out.unlink()
        assert "limits only the buffers" in cli(*command).err and out.read_bytes() == expected
    assert set(tmp_path.iterdir()) == {arpa, out}


def test_a_trie_is_made_again_from_itself(cli, arpa, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    assert cli("build_binary", "-a", 255, "trie", arpa, first).status == 0
    assert cli("build_binary", "--memory", "8k", "trie", first, second).status == 0
    assert cli("export", first, "-").out == cli("export", second, "-", "--memory", "8k").out


@pytest.mark.parametrize("prefix", ["spill", "spill/", "spill/lm-"])
def test_temporary_files_go_to_the_folder_of_the_prefix(cli, arpa, tmp_path, monkeypatch, prefix):
    def noted(*arguments, dir, **more):
        folders.append(os.path.abspath(dir))
        return unnoted(*arguments, dir=dir, **more)

    folders, unnoted = [], tempfile.TemporaryFile
    (tmp_path / "spill").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "TemporaryFile", noted)
    assert cli("build_binary", "--memory", "8k", "-T", prefix, "trie", arpa, "out").status == 0
    assert len(folders) > 1 and set(folders) == {str(tmp_path / "spill")}


@pytest.fixture
def large_header(arpa):
    """A header that promises 60,000 bigrams, in a file that fails if it is read to its end."""
    first, rest = arpa.read_text("utf-8").split("ngram 2=")
    rest = rest.partition("\n")[2].replace("\\end\\", "\n" * 70_000 + "-1")
    arpa.write_text(f"{first}ngram 2=60000\n{rest}", "utf-8")
    return arpa


def test_tables_larger_than_the_machine_are_refused_at_once(cli, large_header, monkeypatch):
    monkeypatch.setattr(room, "machine_bytes", lambda: 1 << 20)
    out = large_header.with_name("out")
    for command in ("build_binary",), ("export", "--format", "kenlm"):
        status, _, err = cli(*command, large_header, out)
        assert status == 1 and "about 2M of memory" in err and "write a trie" in err
    assert "cut short" in cli("build_binary", "trie", large_header, out).err
    assert not out.exists()


@pytest.mark.parametrize("structure", ["probing", "trie"])
def test_a_file_larger_than_its_disk_is_refused_at_once(cli, large_header, monkeypatch, structure):
    usage = SimpleNamespace(total=1 << 30, free=100_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
    name = "kenlm-trie" if structure == "trie" else "kenlm"
    for command in ("build_binary", structure), ("export", "--format", name):
        status, _, err = cli(*command, large_header, large_header.with_name("out"))
        assert status == 1 and f"KenLM {structure}" in err and "choose another disk" in err


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """An ARPA file of about four million n-grams."""
    folder = tmp_path_factory.mktemp("large")
    letters = np.random.default_rng(0).integers(ord("a"), ord("z"), (1_200_000, 4), np.uint8)
    letters[:, 3], letters[::20, 3] = ord(" "), ord("\n")
    lines = letters.tobytes().decode().splitlines()
    lmcore.train(lines, 5, smoothing="witten-bell").to_arpa(folder / "model.arpa")
    return folder / "model.arpa"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize("flags", ["trie", "-q 8 -a 255 trie", "probing"])
def test_the_peak_keeps_to_the_bound(arpa, large, tmp_path, flags):
    def peak(*arguments):
        return peak_bytes("build_binary", *flags.split(), *arguments)

    free, bounded = tmp_path / "free", tmp_path / "bounded"
    peak(arpa, free, "--memory", "8k")  # compiles
    unbounded = peak(large, free)
    bound = peak(arpa, bounded, "--memory", "8k") + (56 << 20)
    most = bound + free.stat().st_size * (flags == "probing")
    assert peak(large, bounded, "-S", f"{bound}b", "--threads", 8) <= most
    assert bound < unbounded and bounded.read_bytes() == free.read_bytes()
