"""Decide what a column of text holds, and convert it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from triqr.tables import numbers
from triqr.tables.numbers import matches

# Among numbers, dates or truth values, in any letter case.
MISSING = frozenset(
    ["", ".", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "\\n"]
) | {"nan", "-nan", "nat", "null", "none", "missing"}
# Among words, where "None", "Na" or "-" may be a level.
_MISSING_TEXT = frozenset(
    ["", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "\\N", "NaN", "nan", "NULL", "null"]
)
_CURRENCY = "[$\u20ac\u00a3\u00a5]"
# A number, a decorated one such as <0.1, $5, (12) or 5%, or a spreadsheet formula.
_NUMBER_LIKE = (
    f"[-+\u2212<>(' ]*{_CURRENCY}?[- ]*[.,]?[0-9][0-9.,' \u00a0\u202f\u2019]*"
    f"(?:[eE][-+]?[0-9]+)?(?:{_CURRENCY}|[%)])?|[-+]?(?i:inf|infinity)|=.+"
)
_YEAR_FIRST = r"[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}(?:[T ].+)?"
_YEAR_LAST = r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})([T ].+)?"
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NAMED_MONTH = f"(?:[0-9]{{1,2}}[- ]?{_MONTH}[- ]?|{_MONTH} [0-9]{{1,2}},? )[0-9]{{4}}"
_SHORT_YEAR = r"[0-9]{1,2}/[0-9]{1,2}/[0-9]{2}(?: .+)?|[0-9]{2}[-.][0-9]{2}[-.][0-9]{2}"


class CellError(ValueError):
    """A cell does not agree with its column, or can be read in two ways."""


@dataclass(frozen=True)
class Column:
    """A column's trimmed text, indexed by line or row, with what is needed to interpret it."""

    text: pd.Series
    source: str
    decimal: str | None
    usual_mark: Callable[[], str | None]

    def convert(self, *, factor: bool) -> pd.Series:
        """Return numbers, truth values, dates or text; a `factor` may mix them, and is text."""
        cells = self.present()
        try:
            values = self._typed(cells)
        except CellError:
            if not factor:
                raise
            values = None
        long_codes = factor and matches(cells, "[0-9]{16,}").any()
        if values is None or long_codes:
            values = self.words()
        if values.dtype == bool and len(values) < len(self.text):
            values = values.astype(float)
        return values.reindex(self.text.index)

    def present(self) -> pd.Series:
        """Return the cells that do not spell a missing value."""
        return self.text[~self.text.str.lower().isin(MISSING)]

    def numerals(self, cells: pd.Series) -> pd.Series:
        """Check that the cells are numbers, and spell them plainly."""
        if self.decimal != "," and numbers.are_plain(cells):
            return cells
        mark = self.decimal or numbers.evident_mark([cells]) or self.usual_mark()
        problem = "is not a number"
        if self.decimal:
            problem += f" with --decimal {self.decimal!r}"
        self._reject(~numbers.is_number(cells, mark or "."), problem)
        if not self.decimal:
            remedy = "name the decimal mark with --decimal '.' or --decimal ','"
            self._reject(numbers.doubtful(cells, mark), "may show thousands or decimals", remedy)
        return numbers.respell(cells, mark or ".")

    def _typed(self, cells: pd.Series) -> pd.Series | None:
        """Convert to the type of at least half of the cells, or return None for text."""
        if cells.empty:
            return pd.Series(dtype=np.float64) if self.words().empty else None
        if matches(cells, f"{_YEAR_FIRST}|{_YEAR_LAST}|{_NAMED_MONTH}|{_SHORT_YEAR}").mean() >= 0.5:
            return self._dates(cells)
        if matches(cells, _NUMBER_LIKE).mean() >= 0.5:
            return numbers.parse(self.numerals(cells))
        if (logical := matches(cells, "(?i:true|false)")).mean() > 0.5:
            self._reject(~logical, "is neither TRUE nor FALSE")
            return matches(cells, "(?i:true)")
        return None

    def words(self) -> pd.Series:
        """Return the text that is not missing. Among codes such as EU and AS, NA is one too."""
        missing = self.text.isin(_MISSING_TEXT)
        if not missing.all() and matches(self.text[~missing], "[A-Z]{2}").all():
            missing &= self.text != "NA"
        return self.text[~missing].astype(object)

    def _dates(self, cells: pd.Series) -> pd.Series:
        remedy = "write dates as YYYY-MM-DD"
        self._reject(matches(cells, _SHORT_YEAR), "has a two-digit year", remedy)
        if (named := matches(cells, _NAMED_MONTH)).any():
            days = pd.to_datetime(cells[named], format="mixed", errors="coerce")
            cells = cells.mask(named, days.dt.strftime("%Y-%m-%d").fillna(""))
        day_first = _timestamps(cells.str.replace(f"^{_YEAR_LAST}$", r"\3-\2-\1\4", regex=True))
        month_first = _timestamps(cells.str.replace(f"^{_YEAR_LAST}$", r"\3-\1-\2\4", regex=True))
        dates = max(day_first, month_first, key=pd.Series.count)
        self._reject(dates.isna(), "is not a date like the others")
        if day_first.count() == month_first.count():
            self._reject(day_first != month_first, "may put the day or the month first", remedy)
        return dates

    def _reject(self, wrong: pd.Series, problem: str, remedy: str | None = None) -> None:
        """Raise an error that names the first wrong cell, if there is one."""
        if not wrong.any():
            return
        row, others = wrong.idxmax(), int(wrong.sum()) - 1
        remedy = remedy or "fix the cell, or wrap the column in C(...) in the formula"
        raise CellError(
            f"{self.source}, {self.text.index.name} {row}, column {self.text.name!r}: "
            f"{self.text[row][:60]!r} {problem}{f' ({others} more like it)' if others else ''}; "
            f"{remedy}"
        )


def _timestamps(cells: pd.Series) -> pd.Series:
    """Parse dates that begin with the year; times with an offset are given in UTC."""
    dated = cells.where(matches(cells, _YEAR_FIRST))
    return pd.to_datetime(dated, format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)
