"""What may be replaced, and that a file is written whole or not at all."""

import contextlib
import gzip
import os

import pytest

import lmcore
from lmcore import output
from lmcore.output import atomic_write, check_output

ARPA = b"\\data\\\nngram 1=1\n\n\\1-grams:\n-1 a\n\\end\\\n"


@pytest.mark.parametrize(
    "content",
    [
        b"",
        ARPA,
        ARPA[:20],
        b"a preamble\n" * 5000 + ARPA,
        gzip.compress(ARPA, mtime=0),
        ARPA.decode().replace("\n", "\r\n").encode("utf-16"),
        b"\x89LMCORE\ncut short",
        b"mmap lm http://kheafield.com/code format version 5\n",
    ],
    ids=range(8),
)
def test_a_model_may_be_replaced(tmp_path, content):
    (tmp_path / "out").write_bytes(content)
    check_output(tmp_path / "out")
    with pytest.raises(lmcore.InputError, match="also an input"):
        check_output(tmp_path / "out", tmp_path / "out", overwrite=True)


@pytest.mark.parametrize(
    "content",
    [
        b"le the\n",
        b"ARPA starts with \\data\\\n",
        gzip.compress(b"a\n"),
        b"\x1f\x8b\x08x",
        b"\x89PNG",
    ],
    ids=range(5),
)
def test_anything_else_needs_overwrite(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    (tmp_path / "link.arpa").symlink_to("file")
    for name in ("file", "link.arpa"):
        with pytest.raises(lmcore.InputError, match="--overwrite"):
            check_output(tmp_path / name, own=b"# rules")
        check_output(tmp_path / name, overwrite=True)


def test_a_command_may_replace_its_own_format(tmp_path):
    (tmp_path / "out").write_bytes(gzip.compress(b"# rules\n"))
    check_output(tmp_path / "out", own=b"# rules")
    with pytest.raises(lmcore.InputError, match="--overwrite"):
        check_output(tmp_path / "out")


@pytest.mark.parametrize("durable", [True, False])
def test_a_file_is_whole_or_unchanged(tmp_path, durable):
    (tmp_path / "out").write_bytes(b"old")
    (tmp_path / "out").chmod(0o600)
    (tmp_path / "link").symlink_to("out")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "out", durable=durable) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert (tmp_path / "out").read_bytes() == b"old"
    with atomic_write(tmp_path / "link", durable=durable) as file:
        file.write(b"new")
    assert (tmp_path / "out").read_bytes() == b"new"
    assert (tmp_path / "out").stat().st_mode & 0o777 == 0o600
    assert sorted(os.listdir(tmp_path)) == ["link", "out"]


@pytest.mark.parametrize("can_move_in", [True, False])
def test_a_mapped_file_is_moved_aside_as_windows_needs(tmp_path, monkeypatch, can_move_in):
    def replace(source, target):
        if os.path.exists(target) or (source.endswith(".tmp") and not can_move_in):
            raise PermissionError(13, "Access is denied")
        os.rename(source, target)

    monkeypatch.setattr(output, "_IS_WINDOWS", True)
    monkeypatch.setattr(os, "replace", replace)
    (tmp_path / "out").write_bytes(b"old")
    refused = pytest.raises(lmcore.FileError, match="Access is denied")
    with (
        contextlib.nullcontext() if can_move_in else refused,
        atomic_write(tmp_path / "out") as file,
    ):
        file.write(b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new" if can_move_in else b"old"]


def test_a_file_that_windows_will_not_delete_goes_when_it_is_closed(tmp_path, monkeypatch):
    def replace(source, target):
        if os.path.exists(target):
            raise PermissionError(13, "Access is denied")
        os.rename(source, target)

    def refuse(path):
        raise PermissionError(13, "Access is denied")

    def open_as_windows(path, flags, *others, real_open=os.open):
        descriptor = real_open(path, flags & ~delete_on_close, *others)
        if flags & delete_on_close:
            os.remove(path)
        return descriptor

    delete_on_close = 1 << 30
    monkeypatch.setattr(output, "_IS_WINDOWS", True)
    monkeypatch.setattr(output, "_DELETE_ON_CLOSE", delete_on_close)
    for name, stand_in in ("replace", replace), ("unlink", refuse), ("open", open_as_windows):
        monkeypatch.setattr(os, name, stand_in)
    (tmp_path / "out").write_bytes(b"old")
    with atomic_write(tmp_path / "out") as file:
        file.write(b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"]
