"""Write a table as delimited text, xlsx or Parquet."""

import datetime
import math
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell, WriteOnlyCell

from triqr._core.atomic import atomic_write, check_writable
from triqr.cli.tables import numbers
from triqr.cli.tables.table import NUMERALS, unused_name

# The rows that an xlsx sheet holds below its header.
_SHEET_ROWS = 1_048_575
# The columns that a sheet holds.
_SHEET_COLUMNS = 16_384
# The characters that a cell holds.
_CELL_CHARACTERS = 32_767


def check_destination(destination: str) -> None:
    """Raise ValueError if a table cannot be written there, so that no work is spent on it."""
    if destination == "-":
        return
    path = Path(destination)
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(
            f"cannot tell which format to write to {destination}; "
            f"end the name in one of {', '.join(_WRITERS)}, or give - for standard output"
        )
    check_writable(destination)


def write_table(frame: pd.DataFrame, destination: str) -> None:
    """Write atomically, in the format that the suffix names; "-" is CSV on standard output.

    Floats keep their full precision, and no text can become a spreadsheet formula.
    """
    check_destination(destination)
    if destination == "-":
        sys.stdout.flush()
        _write_text(frame, sys.stdout.buffer, delimiter=",")
        sys.stdout.buffer.flush()
        return
    with atomic_write(destination) as file:
        _WRITERS[Path(destination).suffix.lower()](frame, file)


def _write_text(frame: pd.DataFrame, file: BinaryIO, *, delimiter: str) -> None:
    safe = pd.DataFrame({i: _defused(column) for i, (_, column) in enumerate(frame.items())})
    header = _defused(pd.Series(frame.columns, dtype=object)).tolist()
    # The writer quotes only the line ends that it uses itself, so it must use both if need be.
    texts = [column for _, column in safe.items() if column.dtype == numbers.TEXT]
    has_return = "\r" in "".join(header) or any(text.str.contains("\r").any() for text in texts)
    ending = "\r\n" if has_return else "\n"
    safe.to_csv(file, sep=delimiter, header=header, index=False, lineterminator=ending, mode="wb")


def _defused(column: pd.Series) -> pd.Series:
    """Put a quote before text that a spreadsheet would evaluate."""
    if pd.api.types.is_numeric_dtype(column) or column.dtype.kind == "M":
        return column
    text = numbers.as_text(column)
    harmless = numbers.matches(text, f"{numbers.PLAIN}|-+|-[0-9][0-9.,]*")
    return text.mask(numbers.matches(text, r"(?s: *[-=+@\t\r].*)") & ~harmless, "'" + text)


def _typed_columns(frame: pd.DataFrame) -> list[pd.Series]:
    """Return the columns, with the numbers that came from a text file as numbers."""
    columns = [column for _, column in frame.items()]
    for position in frame.attrs.get(NUMERALS, ()):
        text = columns[position]
        values = numbers.parse(text[numbers.matches(text, numbers.PLAIN)])
        columns[position] = values.reindex(text.index)
    return columns


def _write_parquet(frame: pd.DataFrame, file: BinaryIO) -> None:
    names: list[str] = []
    for name in map(str, frame.columns):
        names.append(unused_name(name, names) if name in names else name)
    pq.write_table(pa.table(list(map(_arrow_array, _typed_columns(frame))), names=names), file)


def _arrow_array(column: pd.Series) -> pa.Array:
    try:
        return pa.array(column)
    except (pa.ArrowException, OverflowError):  # A sheet's column can mix types.
        return pa.array(column.map(str, na_action="ignore"))


def _write_workbook(frame: pd.DataFrame, file: BinaryIO) -> None:
    if len(frame) > _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
        raise ValueError("the table is too large for an xlsx sheet; write .csv or .parquet")
    columns = [
        [_sheet_value(value) for value in (name, *column)]
        for name, column in zip(frame.columns, _typed_columns(frame), strict=True)
    ]
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in zip(*columns, strict=True):
        sheet.append([_cell(sheet, value) for value in row])
    book.save(file)


def _sheet_value(value: Any) -> Any:
    """Return the value if a sheet can hold it exactly, and otherwise its text."""
    if pd.isna(value) is True:
        return None
    if pd.api.types.is_bool(value) or (pd.api.types.is_integer(value) and abs(value) < 10**15):
        return value
    if pd.api.types.is_float(value) and math.isfinite(value):
        return float(value)
    temporal = isinstance(value, datetime.date | datetime.time | datetime.timedelta)
    if temporal and getattr(value, "tzinfo", None) is None:
        return value
    text = str(value)
    if len(text) > _CELL_CHARACTERS or ILLEGAL_CHARACTERS_RE.search(text):
        raise ValueError(f"an xlsx cell cannot hold {text[:40]!r}; write .csv or .parquet")
    return text or None


def _cell(sheet: Any, value: Any) -> Cell:
    """Overrule openpyxl, which takes "=..." for a formula and rounds floats to 16 digits."""
    if not isinstance(value, str | float):
        return WriteOnlyCell(sheet, value)
    cell = WriteOnlyCell(sheet, str(value))
    cell.data_type = "s" if isinstance(value, str) else "n"
    return cell


_WRITERS: dict[str, Callable[[pd.DataFrame, BinaryIO], None]] = {
    ".csv": partial(_write_text, delimiter=","),
    ".tsv": partial(_write_text, delimiter="\t"),
    ".txt": partial(_write_text, delimiter="\t"),
    ".xlsx": _write_workbook,
    ".parquet": _write_parquet,
}
