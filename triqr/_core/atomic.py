"""Write a file completely or not at all."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

_STREAMS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")
# Within `together`: the finished temporary files, each with the file that it is to replace.
_PENDING: ContextVar[list[tuple[str, str]] | None] = ContextVar("pending", default=None)


@contextmanager
def together() -> Iterator[None]:
    """Make the atomic writes of a block take effect when it ends: all of them, or none."""
    pending: list[tuple[str, str]] = []
    token = _PENDING.set(pending)
    try:
        yield
        _replace_all(pending)
    finally:
        _PENDING.reset(token)
        for temporary, _ in pending:
            with suppress(OSError):
                os.unlink(temporary)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file whose content replaces `path` when the block ends normally.

    After an exception, Ctrl-C included, the old file is untouched and no new one is left. A
    symbolic link is followed, and an existing file keeps its permissions. Devices and pipes
    cannot be replaced, so they are written directly.
    """
    path = os.fspath(path)
    target = os.path.realpath(path)
    temporary = os.path.join(os.path.dirname(target), f".{secrets.token_hex(8)}.tmp")
    try:
        with open(path, "ab") if _is_stream(path) else _replacing(target, temporary) as file:
            yield file
    except OSError as error:
        if error.errno is not None and error.filename in (None, temporary, target):
            raise OSError(error.errno, error.strerror, path) from None
        raise


def check_writable(destination: str) -> None:
    """Raise ValueError if a file cannot be written there, so that no work is spent on it."""
    path = Path(destination)
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {destination}: no folder {path.parent}; create it first")
    if path.is_dir():
        raise ValueError(f"cannot write {destination}: it is a folder; name a file")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"cannot write {destination}: permission denied; choose another place")


def _is_stream(path: str) -> bool:
    # A redirected /dev/stdout resolves to a regular file, which the shell still holds open.
    return path.startswith(_STREAMS) or (os.path.exists(path) and not os.path.isfile(path))


@contextmanager
def _replacing(target: str, temporary: str) -> Iterator[BinaryIO]:
    mode = _existing_mode(target)
    try:
        with open(temporary, "xb") as file:
            if mode is not None:
                os.chmod(temporary, mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if (pending := _PENDING.get()) is None:
            os.replace(temporary, target)
        else:
            pending.append((temporary, target))
    except BaseException:
        with suppress(OSError):
            os.unlink(temporary)
        raise


def _replace_all(pending: list[tuple[str, str]]) -> None:
    """Keep each old file under a second name until the last new one is in place."""
    begun: list[tuple[str, str | None]] = []
    try:
        for temporary, target in pending:
            backup = f"{temporary}.old" if os.path.exists(target) else None
            begun.append((target, backup))
            if backup:
                try:
                    os.link(target, backup)
                except OSError:  # Some file systems have no links.
                    shutil.copy2(target, temporary + ".copy")
                    os.rename(temporary + ".copy", backup)
            os.replace(temporary, target)
    except BaseException:
        for target, backup in begun:
            with suppress(OSError):
                os.replace(backup, target) if backup else os.unlink(target)
        raise
    finally:
        for temporary, _ in pending:
            for suffix in (".old", ".copy"):
                with suppress(OSError):
                    os.unlink(temporary + suffix)


def _existing_mode(target: str) -> int | None:
    """Return the file's permissions, None if it is new, and raise if it is write-protected."""
    try:
        os.close(os.open(target, os.O_WRONLY))
    except FileNotFoundError:
        return None
    return stat.S_IMODE(os.stat(target).st_mode)
