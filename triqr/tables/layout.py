"""Find the header and the data among the rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from statistics import median_low
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from triqr.tables.columns import MISSING

SAMPLE_ROWS = 200
_BATCH_ROWS = 256  # Rows that are freed this soon cost the garbage collector nothing.
_VALUE = re.compile(r"\W{0,2}\d[\d\W]*([eET][\d\W]+Z?)?")  # A number or a date, in any style.
_TOTAL = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_YEAR = re.compile(r"(1[89]|20)\d\d")


class Row(NamedTuple):
    """The cells of a row that is not blank, and its number in the file."""

    number: int
    cells: list[str]


def nonblank(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Row]:
    """Drop the rows that hold nothing but spaces."""
    return (Row(number, cells) for number, cells in rows if "".join(cells).strip())


def usual_width(sample: list[Row]) -> int:
    """Return the commonest number of cells; on a tie, that of the later rows."""
    widths = Counter(len(row.cells) for row in reversed(sample))
    return max(widths, key=widths.__getitem__, default=0)


def find_header(sample: list[Row]) -> Row | None:
    """Return the row above the data that names the most columns; on a tie, the lowest."""
    width = usual_width(sample)
    used = len({i for row in sample for i, cell in enumerate(row.cells[:width]) if cell.strip()})
    wide = [row for row in sample if 2 * len(_filled(row)) >= used]
    data = _data_rows(wide, width)
    if not data:
        return next((row for row in wide if not _is_comment(row) and _labels(row)), None)
    levels = {label for row in data for label in _labels(row)}

    def merit(row: Row) -> tuple[bool, int, bool, int]:
        fits = len(row.cells) >= width - 1 and _extent(row) <= width
        names = len(_labels(row) - levels) - _is_comment(row)
        return fits, names, not _is_comment(row), row.number

    above = [row for row in wide if row.number < data[0].number and _labels(row)]
    if _is_year_header(data[0]) and not any(len(_filled(row)) == used for row in above):
        return data[0]
    return max(above, key=merit, default=None)


def tabulate(rows: Iterator[Row], source: str, unit: str) -> pd.DataFrame:
    """Return the text under the header, indexed by `unit`: the file's line or the sheet's row."""
    sample = list(islice(rows, SAMPLE_ROWS))
    if not sample:
        raise ValueError(f"{source} is empty; it needs a header and rows of data")
    header = find_header(sample)
    if header is None:
        raise ValueError(f"{source} has no header; add a row of column names above the data")
    below = [row for row in sample if row.number > header.number]
    if not below:
        raise ValueError(
            f"{source} has a header but no data; add rows below {unit} {header.number}"
        )
    names = _names(header, below)
    body = _rectangular(chain(below, rows), names, f"{source}, {unit}", header.number)
    cells = _frame(body, len(names)).set_axis(names, axis="columns").rename_axis(unit)
    _reject_total(cells, source)
    return cells


def _reject_total(cells: pd.DataFrame, source: str) -> None:
    """Refuse a last row of totals, which would pass for an observation."""
    for _, column in cells.iloc[:, :2].items():
        last = column.iloc[-1] if len(column) > 2 else ""
        if _TOTAL.fullmatch(last.strip()) and (column == last).sum() == 1:
            raise ValueError(
                f"{source}, {cells.index.name} {cells.index[-1]}: {last!r} looks like a summary "
                "of the rows above; delete it, or move it up if it is an observation"
            )


def _filled(row: Row) -> dict[int, str]:
    return {i: cell.strip() for i, cell in enumerate(row.cells) if cell.strip()}


def _extent(row: Row) -> int:
    return max(_filled(row)) + 1


def _labels(row: Row) -> set[tuple[int, str]]:
    """Return the positions and texts of the cells that are words."""
    cells = _filled(row).items()
    return {(i, c) for i, c in cells if not _VALUE.fullmatch(c) and c.lower() not in MISSING}


def _is_comment(row: Row) -> bool:
    return re.match(r"\s*#(?!N/A|[A-Z/0]+[!?])", row.cells[0]) is not None


def _is_year_header(row: Row) -> bool:
    """Tell whether the row is like `country, 2019, 2020`."""
    others = [cell for cell in _filled(row).items() if cell not in _labels(row)]
    return bool(_labels(row)) and len(others) > 1 and all(_YEAR.fullmatch(c) for _, c in others)


def _data_rows(rows: list[Row], width: int) -> list[Row]:
    """Return the full rows that have values, and no words, in the columns that hold values."""
    rows = [row for row in rows if len(row.cells) == width and not _is_comment(row)]
    usual = median_low([len(_filled(row)) for row in rows] or [0])
    rows = [row for row in rows if len(_filled(row)) >= usual]
    values = [{i for i, cell in _filled(row).items() if _VALUE.fullmatch(cell)} for row in rows]
    counts = Counter(chain.from_iterable(values))
    numeric = {i for i, count in counts.items() if 2 * count >= len(rows)}
    return [
        row
        for row, found in zip(rows, values, strict=True)
        if found & numeric and not any(i in numeric for i, _ in _labels(row))
    ]


def _names(header: Row, below: list[Row]) -> list[str]:
    """Return a name per column of the data; R's row names and nameless columns get ""."""
    names = [cell.strip() for cell in header.cells]
    if _is_comment(header) and re.match(r"# \S", names[0]):  # As numpy.savetxt writes it.
        names[0] = names[0][2:]
    one_short = all(len(row.cells) == len(names) + 1 for row in below)
    unique = len({row.cells[0] for row in below}) == len(below)
    if one_short and unique and any(row.cells[-1].strip() for row in below):
        return ["", *names]
    return names[: max(usual_width(below), _extent(header))]


def _rectangular(rows: Iterable[Row], names: list[str], place: str, header: int) -> Iterator[Row]:
    """Pass on rows of the header's width, without comments and empty cells beyond it."""
    width = len(names)
    named = max(i for i, name in enumerate(names, 1) if name)
    for row in rows:
        if len(row.cells) == width:
            yield row
        elif _is_comment(row):
            continue
        elif len(row.cells) >= named and _extent(row) <= width:
            yield Row(row.number, (row.cells + [""] * width)[:width])
        else:
            raise ValueError(
                f"{place} {row.number}: found {len(row.cells)} field(s) where the header (line "
                f"{header}) has {width}; fix or delete the line, quote text that holds the "
                "delimiter, or pass --delimiter"
            )


def _frame(rows: Iterator[Row], width: int) -> pd.DataFrame:
    """Pack the rows into Arrow columns, which take a fraction of the memory of Python strings."""
    numbers: list[int] = []
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    while batch := list(islice(rows, _BATCH_ROWS)):
        numbers.extend(row.number for row in batch)
        columns = zip(*(row.cells for row in batch), strict=True)
        for parts, cells in zip(chunks, columns, strict=True):
            parts.append(pa.array(cells, pa.large_string()))
    arrays = (pa.chunked_array(parts, pa.large_string()).combine_chunks() for parts in chunks)
    return pd.DataFrame(dict(enumerate(map(pd.arrays.ArrowStringArray, arrays))), index=numbers)
