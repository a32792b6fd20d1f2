"""Model files: arrays and JSON in a zip archive. Reading one never runs code from it."""

import os
from collections.abc import Sequence
from typing import Any

from . import archive


def save(
    fits: Sequence[Any],
    path: str | os.PathLike[str],
    *,
    several: bool = False,
    noncrossing: str | None = None,
) -> None:
    """Write fits of one model."""
    from .encoding import encode

    archive.write(path, {**encode(fits), "several": several, "noncrossing": noncrossing})


def load(path: str | os.PathLike[str]) -> Any:
    """Open a file that `Fit.save` or `Fits.save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit or Fits

    Raises
    ------
    ValueError
        If the file is damaged, is no model file, or comes from a newer release.

    Examples
    --------
    >>> import pathlib, tempfile, triqr
    >>> fit = triqr.rq("y ~ x", {"x": [0, 1, 2, 3, 4], "y": [1, 3, 5, 7, 100]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(path := pathlib.Path(folder, "line.triqr"))
    ...     triqr.load(path).predict({"x": [10]}).round(4)
    array([21.])
    """
    from .decoding import decode

    document = archive.read(path)
    try:
        return decode(document)
    except MemoryError:
        raise
    except Exception as error:
        cause = str(error) if type(error) is ValueError else repr(error)
        raise ValueError(
            f"{os.fspath(path)} does not hold a valid model: {cause.rstrip('.')}. Get a new copy."
        ) from error
