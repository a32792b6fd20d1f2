"""Arrange the rows of a text file or a sheet as data under a header."""

import re
from collections.abc import Callable, Iterator
from itertools import chain, islice, zip_longest

import pandas as pd
import pyarrow as pa

from triqr._core.warning import warn
from triqr.cli.tables.cells import spans
from triqr.cli.tables.header import find_header, unit_rows
from triqr.cli.tables.hints import Hints
from triqr.cli.tables.rows import VALUE, Row, leading, usual_width
from triqr.cli.tables.summaries import summary_rows
from triqr.cli.tables.table import HEADER
from triqr.cli.tables.vocabulary import MISSING

_MOST_FLAGS = 1  # A last column, such as "Provisional", that only some rows have.
_BATCH_ROWS = 256  # Rows that are freed this soon cost the garbage collector nothing.


class Layout:
    """The layout of one file, whose rows are called `unit`. `written` gives a line as it stands."""

    def __init__(
        self, source: str, unit: str, hints: Hints, written: Callable[[int], str] = lambda _: ""
    ) -> None:
        self._source, self._unit, self._hints, self._written = source, unit, hints, written

    def tabulate(self, rows: Iterator[Row]) -> pd.DataFrame:
        """Return the text under the header, indexed by the file's line or the sheet's row."""
        source, hints = self._source, self._hints
        sample = list(leading(rows))
        if not sample:
            raise ValueError(f"{source} is empty; it needs a header and rows of data")
        header = find_header(sample, hints.wanted)
        start = header.number if header else 0
        below = [row for row in sample if row.number > start]
        units = {row.number for row in unit_rows(below) if header and not hints.keeps(row.number)}
        below = [row for row in below if row.number not in units]
        if not below:
            raise ValueError(
                f"{source} has a header but no data; add rows below {self._unit} {start}"
            )
        names = self._names(header, below)
        signed: list[Row] = []
        usual = usual_width(below)
        cells = _frame(
            self._rectangular(chain(below, rows), names, usual, start, signed), len(names)
        )
        if hints.columns and len(names) > usual and (cells[usual].str.strip() == "").all():
            raise self._miscounted(len(names), usual)
        names += [""] * (cells.shape[1] - len(names))
        cells = cells.set_axis(names, axis="columns").rename_axis(self._unit)
        cells = cells.drop(index=self._comments(signed, cells)) if signed else cells
        self._reject_summaries(cells)
        cells.attrs[HEADER] = f"{self._unit} {start}" if header and not hints.columns else None
        return cells

    def _place(self, row: int) -> str:
        return f"{self._source}, {self._unit} {row}"

    def _miscounted(self, names: int, width: int) -> ValueError:
        return ValueError(
            f"--columns gives {names} names, and {self._source} has {width} columns; name them "
            "all or, if they are split wrongly, pass --delimiter"
        )

    def _names(self, header: Row | None, below: list[Row]) -> list[str]:
        """Return a name per column of the data; R's row names and nameless columns get ""."""
        width = usual_width(below)
        if given := self._hints.columns:
            least = max((row.extent for row in below if len(row.cells) == width), default=0)
            if not least <= len(given) <= width + _MOST_FLAGS:
                raise self._miscounted(len(given), width)
            return list(given)
        if header is None:
            if re.search(r"(?i)\.xyz(\.\w+)?$", self._source) and width >= 3:
                return ["x", "y", "z", *(f"column_{k}" for k in range(4, width + 1))]
            raise ValueError(
                f"{self._source} has no header; name its {width} column(s) with --columns, as in "
                "--columns x,y, or add a row of names above the data"
            )
        names = [cell.strip() for cell in header.cells]
        data = [row for row in below if not row.is_comment] or below
        one_short = all(len(row.cells) == len(names) + 1 for row in data)
        unique = len({row.cells[0] for row in data}) == len(data)
        if not (one_short and unique and any(row.cells[-1].strip() for row in data)):
            return names[: max(width, header.extent)]
        if not all(map(self._has_row_name, data)):
            warn(
                f"{self._place(header.number)}: the header has {len(names)} names for {width} "
                f"columns, so the first column is taken for R's row names and {names[0]!r} for the "
                "second; if another name is missing, add it, or give them all with --columns"
            )
        return ["", *names]

    def _has_row_name(self, row: Row) -> bool:
        """Tell whether the row is quoted as R does it: its name is, and its numbers are not."""
        line = self._written(row.number)
        return line.startswith('"') and (line.count('"') < 2 * len(row.cells) or row.values <= {0})

    def _rectangular(
        self, rows: Iterator[Row], names: list[str], usual: int, header: int, signed: list[Row]
    ) -> Iterator[Row]:
        """Yield the rows, padded to the header's width, and raise for one that does not fit.

        Rows that begin with a comment sign are dropped if they do not fit, and otherwise are also
        appended to `signed`.
        """
        width = len(names)
        named = max((i for i, name in enumerate(names, 1) if name), default=width)
        named = min(named, usual) if self._hints.columns else named

        def fits(row: Row) -> bool:
            return len(row.cells) == width or (len(row.cells) >= named and row.extent <= width)

        for row in rows:
            if row.is_comment and not self._hints.keeps(row.number):
                if not fits(row):
                    continue
                signed.append(row)
            if not fits(row) and not self._hints.keeps(row.number):
                rest = [row, *(later for later in rows if not later.is_comment)]
                is_end = not any(fits(later) and later.values for later in rest)
                span = f"{row.number}-" if is_end else spans(r.number for r in rest if not fits(r))
                above = f"the header ({self._unit} {header})" if header else "the table"
                raise ValueError(
                    f"{self._place(row.number)}: found {len(row.cells)} field(s) where {above} has "
                    f"{width}; quote text that holds the delimiter, or pass --delimiter, "
                    f"--skip-rows {span} or, if its first cells are data, --keep-rows {span}"
                )
            if len(row.cells) != width:
                row = Row(row.number, (row.cells + [""] * width)[: max(width, row.extent)])
            yield row

    def _comments(self, signed: list[Row], cells: pd.DataFrame) -> list[int]:
        """Return the numbers of the `signed` rows that are comments. An id may begin with # too."""
        others = cells.iloc[:, 0].drop(index=[row.number for row in signed]).str.strip()
        others = others[~others.str.lower().isin(MISSING)]
        if others.empty:
            return [
                row.number
                for row in signed
                if row.cells[0].lstrip().startswith("# ") and not row.values
            ]
        if 2 * sum(bool(VALUE.fullmatch(cell)) for cell in others.head(_BATCH_ROWS)) > min(
            len(others), _BATCH_ROWS
        ):
            return [row.number for row in signed]
        unquoted = [row for row in signed if not self._written(row.number).startswith('"')]
        prose = [row.number for row in unquoted if row.values <= {0} and len(row.cells) > 1]
        unsure = [row for row in unquoted if row.values - {0} or len(row.cells) == 1]
        if not unsure:
            return prose
        numbers = [row.number for row in unsure]
        are_data = len(unsure) > len(others)
        verdict, flag = ("data", "skip") if are_data else ("a comment and left out", "keep")
        more = f" ({len(unsure) - 1} more like it)" if len(unsure) > 1 else ""
        warn(
            f"{self._place(numbers[0])}: the row of {unsure[0].cells[0]!r} is taken for {verdict}"
            f"{more}; if it is not, pass --{flag}-rows {spans(numbers)}"
        )
        return prose if are_data else prose + numbers

    def _reject_summaries(self, cells: pd.DataFrame) -> None:
        summaries = [row for row in summary_rows(cells) if not self._hints.keeps(row[0])]
        if summaries:
            (first, label), span = summaries[0], spans([number for number, _ in summaries])
            raise ValueError(
                f"{self._place(first)}: {repr(label) if label else 'this'} looks like a summary of "
                f"the rows above; pass --skip-rows {span} or, if it is data, --keep-rows {span}"
            )


def _frame(rows: Iterator[Row], width: int) -> pd.DataFrame:
    """Pack the rows into Arrow columns, which take a fraction of the memory of Python strings."""
    numbers: list[int] = []
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    while batch := list(islice(rows, _BATCH_ROWS)):
        columns = list(zip_longest(*(row.cells for row in batch), fillvalue=""))
        chunks += [
            [pa.array([""] * len(numbers), pa.large_string())] for _ in columns[len(chunks) :]
        ]
        for parts, cells in zip_longest(chunks, columns, fillvalue=[""] * len(batch)):
            parts.append(pa.array(cells, pa.large_string()))
        numbers.extend(row.number for row in batch)
    arrays = (pa.chunked_array(parts, pa.large_string()).combine_chunks() for parts in chunks)
    return pd.DataFrame(dict(enumerate(map(pd.arrays.ArrowStringArray, arrays))), index=numbers)
