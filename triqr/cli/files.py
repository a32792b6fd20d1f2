"""The files that the commands read and write."""

import os
import sys
from argparse import Namespace
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from triqr._core.atomic import atomic_write, check_writable

if TYPE_CHECKING:
    from triqr.cli.tables import Table

_PICTURES = (".png", ".pdf", ".svg")


def open_table(options: Namespace, wanted: Collection[str] = ()) -> "Table":
    """The table that the command names. The `wanted` names help to find its header."""
    from triqr.cli.layers import read_rows

    return read_rows(options.file, options.layer, **hints(options), wanted=wanted)


def hints(options: Namespace) -> dict[str, Any]:
    """The reading options that were given."""
    from triqr.cli.tables.hints import Hints

    given = {field.name: getattr(options, field.name, None) for field in fields(Hints)}
    return {name: value for name, value in given.items() if value is not None}


def check_outputs(outputs: Mapping[str, str | None], inputs: list[str | None]) -> None:
    """Raise, before any work, if an output cannot be written or would replace a file in use."""
    taken = [path for path in inputs if path]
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
            from triqr.cli.tables import check_destination

            check_destination(path)
        else:
            check_writable(path)
        if any(_touches(path, other) for other in taken):
            raise ValueError(
                f"{flag} would overwrite {path}, which is in use. Choose another name."
            )
        taken.append(path)


def _touches(output: str, other: str) -> bool:
    """Whether writing `output` would change `other`: a file, a folder or standard input."""
    if other == "-":
        with suppress(OSError, ValueError, AttributeError):  # It need not be a file, or be open.
            return os.path.isfile(output) and os.path.samestat(
                os.stat(output), os.fstat(sys.stdin.fileno())
            )
        return False
    if os.path.isdir(other):
        inside = Path(output).resolve().is_relative_to(Path(other).resolve())
        return inside and Path(output).suffix.lower() == ".parquet"
    if os.path.exists(output) and os.path.exists(other):
        return os.path.samefile(output, other)
    return os.path.realpath(output) == os.path.realpath(other)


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
