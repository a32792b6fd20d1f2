"""A row of a text file or a sheet, and what its cells look like."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from triqr.cli.tables.vocabulary import MISSING

VALUE = re.compile(r"\W{0,2}\d[\d\W]*([eET][\d\W]+Z?)?")  # A number or a date, in any style.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # Not a spreadsheet's error.
_SAMPLE_ROWS = 200  # Far more than titles take.
_SAMPLE_COMMENTS = 5000  # Agencies' preambles run to hundreds of lines.


class Row(NamedTuple):
    """The cells of a row that is not blank, and its number in the file."""

    number: int
    cells: list[str]

    @property
    def filled(self) -> dict[int, str]:
        """The trimmed cells that are not empty, by position."""
        return {i: cell.strip() for i, cell in enumerate(self.cells) if cell.strip()}

    @property
    def extent(self) -> int:
        """The number of cells up to the last filled one."""
        return max(self.filled, default=-1) + 1

    @property
    def labels(self) -> set[tuple[int, str]]:
        """The positions and texts of the cells that are words."""
        cells = self.filled.items()
        return {(i, c) for i, c in cells if not VALUE.fullmatch(c) and c.lower() not in MISSING}

    @property
    def values(self) -> set[int]:
        """The positions of the numbers and dates."""
        return {i for i, cell in self.filled.items() if VALUE.fullmatch(cell)}

    @property
    def is_comment(self) -> bool:
        """Whether it begins with a comment sign."""
        return "#" in self.cells[0] and _COMMENT.match(self.cells[0]) is not None


def nonblank(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Row]:
    """Drop the rows that hold nothing but spaces."""
    return (Row(number, cells) for number, cells in rows if "".join(cells).strip())


def leading(rows: Iterator[Row]) -> Iterator[Row]:
    """Take enough rows to see the layout."""
    seen = {False: 0, True: 0}
    for row in rows:
        yield row
        seen[row.is_comment] += 1
        if seen[False] == _SAMPLE_ROWS or seen[True] == _SAMPLE_COMMENTS:
            return


def uncommented(sample: list[Row]) -> list[Row]:
    """Return the rows that are no comments, unless that leaves only a header above data."""
    plain = [row for row in sample if not row.is_comment]
    return plain if len(plain) > 1 or any(row.values for row in plain) else sample


def usual_width(sample: list[Row]) -> int:
    """Return the commonest number of cells; on a tie, that of the later rows."""
    widths = Counter(len(row.cells) for row in reversed(uncommented(sample)))
    return max(widths, key=widths.__getitem__, default=0)
