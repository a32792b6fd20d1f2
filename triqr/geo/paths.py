"""Give GDAL names of our own for the user's files.

GDAL and its wrappers read a path as a small language, in which "!", ";", "zip:" and "/vsi" lead to
other files or to servers. So they only see links with plain names in a temporary folder.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from triqr._core.atomic import atomic_write, check_writable

_STEM = "data"
"""The name, without its suffix, under which GDAL sees every file."""


@contextmanager
def for_reading(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a plain name for a file, beside links to its companions, such as a .prj."""
    given = Path(path).absolute()
    with _plain_folder() as folder:
        plain_name = folder / f"{_STEM}{given.suffix.lower()}"
        _link(plain_name, given)
        for other in given.parent.iterdir():
            ending = other.name.lower().removeprefix(given.stem.lower())
            is_beside = ending != other.name.lower() and re.fullmatch(r"(\.[a-z0-9]+)+", ending)
            if is_beside and other.is_file() and not (folder / f"{_STEM}{ending}").exists():
                _link(folder / f"{_STEM}{ending}", other)
        yield plain_name


@contextmanager
def for_writing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a plain name for a new file, which replaces `path` when the block ends normally."""
    check_writable(os.fspath(path))
    # The bytes go beside the target, since the system's temporary folder may be small.
    beside = tempfile.TemporaryDirectory(prefix=".", dir=Path(path).absolute().parent)
    with beside as room, _plain_folder() as folder:
        _link(folder / _STEM, Path(room))
        yield (plain_name := folder / _STEM / f"{_STEM}{Path(path).suffix.lower()}")
        with open(plain_name, "rb") as source, atomic_write(path) as file:
            shutil.copyfileobj(source, file)


@contextmanager
def _plain_folder() -> Iterator[Path]:
    if re.search("[!;?#]", root := tempfile.gettempdir()):
        raise ValueError(f"GDAL would misread the temporary folder {root}. Set TMPDIR to another.")
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def _link(name: Path, target: Path) -> None:
    try:
        name.symlink_to(target, target.is_dir())
    except OSError:  # Windows allows links only to some users.
        (shutil.copytree if target.is_dir() else shutil.copyfile)(target, name)
