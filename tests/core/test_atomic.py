import os
import stat
from contextlib import suppress

import pytest

from triqr._core.atomic import atomic_write, together

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def write(path, content=b"new"):
    with atomic_write(path) as file:
        file.write(content)


def test_old_content_stays_until_the_block_ends(tmp_path):
    path = tmp_path / "out"
    write(path, b"old")
    with atomic_write(path) as file:
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"old"
    assert path.read_bytes() == b"new"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("failure", [ValueError, OSError, KeyboardInterrupt])
def test_failure_leaves_no_trace(tmp_path, failure):
    path = tmp_path / "out"
    write(path, b"old")
    with pytest.raises(failure), atomic_write(path) as file:
        file.write(b"half")
        raise failure
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_error_names_the_given_path(tmp_path):
    path = tmp_path / "absent" / "out"
    with pytest.raises(FileNotFoundError) as caught:
        write(path)
    assert caught.value.filename == str(path)


@posix
def test_permissions_follow_the_umask_or_the_old_file(tmp_path):
    path, plain = tmp_path / "out", tmp_path / "plain"
    plain.touch()
    write(path)
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    write(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


@posix
def test_link_is_followed(tmp_path):
    link, target = tmp_path / "link", tmp_path / "target"
    link.symlink_to(target)
    write(link)
    assert link.is_symlink()
    assert target.read_bytes() == b"new"


@posix
def test_pipe_is_written_directly(tmp_path):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(path)
        assert reader.read() == b"new"
    assert path.is_fifo()


@pytest.mark.parametrize("failing", [None, "a", "b", "c"])
def test_files_written_together_are_all_replaced_or_none(tmp_path, monkeypatch, failing):
    def replace(source, target, original=os.replace):
        if os.path.basename(target) == failing and source.endswith(".tmp"):
            raise PermissionError("open in another program")
        original(source, target)

    write(tmp_path / "a", b"old")
    write(tmp_path / "c", b"old")
    monkeypatch.setattr(os, "replace", replace)
    with suppress(PermissionError), together():
        for name in "abc":
            write(tmp_path / name)
    expected = dict.fromkeys("ac", b"old") if failing else dict.fromkeys("abc", b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == expected
