"""The files that the commands read and write."""

import os
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from triqr._core.atomic import atomic_write, check_writable

if TYPE_CHECKING:
    from triqr.tables import Table

_PICTURES = (".png", ".pdf", ".svg")


def open_table(options: Namespace) -> "Table":
    """The table that the command names."""
    from triqr.tables import read_table

    hints = {name: getattr(options, name) for name in ("sheet", "delimiter", "decimal", "encoding")}
    return read_table(options.file, **hints)


def check_outputs(outputs: Mapping[str, str | None], inputs: list[str | None]) -> None:
    """Raise, before any work, if an output cannot be written or would replace a file in use."""
    taken = [path for path in inputs if path and path != "-"]
    for flag, path in outputs.items():
        if path is None or (path == "-" and flag == "--output"):
            continue
        if path == "-":
            raise ValueError(f"{flag} needs the name of a file; standard output has the summary.")
        if flag == "--plot" and Path(path).suffix.lower() not in _PICTURES:
            raise ValueError(
                f"--plot needs a name that ends in {', '.join(_PICTURES)}; got {path}."
            )
        if flag in ("--fitted", "--output"):
            from triqr.tables import check_destination

            check_destination(path)
        else:
            check_writable(path)
        if any(_same(path, other) for other in taken):
            raise ValueError(
                f"{flag} would overwrite {path}, which is in use. Choose another name."
            )
        taken.append(path)


def _same(first: str, second: str) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def pyplot() -> Any:
    """matplotlib's pyplot, set to draw without a screen."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    return pyplot


def write_picture(figure: Any, path: str) -> None:
    """Save a figure atomically, and close it."""
    with atomic_write(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=150)
    pyplot().close(figure)
