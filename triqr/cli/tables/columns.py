"""Decide what a column of text holds, and convert it."""

import shlex
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from triqr.cli.tables import dates, levels, missing, numbers
from triqr.cli.tables.cells import AS_FACTOR, CellError, TextColumn, spans
from triqr.cli.tables.hints import Hints
from triqr.cli.tables.numbers import matches
from triqr.cli.tables.vocabulary import CENSORED, MISSING, MISSING_TEXT, UNIT

_CURRENCY = "[$\u20ac\u00a3\u00a5]"
# A number, a decorated one such as <0.1, $5, (12) or 5%, or a spreadsheet formula.
_NUMBER_LIKE = (
    f"[-+\u2212<>(' ]*{_CURRENCY}?[- ]*[.,]?[0-9][0-9.,' \u00a0\u202f\u2019]*"
    f"(?:[eE][-+]?[0-9]+)?(?:{_CURRENCY}|[%)])?|[-+]?(?i:inf|infinity)|=.+"
)
_FRACTION = "[-+\u2212]?[0-9]*[.,][0-9]+"
# After a whole number a word must be a known unit, since "1a" and "2 North" are labels.
_WITH_UNIT = f"[-+\u2212~]?[0-9][0-9.,]*[ \u00a0]?{UNIT}|{_FRACTION}(?: [^0-9 ]+|[*]+)"
# More digits than a float holds, or an exponent as no program writes it.
_IDENTIFIER = "[0-9]{16,}|[0-9]+[eE][0-9]+"
_FIX = f"fix the cell, or {AS_FACTOR}"


