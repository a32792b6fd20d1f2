"""Evaluate a parsed formula on tables."""

import builtins
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.layered_mapping import LayeredMapping
from formulaic.utils.stateful_transforms import stateful_eval
from scipy import sparse

from ..estimation.model import LASSO
from ..reading import Axis, Input, Reading
from ..solver.arrays import Floats, Matrix
from ..solver.solution import warn
from . import columns
from .expression import Expression
from .linear import LinearPart, level_codes
from .parsing import Parsed, Smooth

EXTRA_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "log1p": np.log1p, "pi": np.pi}
_OURS = {"s": "qss", "te": "qss", "factor": "C", "ln": "log"}


class FormulaReader:
    """A formula, with what it learned from the rows that it was fitted to.

    `context` holds the caller's variables. Only those that the formula's expressions name are kept.
    """

    def __init__(self, parsed: Parsed, names: Sequence[str], context: Mapping[str, Any]) -> None:
        self.parsed, self.formula, self.response = parsed, parsed.text, parsed.response.label
        self.context: dict[str, Any] = {}
        self.needed = self._resolve(list(parsed.covariates()), names, context)
        self.columns = list(
            dict.fromkeys(self._resolve([parsed.response], names, context) + self.needed)
        )
        self._is_rowwise: dict[str, bool] = {}
        self._state: dict[str, Any] = {}
        self.linear = LinearPart(parsed, {**EXTRA_FUNCTIONS, **self.context}, self._evaluate)
        self.levels: dict[str, list[Any]] = {}
        self.axes: dict[str, tuple[Axis, ...]] = {}

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        return _relearn, (self.parsed, self.context, self.table)

    def learn(self, table: pd.DataFrame) -> tuple[Floats, list[Input]]:
        """The response and inputs of the complete rows of the training data."""
        self.table = table
        return self.observe(table)

    def observe(self, table: pd.DataFrame) -> tuple[Floats, list[Input]]:
        """The response and inputs of complete rows, which must be finite."""
        y = columns.as_numbers(self.response, self._evaluate(self.parsed.response, table))
        inputs = self.inputs(table)
        _require_finite([self.response], y[:, None], table)
        _require_finite(self.linear.names, inputs[0].values, table)
        for item in inputs[1:]:
            rows = table if item.rows is None else table.iloc[item.rows]
            _require_finite([axis.label for axis in self.axes[item.group]], item.values, rows)
        return y, inputs

    def read(self, data: Any) -> Reading:
        """The inputs for new data."""
        table, complete = columns.complete_rows(columns.take(data, self.needed))
        if culprit := self.aggregate(self.parsed.covariates()):
            warn(
                f"{culprit} depends on other rows, so it means something else on new data. Use "
                "center() or scale(), which keep what they learned, or compute it as a column."
            )
        return Reading(self.inputs(table), complete)

    def inputs(self, table: pd.DataFrame) -> list[Input]:
        """The values of the linear part, then of each smooth term or each of its levels."""
        inputs = [Input("linear", LASSO, self.linear.build(table))]
        for smooth in self.parsed.smooths:
            inputs += self._smooth_inputs(smooth, table)
        return inputs

    @property
    def linear_terms(self) -> dict[str, slice]:
        """The columns of each linear term but the intercept."""
        return self.linear.terms

    def aggregate(self, expressions: Iterable[Expression]) -> str | None:
        """The first expression, such as ``x - x.mean()``, whose value depends on other rows."""
        for expression in expressions:
            if expression.column is None and expression.text not in self._is_rowwise:
                self._is_rowwise[expression.text] = self._agrees_on_halves(expression)
            if not self._is_rowwise.get(expression.text, True):
                return expression.text
        return None

    def _agrees_on_halves(self, expression: Expression) -> bool:
        """Evaluate it on some training rows, together and apart."""
        rows, state = self.table.iloc[:: max(1, len(self.table) // 200)], dict[str, Any]()

        def on(table: pd.DataFrame) -> pd.DataFrame:
            values = evaluate(expression, {**self.context, **dict(table.items())}, state)
            values = getattr(values, "__wrapped__", values)
            return pd.DataFrame(values if isinstance(values, dict) else np.asarray(values))

        try:
            whole, half = on(rows), len(rows) // 2
            apart = pd.concat([on(rows[:half]), on(rows[half:])], ignore_index=True)
            pd.testing.assert_frame_equal(whole, apart, check_dtype=False, rtol=1e-9, atol=0)
        except AssertionError:
            return False
        except ValueError:  # It needs more rows than these, which shows nothing.
            pass
        return True

    @property
    def learns_from_rows(self) -> bool:
        """Whether a transform such as ``scale`` or ``mean`` depends on the training rows."""
        parts = self.parsed.response, *self.parsed.covariates()
        return any(self._state.values()) or self.linear.has_state or bool(self.aggregate(parts))

    def source(self, term: str) -> pd.Series | None:
        """The training column that a linear term is a function of, if there is just one."""
        names = self.linear.sources(term) & set(self.needed)
        if len(names) != 1:
            return None
        column = self.table[names.pop()]
        return column.astype("category") if column.name in self.parsed.categorical() else column

    def _smooth_inputs(self, smooth: Smooth, table: pd.DataFrame) -> list[Input]:
        name, raw = smooth.name, [self._evaluate(argument, table) for argument in smooth.arguments]
        axes = tuple(
            Axis(a.label, columns.is_date(v)) for a, v in zip(smooth.arguments, raw, strict=True)
        )
        known = self.axes.setdefault(name, axes)
        values = np.column_stack([axis.numbers(v) for axis, v in zip(known, raw, strict=True)])
        if smooth.by is None:
            return [Input(name, name, values)]
        groups = self._evaluate(smooth.by, table)
        if name not in self.levels:
            self.levels[name] = pd.Categorical(groups).categories.tolist()
        codes = level_codes(smooth.by.label, groups, self.levels[name])
        members = [np.flatnonzero(codes == code) for code in range(len(self.levels[name]))]
        return [
            Input(f"{name}[{level}]", name, values[rows], rows)
            for level, rows in zip(self.levels[name], members, strict=True)
        ]

    def _evaluate(self, expression: Expression, table: pd.DataFrame) -> Any:
        if expression.column is not None:
            return table[expression.column]
        scope = {**self.context, "_context": None}
        values = evaluate(expression, {**scope, **dict(table.items())}, self._state)
        values = getattr(values, "__wrapped__", values)
        if np.shape(values) != (len(table),):
            raise ValueError(
                f"{expression.text} must give one value per row; got shape {np.shape(values)}. "
                "Options of qss need their names, as in qss(x, lam=1)."
            )
        return values

    def _resolve(
        self, expressions: list[Expression], names: Sequence[str], context: Mapping[str, Any]
    ) -> list[str]:
        """The columns that the expressions read. Their other names are taken from `context`."""
        found = []
        for expression in expressions:
            for name, called in expression.names():
                if columns.find(name, names) and not called:
                    found.append(name)
                elif expression.column is not None:
                    raise columns.no_such_column(name, names)
                elif name in context and _usable(name, context[name], called):
                    self.context[name] = context[name]
                elif not is_predefined(name):
                    raise _undefined(name) if called else columns.no_such_column(name, names)
        return list(dict.fromkeys(found))


def evaluate(expression: Expression, scope: Mapping[str, Any], state: dict[str, Any]) -> Any:
    """Evaluate with formulaic's transforms. Those that learn from data keep that in `state`."""
    layers = LayeredMapping(scope, EXTRA_FUNCTIONS, TRANSFORMS)
    try:
        with np.errstate(all="ignore"):
            return stateful_eval(expression.text, layers, None, state, None)
    except Exception as error:
        raise ValueError(f"Cannot evaluate {expression.text}: {error}.") from error


def is_predefined(name: str) -> bool:
    """Whether a name means something in every formula."""
    return name in TRANSFORMS or name in EXTRA_FUNCTIONS or hasattr(builtins, name)


def _undefined(function: str) -> ValueError:
    hint = f"Write {_OURS[function]}(...)." if function in _OURS else "Define or import it."
    return ValueError(f"The formula calls {function}(), which is not defined. {hint}")


def _usable(name: str, value: Any, called: bool) -> bool:
    """Whether a caller's variable can be what the formula means, rather than a namesake."""
    if value is TRANSFORMS.get(name) or isinstance(value, pd.Series | pd.DataFrame):
        return False
    return callable(value) and not is_predefined(name) if called else np.size(value) <= 1000


def _require_finite(labels: Sequence[str], values: Matrix, table: pd.DataFrame) -> None:
    if np.isfinite(values.data if sparse.issparse(values) else values).all():
        return
    entries = sparse.coo_array(values)
    first = np.isfinite(entries.data).argmin()
    row = table.iloc[[entries.row[first]]].to_dict("records")[0]
    raise ValueError(
        f"{labels[entries.col[first]]} is {entries.data[first]} in the row {row}. Drop such rows, "
        "or change the transform (a log needs positive values)."
    )


def _relearn(parsed: Parsed, context: dict[str, Any], table: pd.DataFrame) -> FormulaReader:
    reader = FormulaReader(parsed, list(table.columns), context)
    reader.learn(table)
    return reader
