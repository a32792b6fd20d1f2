"""Read one sheet of an xlsx workbook."""

import io
import warnings
from contextlib import closing
from itertools import zip_longest
from typing import Any

import openpyxl
import pandas as pd

from triqr.tables.layout import nonblank, tabulate
from triqr.tables.table import Table

Grid = list[list[Any]]


def read_workbook(content: bytes, source: str, sheet: str | None, decimal: str | None) -> Table:
    """Read the named sheet, or the only visible one that is not empty."""
    sheets = _load(content, source, sheet)
    if sheet is not None and not sheets:
        with closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True)) as book:
            raise ValueError(
                f"{source} has no sheet {sheet!r}; give --sheet {_either(book.sheetnames)}"
            )
    filled = {title: grid for title, grid in sheets.items() if any(map(_has_value, grid))}
    if len(filled) > 1:
        raise ValueError(
            f"{source} has several sheets; choose with --sheet {_either(list(filled))}"
        )
    return _table(next(iter(filled.values()), []), source, decimal)


def _either(titles: list[str]) -> str:
    return " or ".join(map(repr, titles))


def _has_value(row: list[Any]) -> bool:
    return any(value is not None for value in row)


def _table(grid: Grid, source: str, decimal: str | None) -> Table:
    """Lay the sheet out as if it were text, and keep the typed values for writing back."""
    padded = list(zip(*zip_longest(*grid), strict=True))
    values = pd.DataFrame(padded, index=range(1, len(padded) + 1), dtype=object)
    values = values.dropna(axis="columns", how="all")
    rows = ((row[0], [_text(value) for value in row[1:]]) for row in values.itertuples())
    text = tabulate(nonblank(rows), source, "row")
    cells = values.loc[text.index].set_axis(text.columns, axis="columns")
    return Table(cells.rename_axis("row"), source, decimal=decimal)


def _text(value: Any) -> str:
    return "" if value is None else str(value)


def _load(content: bytes, source: str, sheet: str | None) -> dict[str, Grid]:
    """Return the values of the sheets in question; a formula gives its stored result."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # About styling.
            sheets = _cells(content, sheet, results=False)
            has_formulas = any(c.data_type == "f" for g in sheets.values() for r in g for c in r)
            results = _cells(content, sheet, results=True) if has_formulas else sheets
    except MemoryError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise.
        raise ValueError(
            f"{source} is a ZIP archive but not a readable xlsx workbook; "
            "unpack it, or save the table again as .xlsx or CSV"
        ) from error
    return {
        title: [list(map(_value, *rows)) for rows in zip(grid, results[title], strict=True)]
        for title, grid in sheets.items()
    }


def _cells(content: bytes, sheet: str | None, *, results: bool) -> dict[str, Grid]:
    file = io.BytesIO(content)
    with closing(openpyxl.load_workbook(file, read_only=True, data_only=results)) as book:
        if sheet is None:
            pages = [page for page in book.worksheets if page.sheet_state == "visible"]
        else:
            pages = [page for page in book.worksheets if page.title.lower() == sheet.lower()]
        for page in pages:
            page.reset_dimensions()  # Some programs declare a wrong size.
        return {page.title: [list(row) for row in page.iter_rows()] for page in pages}


def _value(cell: Any, result: Any) -> Any:
    """Keep the text of a formula that was never calculated, so that it is not taken as empty."""
    if cell.data_type == "f" and result.value is None and result.data_type == "n":
        return getattr(cell.value, "text", cell.value)
    return result.value