@dataclass(frozen=True)
class Column(TextColumn):
    """A column's text, with what is needed to interpret it."""

    hints: Hints
    usual_mark: Callable[[], str | None]
    is_quoted: Callable[[int], bool] = lambda line: False

    def convert(self, *, factor: bool) -> pd.Series:
        """Return numbers, truth values, dates or text; a `factor` may mix them, and is text."""
        cells = self.present()
        try:
            values = None if factor and _are_labels(cells) else self._typed(cells)
        except CellError:
            if not factor:
                raise
            values = None
        if values is None:
            return self.words()
        if values.dtype == bool and len(values) < len(self.text):
            values = values.astype(float)
        return values.reindex(self.text.index)

    def present(self) -> pd.Series:
        """Return the cells that do not spell a missing value."""
        return self.text[~self.text.str.lower().isin(MISSING) & ~self._declared_missing()]

    def numerals(self, cells: pd.Series) -> pd.Series:
        """Check that the cells are numbers, and spell them plainly."""
        decimal = self.hints.decimal
        if decimal != "," and numbers.are_plain(cells):
            return cells
        mark = decimal or numbers.evident_mark([cells]) or self.usual_mark()
        if (wrong := ~numbers.is_number(cells, mark or ".")).any():
            problem = "is not a number" + (f" with --decimal {decimal!r}" if decimal else "")
            self.reject(wrong, problem, self._remedy(cells[wrong]))
        if not decimal:
            remedy = "name the decimal mark with --decimal '.' or --decimal ','"
            self.reject(numbers.doubtful(cells, mark), "may show thousands or decimals", remedy)
        return numbers.respell(cells, mark or ".")

    def words(self, known: Collection[str] = ()) -> pd.Series:
        """Return the text, with NaN where it is missing.

        "NA" is kept as a level among two-letter codes such as EU and AS. If the file quotes its
        words, as R does, only a quoted "NA" is kept.
        """
        absent = self.text.isin(MISSING_TEXT - set(known) | {""})
        if not absent.all() and matches(self.text[~absent], "[A-Z]{2}").all():
            absent &= self.text != "NA"
        doubtful, others = ~absent & (self.text == "NA"), ~absent & (self.text != "NA")
        if doubtful.any() and others.any() and self.is_quoted(others.idxmax()):
            absent[doubtful] = [not self.is_quoted(line) for line in self.text.index[doubtful]]
        words = self.text[~absent & ~self._declared_missing()].astype(object)
        return levels.unify(self, words, known).reindex(self.text.index)

    def times(self) -> pd.Series:
        """Return the dates or times that the column is known to hold."""
        cells = self.present()
        if cells.empty:
            return pd.Series(np.nan, self.text.index)
        values = self._by_format(cells)
        if values is None:
            remedy = "write it as YYYY-MM-DD or HH:MM; in a spreadsheet, format the cells as such"
            problem = "is a number, where the model was fitted on dates or times"
            self.reject(matches(cells, numbers.PLAIN), problem, remedy)
            values = dates.read(TextColumn(cells, self.source))
        return values.reindex(self.text.index)

    def _declared_missing(self) -> pd.Series:
        codes = [code.lower() for code in missing.spellings(self.hints.missing)]
        return self.text.str.lower().isin(codes) if codes else self.text == ""

    def _typed(self, cells: pd.Series) -> pd.Series | None:
        """Convert to the type of at least half of the cells, or return None for text."""
        if cells.empty:
            is_blank = (self.text.isin(MISSING_TEXT) | self._declared_missing()).all()
            return pd.Series(dtype=np.float64) if is_blank else None
        if (formatted := self._by_format(cells)) is not None:
            return formatted
        if dates.are_temporal(cells):
            return dates.read(TextColumn(cells, self.source))
        if _are_measurements(cells):
            return numbers.parse(self.numerals(cells))
        if (logical := matches(cells, "(?i:true|false)")).mean() > 0.5:
            self.reject(~logical, "is neither TRUE nor FALSE", _FIX)
            return matches(cells, "(?i:true)")
        return None

    def _by_format(self, cells: pd.Series) -> pd.Series | None:
        """Return the dates, if --date-format is about this column."""
        if not (form := self.hints.date_format):
            return None
        # "%Y%m%d" would also read 202115, since a month and a day may have one digit.
        full = len(pd.Timestamp(2000, 10, 10).strftime(form))
        short = matches(cells, "[0-9]+") & (cells.str.len() != full)
        values = dates.by_format(cells.mask(short, ""), form)
        if values.isna().all() or (values.isna().mean() > 0.5 and not dates.are_temporal(cells)):
            return None
        self.reject(values.isna(), f"does not have the --date-format {form!r}", "fix either")
        return values

    def _remedy(self, wrong: pd.Series) -> str:
        """Say what to do about the first of these cells, which stand among numbers."""
        first = wrong.head(1)
        leave_out = f"--missing={shlex.quote(self.first(first == first))}"
        if matches(first, CENSORED).all():
            return (
                "it is beyond a limit of measurement, so put a number in its place, such as the "
                f"limit; {leave_out} leaves such rows out, which biases the quantiles"
            )
        if matches(first, _WITH_UNIT).all():
            return f"remove the unit from the cells or, if they are labels, {AS_FACTOR}"
        return f"fix the cell, pass {leave_out} or --skip-rows {spans(wrong.index)}, or {AS_FACTOR}"


def _are_labels(cells: pd.Series) -> bool:
    """Tell whether a factor's levels are better kept as written than as numbers or dates."""
    return bool(matches(cells, _IDENTIFIER).any()) or (
        len(cells) > 0 and dates.are_temporal(cells) and not dates.are_whole_days(cells)
    )


def _are_measurements(cells: pd.Series) -> bool:
    """Tell whether the cells are meant as numbers, even if few of them are."""
    numeric = matches(cells, _NUMBER_LIKE)
    if numeric.mean() >= 0.5:
        return True
    numeric |= matches(cells, _WITH_UNIT)
    measured = numeric | matches(cells, CENSORED)
    if measured.all() or (numeric.any() and measured.mean() >= 0.5):
        return True
    # A column with more distinct fractions than distinct words is not a factor.
    return cells[matches(cells, _FRACTION)].nunique() > cells[~measured].nunique()
