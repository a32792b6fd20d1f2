"""Read one sheet of an xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.worksheet._reader import WorkSheetParser

from triqr.cli.tables import limits
from triqr.cli.tables.hints import Hints
from triqr.cli.tables.layout import Layout
from triqr.cli.tables.rows import nonblank
from triqr.cli.tables.table import Table, name_key

Grid = dict[int, dict[int, Any]]
"""The values of the cells that are not empty, by row and column."""


def read_workbook(content: bytes, source: str, hints: Hints) -> Table:
    """Read the named sheet, or the only visible one with content, or with a wanted name."""
    titles, sheets = _load(content, source, hints.sheet)
    if hints.sheet is not None and not sheets:
        raise ValueError(f"{source} has no sheet {hints.sheet!r}; give --sheet {_either(titles)}")
    filled = {title: grid for title, grid in sheets.items() if grid}
    naming = {title: grid for title, grid in filled.items() if _mentions(grid, hints.wanted)}
    filled = naming if len(naming) == 1 else filled
    if len(filled) > 1:
        raise ValueError(
            f"{source} has several sheets; choose with --sheet {_either(list(filled))}"
        )
    return _table(next(iter(filled.values()), {}), source, hints)


def _mentions(grid: Grid, names: Collection[str]) -> bool:
    keys = set(map(name_key, names))
    texts = {value for row in grid.values() for value in row.values() if isinstance(value, str)}
    return any(name_key(text) in keys for text in texts)


def _either(titles: list[str]) -> str:
    return " or ".join(map(repr, titles))


def _table(grid: Grid, source: str, hints: Hints) -> Table:
    """Lay the sheet out as if it were text, and keep the typed values for writing back."""
    grid = {number: row for number, row in sorted(grid.items()) if not hints.skips(number)}
    columns = sorted(set().union(*grid.values()))
    limits.require_sheet(len(grid) * len(columns), sum(map(len, grid.values())), source)
    values = {number: list(map(row.get, columns)) for number, row in grid.items()}
    rows = ((number, list(map(_text, row))) for number, row in values.items())
    text = Layout(source, "row", hints).tabulate(nonblank(rows))
    typed = [values[number][: text.shape[1]] for number in text.index]
    return Table(pd.DataFrame(typed, text.index, text.columns, object), source, hints)


def _text(value: Any) -> str:
    return "" if value is None else str(value)


def _load(content: bytes, source: str, sheet: str | None) -> tuple[list[str], dict[str, Grid]]:
    """Return the titles of all sheets, and the values of those in question."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            parts = (part for part in archive.infolist() if "/media/" not in part.filename)
            limits.require_content(sum(part.file_size for part in parts), source)
        with (
            warnings.catch_warnings(action="ignore", category=UserWarning),  # About styling.
            closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True)) as book,
        ):
            if sheet is None:
                pages = [page for page in book.worksheets if page.sheet_state == "visible"]
            else:
                pages = [page for page in book.worksheets if page.title.lower() == sheet.lower()]
            return book.sheetnames, {page.title: _grid(page) for page in pages}
    except MemoryError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise.
        raise ValueError(
            f"{source} is a ZIP archive but not a readable xlsx workbook; "
            "unpack it, or save the table again as .xlsx or CSV"
        ) from error


def _grid(page: Any) -> Grid:
    """A formula gives its result or, if never calculated, its text: it is not an empty cell."""
    grid: Grid = {}
    formulas = {}
    for cell in _cells(page, results=False):
        if cell["data_type"] == "f":
            formulas[cell["row"], cell["column"]] = getattr(cell["value"], "text", cell["value"])
        elif cell["value"] is not None:
            grid.setdefault(cell["row"], {})[cell["column"]] = cell["value"]
    for cell in _cells(page, results=True) if formulas else ():
        if (place := (cell["row"], cell["column"])) in formulas:
            is_pending = cell["value"] is None and cell["data_type"] == "n"
            if (value := formulas[place] if is_pending else cell["value"]) is not None:
                grid.setdefault(cell["row"], {})[cell["column"]] = value
    return grid


def _cells(page: Any, *, results: bool) -> Iterator[dict[str, Any]]:
    """Yield the cells that the file holds. openpyxl's public iterators add all those between."""
    book = page.parent
    with page._get_source() as xml:
        formats = book._date_formats, book._timedelta_formats
        parser = WorkSheetParser(xml, page._shared_strings, results, book.epoch, *formats)
        for _, cells in parser.parse():
            yield from cells
