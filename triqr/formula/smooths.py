"""The covariates of a formula's smooth terms."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from triqr._core.arrays import Flags
from triqr._core.warning import warn
from triqr.formula import columns
from triqr.formula.evaluation import Evaluator
from triqr.formula.expression import Expression
from triqr.formula.levels import (
    is_measurement,
    is_slope,
    level_codes,
)
from triqr.formula.parsing import Pair, Smooth
from triqr.geo.systems import System
from triqr.model.model import Input
from triqr.terms.axis import Axis

_FEW_LEVELS = 10
"""A fractional ``by=`` column with at most this many values is a factor, as doses 0.5, 1 and 2
are."""
_FEWEST_GAPS = 10
"""A ``by=`` term gets a level "(missing)" if its factor had at least this many training gaps."""


class SmoothPart:
    """Learns each term's `axes`, and the levels of any ``by=``, from the first table."""

    def __init__(
        self,
        evaluator: Evaluator,
        axes: dict[str, tuple[Axis, ...]],
        optional: set[str],
        system: System | None,
    ) -> None:
        self._evaluator, self._axes, self._optional, self._system = (
            evaluator,
            axes,
            optional,
            system,
        )
        self.levels: dict[str, list[Any]] = {}

    def varies(self, smooth: Smooth, table: pd.DataFrame) -> bool:
        """Whether `by` is a number that multiplies the term, and not a factor."""
        if smooth.by is None or smooth.varying is not None:
            return bool(smooth.varying)
        if smooth.by.function in ("numeric", "C"):
            return smooth.by.function == "numeric"
        values = one_per_row(self._evaluator, smooth.by, table)
        if not is_measurement(values):
            if smooth.kind.takes_factor and is_slope(
                values, one_per_row(self._evaluator, smooth.arguments[0], table)
            ):
                by = smooth.by.text
                warn(
                    f"{by} holds whole numbers, so {smooth.name} takes it as a factor, with "
                    f"effects at each value. For random slopes write by=numeric({by}); to keep the "
                    f"factor, by=C({by})."
                )
            return False
        if (count := len(np.unique(values))) <= _FEW_LEVELS:
            warn(
                f"{smooth.by.label} has {count} values, so by= takes it as a factor. To say which "
                f"you mean, write by=C({smooth.by.text}) or by=numeric({smooth.by.text})."
            )
        return count > _FEW_LEVELS

    def inputs(
        self,
        smooth: Smooth | Pair,
        table: pd.DataFrame,
        gaps: Mapping[str, Flags],
        counts: Mapping[str, int],
    ) -> list[Input]:
        """A term's input, or one per ``by=`` level. `counts` are the training gaps per column."""
        name = smooth.name
        parts = [
            (call, part)
            for call in smooth.calls
            for part in (*call.arguments, call.by if call.varying else None)
            if part
        ]
        raw = [
            np.full(len(table), None)
            if self._is_absent(part, table)
            else one_per_row(self._evaluator, part, table)
            for _, part in parts
        ]
        if name not in self._axes:
            self._axes[name] = tuple(self._axis(*at, v) for at, v in zip(parts, raw, strict=True))
        for (call, _), axis, raw_values in zip(parts, self._axes[name], raw, strict=True):
            if axis.levels is not None and not call.kind.takes_factor:
                level_codes(axis.label, raw_values, axis.levels)
        values = np.column_stack([a.numbers(v) for a, v in zip(self._axes[name], raw, strict=True)])
        if isinstance(smooth, Pair):
            # A product averages zero along each margin, so rows with a gap are left out of it.
            read = variables_of(part for call, part in parts)
            if not read & set(counts) or any(c.kind.takes_factor for c in smooth.calls):
                return [Input(name, name, values)]
            rows = np.flatnonzero(~(any_gap(gaps, read) | np.zeros(len(values), bool)))
            return [Input(name, name, values[rows], rows)]
        if smooth.by is None or smooth.varying:
            return [Input(name, name, values)]
        groups = one_per_row(self._evaluator, smooth.by, table)
        if name not in self.levels:
            self.levels[name] = pd.Categorical(groups).categories.tolist()
        codes = level_codes(smooth.by.label, groups, self.levels[name])
        levels, read = self.levels[name], variables_of([smooth.by])
        if any(counts.get(column, 0) >= _FEWEST_GAPS for column in read):
            codes, levels = (
                np.where(any_gap(gaps, read), len(levels), codes),
                [*levels, "(missing)"],
            )
        members = [np.flatnonzero(codes == code) for code in range(len(levels))]
        return [
            Input(f"{name}[{level}]", name, values[rows], rows)
            for level, rows in zip(levels, members, strict=True)
        ]

    def _axis(self, call: Smooth, part: Expression, values: Any) -> Axis:
        """The axis of one of a call's covariates, from its values on the training rows."""
        if part is call.by:
            return Axis.of(part.label, values, call.qualifiers)
        is_factor = part.function == "C" or values.dtype.kind in "OUb"
        if call.kind.takes_factor or (is_factor and not call.kind.function):
            return Axis(part.label, levels=pd.Categorical(values).categories)
        axis = Axis.of(part.label, values, call.qualifiers)
        return axis._replace(system=self._system) if call.points else axis

    def _is_absent(self, expression: Expression, table: pd.DataFrame) -> bool:
        return any(name in self._optional and name not in table for name in expression.variables())


def one_per_row(evaluator: Evaluator, expression: Expression, table: pd.DataFrame) -> Any:
    """The values of an expression that must be one column."""
    known = table.evaluated if isinstance(table, columns.CompleteRows) else {}
    if expression.text not in known:
        known[expression.text] = evaluator(expression, table)
    values = getattr(known[expression.text], "__wrapped__", known[expression.text])
    if np.shape(values) != (len(table),):
        raise ValueError(
            f"{expression.text} must give one value per row; got shape {np.shape(values)}. "
            "Options of qss need their names, as in qss(x, lam=1)."
        )
    return values


def variables_of(expressions: Iterable[Expression]) -> set[str]:
    """The names that some expressions read."""
    return {name for expression in expressions for name in expression.variables()}


def any_gap(gaps: Mapping[str, Flags], names: set[str]) -> Any:
    """The rows with a gap in any of the columns `names`, or False if `gaps` has none of them."""
    return np.any([gaps[name] for name in names if name in gaps], axis=0)
