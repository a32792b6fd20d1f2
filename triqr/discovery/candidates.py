"""The terms that a column may get, from its type and its spread alone."""

import sys
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander

from triqr._core.arrays import Floats
from triqr._core.series import as_numbers, changes_offset, is_date
from triqr.formula.expression import Expression

_MOST_LEVELS = 10
"""A factor with more levels than this becomes a random effect, ``re``."""
_FEWEST_ROWS = 5
"""A factor of over two levels also becomes a random effect if any level has fewer rows than
this."""
_TESTED_LEVELS = 8
"""The tests for interactions tell apart at most this many of a factor's commonest levels."""
_DEGREE = 3
"""The degree of the polynomials in a column's ranks that the tests for interactions use."""
_LONG_TAIL = 6.0
"""A column gets an arcsinh scale if its range is this many times that of its central 80%. Knots by
rank cope with milder skew, such as that of up to half a million exponential values."""
_PERIODS = {"day": 1.0, "week": 7.0, "year": 365.2425}
"""The cycles that a column of dates may get, with their lengths in days."""
_FEWEST_CYCLES = 1.99
"""A period is tried only if the dates span it this many times. It is just under two, so that two
years without a leap day get a yearly cycle."""
_FEWEST_PHASES = 3.9
"""A period must also be this many times the usual step between dates. It is just under four, so
that quarterly data get a yearly cycle."""


class MainEffect(NamedTuple):
    """One main effect."""

    source: str
    """The text of its covariate, or of its term if it is a cycle. Effects with the same source are
    never paired."""
    covariate: Expression
    term: Expression
    """A call such as ``qss(x, beyond='level')``, or the covariate itself."""
    functions: Floats
    """A few smooth functions of the covariate, for the tests of interactions. The plainest is
    first; shape (n, k)."""
    levels: int = 0
    """The number of levels of a factor; zero for a curve or a surface."""
    line: Expression | None = None
    """The linear term that replaces a curve if it proves straight."""
    is_curve: bool = False
    goes_on: bool = False
    """Whether the curve is extrapolated beyond the data, rather than held level."""

    def unbounded(self) -> "MainEffect":
        """The effect without ``beyond='level'``, since a distribution extrapolates its own way."""
        return (
            self._replace(term=self.term.with_options(beyond=None), line=None, goes_on=True)
            if self.is_curve
            else self
        )

    def with_knots(self, knots: int | None) -> Expression:
        """The term, with that many knots if it is a curve."""
        return self.term.with_options(knots=knots) if self.is_curve else self.term


def of_points(covariate: Expression, points: Floats) -> MainEffect:
    """The main effect of a column of points, which is a surface."""
    x, y = (_ranks(column) for column in points.T)
    functions = np.column_stack([x, y, x * y, x * x, y * y])
    return MainEffect(covariate.text, covariate, Expression.call("qss", covariate), functions)


def of_column(covariate: Expression, values: Any) -> list[MainEffect]:
    """The main effects of a column.

    A constant gets none, nor do labels that hardly repeat. Dates get cycles beside a trend.
    """
    column = pd.Series(getattr(values, "__wrapped__", values))
    effect = partial(MainEffect, covariate.text, covariate)
    sizes = column.value_counts()
    sizes = sizes[sizes > 0]
    if len(sizes) < 2:
        return []
    if covariate.function == "C" or column.dtype.kind in "Ob":
        if len(sizes) > max(len(column) / 2, 2):
            return []
        common = sizes.index[: min(len(sizes) - 1, _TESTED_LEVELS)]
        is_plain = len(sizes) <= _MOST_LEVELS and (sizes.min() >= _FEWEST_ROWS or len(sizes) == 2)
        flags = np.column_stack([column == level for level in common]).astype(np.float64)
        term = covariate if is_plain else Expression.call("re", covariate)
        return [effect(term, flags, len(sizes))]
    x = as_numbers(covariate.label, column)
    functions: Any = legvander(_ranks(x), min(_DEGREE, len(sizes) - 1))[:, 1:]
    if len(sizes) == 2:
        return [effect(covariate, functions, 2)]
    is_time = column.dtype.kind in "Mm"
    tamed = None if is_time else _tamed(covariate, x)
    term = Expression.call("qss", tamed or covariate, beyond="level")
    curve = effect(term, functions, is_curve=True)
    if is_date(column):
        return [curve, *_cycles(covariate, x, changes_offset(column))]
    if is_time or tamed:
        return [curve]
    ends = (_short(end, np.ptp(x)) for end in (x.min(), x.max()))
    return [curve._replace(line=Expression.call("np.clip", covariate, *ends))]


def _cycles(covariate: Expression, days: Floats, has_summer_time: bool) -> list[MainEffect]:
    cycles, step = [], np.median(np.diff(np.unique(days)))
    clock = "local" if has_summer_time else None
    for name, period in _PERIODS.items():
        if np.ptp(days) + step >= _FEWEST_CYCLES * period and step * _FEWEST_PHASES <= period:
            angles = np.outer(days, 2 * np.pi / period * np.array([1, 2]))
            waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(days), -1)
            term = Expression.call("qss", covariate, period=name, clock=clock)
            cycles.append(MainEffect(term.text, covariate, term, waves, is_curve=True))
    return cycles


def _tamed(covariate: Expression, x: Floats) -> Expression | None:
    """If x has a long tail, a scale that is linear in the bulk and logarithmic beyond."""
    low, middle, high = np.quantile(np.unique(x), [0.1, 0.5, 0.9])
    if np.ptp(x) < _LONG_TAIL * (high - low):
        return None
    if abs(middle) < high - low:
        centred, unit = covariate, np.quantile(np.abs(x[x != 0]), 0.25)
    else:
        centred, unit = covariate - _short(middle, high - low), (high - low) / 2
    return Expression.call("np.arcsinh", centred / _with_digits(unit, 2))


def _short(value: float, span: float) -> float:
    """A number rounded to about a thousandth of `span`."""
    return _with_digits(round(value, 3 - int(np.floor(np.log10(span)))), sys.float_info.dig)


def _with_digits(value: float, digits: int) -> float:
    """A number rounded to significant digits. A whole one is written without a point."""
    text = f"{value:.{digits}g}"
    return int(text) if text.lstrip("-").isdigit() else float(text)


def _ranks(x: Floats) -> Floats:
    """The ranks of x, scaled to run from -1 to 1."""
    return 2 * pd.Series(x).rank(pct=True).to_numpy() - 1
