"""Refuse a table that cannot fit in memory, before it is unpacked."""

from collections.abc import Callable
from typing import Any

from triqr._core import memory

# The bytes of memory needed per byte of text. It is held as bytes, as characters, in the parser's
# buffer at 4 bytes each, and as cells.
_GROWTH = 8
_CHUNK = 2**24  # Small beside any memory, and large enough that the checks cost nothing.
_CELL_BYTES = 50  # A sheet's cell, as a typed value and as text.
# A sheet that spans more cells than this is refused if it is nearly empty.
_SPARSE_CELLS = 10**6
# A sheet is nearly empty if less than this share of its cells are filled.
_LEAST_FILLED = 0.01
_REMEDY = "Export fewer rows, or only the columns that the model needs."


def require_bytes(size: float, source: str) -> None:
    """Raise MemoryError unless there is room for `size` bytes of data and a working copy."""
    memory.require(2 * size, f"Reading {source}", _REMEDY)


def require_content(size: float, source: str) -> None:
    """Raise MemoryError unless there is room to read `size` bytes of text or XML."""
    memory.require(_GROWTH * size, f"Reading {source}", _REMEDY)


def require_sheet(cells: int, filled: int, source: str) -> None:
    """Raise unless a sheet's rows and columns, which cross in `cells`, can be laid out."""
    if cells > _SPARSE_CELLS and filled < _LEAST_FILLED * cells:
        raise ValueError(
            f"{source} has {filled:,} values scattered over {cells:,} cells; "
            "copy the table to a sheet of its own"
        )
    memory.require(_CELL_BYTES * cells, f"Reading {source}", _REMEDY)


def read_all(
    file: Any, source: str, require: Callable[[float, str], None] = require_bytes
) -> bytes:
    """Read a stream of unknown length, for as long as `require` finds room for it."""
    chunks = []
    while chunk := file.read(_CHUNK):
        chunks.append(chunk)
        require(_CHUNK * (len(chunks) - 1) + len(chunk), source)
    return b"".join(chunks)


def explained(error: MemoryError, source: str) -> MemoryError:
    """Return an error that names the file, since an allocator's own is often empty."""
    if _REMEDY in str(error):
        return error
    return MemoryError(f"{source} is too large for the available memory. {_REMEDY}")
