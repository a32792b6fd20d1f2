"""The terms that a column may get, from its type and its spread alone."""

from keyword import iskeyword
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander

from triqr._core.arrays import Floats
from triqr._core.series import as_numbers, changes_offset, is_date
from triqr.formula.expression import Expression

_MOST_LEVELS, _FEWEST_ROWS = 10, 5
"""Of a plain factor, and of each of its levels. Otherwise the levels are shrunk by ``re``."""
_TESTED_LEVELS = 8
"""The commonest ones, which the screen of pairs tells apart."""
_DEGREE = 3
"""Of the polynomials in a column's ranks that the screen uses."""
_LONG_TAIL = 12.0
"""A range this many times the central 80% is tamed. Knots by rank serve as well for milder skew."""
_PERIODS = {"day": 1.0, "week": 7.0, "year": 365.2425}
_FEWEST_CYCLES, _FEWEST_PHASES = 2, 4
"""A period is tried if the dates span the first, and fall on the second number of places in it."""


class MainEffect(NamedTuple):
    """One main effect."""

    column: str
    """The expression that it reads. Terms of one column form no pair, unless they are cycles."""
    call: str
    """As it is written. That of a smooth term lacks its closing parenthesis."""
    functions: Floats
    """A few smooth ones at the rows, the plainest first, shape (n, k)."""
    levels: int = 0
    """The number of levels of a factor; zero for a curve or a surface."""
    line: str | None = None
    """What it becomes if it proves straight."""

    def term(self, *options: str) -> str:
        """The effect as formula text. A smooth term takes the `options` too."""
        is_open = self.call.startswith(("qss(", "re("))
        return ", ".join([self.call, *options]) + ")" if is_open else self.call


def spelt(expression: Expression) -> str:
    """An expression as formula text, with back quotes only where they are needed."""
    name = expression.column
    return name if name and name.isidentifier() and not iskeyword(name) else expression.text


def of_points(text: str, points: Floats) -> MainEffect:
    """A surface."""
    x, y = (_ranks(column) for column in points.T)
    return MainEffect(text, f"qss({text}", np.column_stack([x, y, x * y, x * x, y * y]))


def of_column(text: str, values: Any, is_factor: bool) -> list[MainEffect]:
    """None for a constant, or for labels that hardly repeat. Dates get cycles beside a trend."""
    column = pd.Series(getattr(values, "__wrapped__", values))
    sizes = column.value_counts()
    sizes = sizes[sizes > 0]
    if len(sizes) < 2:
        return []
    if is_factor or column.dtype.kind in "Ob":
        if len(sizes) > max(len(column) / 2, 2):
            return []
        common = sizes.index[: min(len(sizes) - 1, _TESTED_LEVELS)]
        is_plain = len(sizes) <= _MOST_LEVELS and (sizes.min() >= _FEWEST_ROWS or len(sizes) == 2)
        flags = np.column_stack([column == level for level in common]).astype(np.float64)
        return [MainEffect(text, text if is_plain else f"re({text}", flags, len(sizes))]
    x = as_numbers(text, column)
    functions: Any = legvander(_ranks(x), min(_DEGREE, len(sizes) - 1))[:, 1:]
    if len(sizes) == 2:
        return [MainEffect(text, text, functions, 2)]
    if column.dtype.kind in "Mm":
        trend = MainEffect(text, f"qss({text}, beyond='level'", functions)
        return [trend, *_cycles(text, x, changes_offset(column))] if is_date(column) else [trend]
    if tamed := _tamed(text, x):
        return [MainEffect(text, f"qss({tamed}, beyond='level'", functions)]
    low, high = (_short(end, np.ptp(x)) for end in (x.min(), x.max()))
    line = f"np.clip({text}, {low}, {high})"
    return [MainEffect(text, f"qss({text}, beyond='level'", functions, line=line)]


def _cycles(text: str, days: Floats, has_summer_time: bool) -> list[MainEffect]:
    found, step = [], np.median(np.diff(np.unique(days)))
    for name, period in _PERIODS.items():
        if np.ptp(days) + step >= _FEWEST_CYCLES * period and step * _FEWEST_PHASES <= period:
            angles = np.outer(days, 2 * np.pi / period * np.array([1, 2]))
            waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(days), -1)
            clock = ", clock='local'" * has_summer_time
            found.append(MainEffect(f"{text} {name}", f"qss({text}, period={name!r}{clock}", waves))
    return found


def _tamed(text: str, x: Floats) -> str | None:
    """If x has a long tail, the text of a scale that is linear in the bulk and log beyond."""
    low, middle, high = np.quantile(np.unique(x), [0.1, 0.5, 0.9])
    if np.ptp(x) < _LONG_TAIL * (high - low):
        return None
    if abs(middle) < high - low:
        return f"np.arcsinh({text} / {np.quantile(np.abs(x[x != 0]), 0.25):.2g})"
    centre = _short(abs(middle), high - low)
    return f"np.arcsinh(({text} {'-' if middle > 0 else '+'} {centre}) / {(high - low) / 2:.2g})"


def _short(value: float, span: float) -> str:
    """A number as text, rounded to about a thousandth of `span`."""
    return f"{round(value, 3 - int(np.floor(np.log10(span)))) + 0.0:.15g}"


def _ranks(x: Floats) -> Floats:
    """The ranks of x, scaled to run from -1 to 1."""
    return 2 * pd.Series(x).rank(pct=True).to_numpy() - 1
