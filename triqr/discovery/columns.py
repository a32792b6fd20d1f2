"""Which of the columns in ``auto(...)`` are worth a term."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from triqr._core.arrays import Flags, Floats
from triqr._core.series import as_numbers
from triqr._core.warning import warn
from triqr.discovery import candidates
from triqr.discovery.candidates import MainEffect
from triqr.formula import columns
from triqr.formula.auto_call import AutoCall
from triqr.formula.building import per_row
from triqr.formula.evaluation import Evaluator
from triqr.formula.expression import Expression
from triqr.formula.specification import ModelOptions
from triqr.geo.points import coordinates, system_for

_ROW_LABEL = re.compile(
    r"(?i:row[ _.]?(names?|numbers?|num|no)?|index|obs|unnamed: \d+|\.\.\.1|(.*[ _.])?id)"
    r"|.*[a-z]I[Dd]"
)
"""The names that programs and people give to a column that numbers the rows."""
_MANY_VALUES = 20
"""A column with fewer distinct values than this is not dropped merely for having the same order as
another. It may be a banding of the other, whose steps a curve would miss."""
_COMPARED = 2000
"""Two columns are first compared on this many rows, which is enough to tell most pairs apart."""


class _AutoColumn(NamedTuple):
    """The main effects of one expression, and its values as ranks or codes, with NaN for gaps."""

    effects: list[MainEffect]
    codes: Floats
    is_factor: bool

    @property
    def worth(self) -> tuple[int, float]:
        """A sort key: of two equivalent columns, keep that with fewer gaps, then more values."""
        return int(np.isfinite(self.codes).sum()), float(np.nanmax(self.codes, initial=0))


def main_effects(
    call: AutoCall,
    data: Any,
    context: Mapping[str, Any],
    points: Sequence[str],
    options: ModelOptions,
) -> list[MainEffect]:
    """The main effects to consider. Their functions are zero in rows without a value or weight."""
    all_columns = [_read(e, call, data, context, points, options) for e in call.expressions]
    kept: list[_AutoColumn] = []
    for column in sorted(all_columns, key=lambda column: column.worth, reverse=True):
        if column.effects and not any(_repeats(column, other) for other in kept):
            kept.append(column)
    return [
        effect
        for column in all_columns
        if any(column is k for k in kept)
        for effect in column.effects
    ]


def _read(
    expression: Expression,
    call: AutoCall,
    data: Any,
    context: Mapping[str, Any],
    points: Sequence[str],
    options: ModelOptions,
) -> _AutoColumn:
    def counted(rows: int) -> Flags:
        given = per_row("weights", options.weights, data, rows)
        return np.ones(rows, bool) if given is None else given != 0

    if (name := expression.column) is not None and name in points:
        column = columns.lookup(data, [name])[name]
        places = coordinates(name, column, system_for(name, column))
        present = np.isfinite(places).all(axis=1) & counted(len(places))
        surface = candidates.of_points(expression, places[present])
        return _AutoColumn([_on_all_rows(surface, present)], np.full(len(places), np.nan), False)
    names = columns.column_names(data)
    read = [variable for variable in expression.variables() if columns.has(variable, names)]
    table = columns.take(data, read or [expression.label])
    has_weight = counted(len(table))
    table, present = columns.complete_rows(table, has_weight)
    codes, share = np.full(len(present), np.nan), present.sum() / max(has_weight.sum(), 1)
    if not share:
        return _AutoColumn([], codes, False)
    if call.is_wildcard and options.missing == "drop" and share < 1 / 2:
        warn(f"auto(.) leaves out {expression.text}, of which most is missing. To use it, name it.")
        return _AutoColumn([], codes, False)
    values = Evaluator(context)(expression, table)
    column = pd.Series(getattr(values, "__wrapped__", values))
    if call.is_wildcard and _numbers_the_rows(expression, column):
        return _AutoColumn([], codes, False)
    effects, distinct = candidates.of_column(expression, values), column.nunique()
    if not effects and distinct > 1:
        warn(
            f"auto leaves out {expression.text}: it is text with nearly a level per row. If it "
            f"holds dates or numbers, convert it; if it is a label, write "
            f"auto(. - {expression.text})."
        )
    if distinct == 1 and share < 1 and options.missing == "model":  # Only its gaps can tell.
        effects = [
            MainEffect(expression.text, expression, expression, np.zeros((len(table), 1)), 1)
        ]
    is_factor = column.dtype.kind in "Ob" or expression.function == "C"
    plain = column if is_factor else as_numbers(expression.label, column)
    codes[present] = pd.factorize(plain, sort=not is_factor)[0]
    return _AutoColumn([_on_all_rows(effect, present) for effect in effects], codes, is_factor)


def _on_all_rows(effect: MainEffect, present: Flags) -> MainEffect:
    functions = np.zeros((len(present), effect.functions.shape[1]))
    functions[present] = effect.functions - effect.functions.mean(axis=0)
    return effect._replace(functions=functions)


def _numbers_the_rows(expression: Expression, column: pd.Series) -> bool:
    """Whether a column is named like a row label, and holds whole numbers that never repeat.

    In a sorted table such a column predicts the response, but it means nothing in new data.
    """
    is_named = _ROW_LABEL.fullmatch(expression.column or "") and column.dtype.kind in "iuf"
    return bool(is_named and column.is_unique and not np.any(column % 1))


def _repeats(column: _AutoColumn, other: _AutoColumn) -> bool:
    """Whether a column adds nothing to another: one quantity in two units, or under two labels.

    Two measurements of one quantity put no two rows in opposite orders, however they were rounded.
    """
    present, sizes = ~np.isnan(column.codes), (column.worth[1] + 1, other.worth[1] + 1)
    if sizes[0] < 2 or np.isnan(other.codes[present]).any():
        return False
    column_codes, other_codes = column.codes[present], other.codes[present]
    if column.is_factor or other.is_factor or min(sizes) < _MANY_VALUES:
        is_alike = sizes[0] == sizes[1] and (column.is_factor == other.is_factor or sizes[0] == 2)
        return bool(is_alike and len(np.unique(column_codes + 1j * other_codes)) == sizes[0])
    return all(
        any(_is_concordant(sign * column_codes[rows], other_codes[rows]) for sign in (1, -1))
        for rows in (slice(_COMPARED), slice(None))
    )


def _is_concordant(first: Floats, second: Floats) -> bool:
    return bool(np.all(np.diff(first[np.lexsort([first, second])]) >= 0))
