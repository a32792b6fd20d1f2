"""Evaluate a parsed formula on tables."""

import builtins
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from scipy import sparse

from triqr._core.advice import either
from triqr._core.arrays import Flags, Floats, Matrix
from triqr._core.caching import cached_property
from triqr._core.quoting import spelt
from triqr._core.series import as_numbers, check_zones, is_date, require_alike
from triqr._core.warning import warn
from triqr.formula import columns, places, surv
from triqr.formula.evaluation import PREDEFINED, Evaluator
from triqr.formula.expression import Expression
from triqr.formula.gaps import Filled, Gaps
from triqr.formula.levels import (
    is_categorical,
    is_measurement,
    is_slope,
    level_codes,
    warn_if_renamed,
)
from triqr.formula.linear import LinearPart
from triqr.formula.parsing import Pair, Parsed, Smooth
from triqr.formula.readers import Reader
from triqr.geo.systems import System
from triqr.model.grouping import Link
from triqr.model.model import LASSO, Input
from triqr.model.prediction import Reading
from triqr.model.ranges import Ranges
from triqr.terms.axis import Axis
from triqr.terms.gap import LEVELS

_OURS = {
    "s": "qss(x) for s(x), qss(x, y) for s(x, y), qss(x, period=12) for bs='cc', and re(g) for "
    "bs='re'; by= carries over, and k= is not needed",
    "te": "qss(x) * qss(y)",
    "ti": "qss(x):qss(y)",
    "auto": "auto(...) in the formula of rqss, as a term of its own",
    "factor": "C(...)",
    "ln": "log(...)",
    "ns": "cr(x, df=4, constraints='center') for R's ns(x, 4), or qss(x) for a penalized curve",
}
_FEW_LEVELS = 10  # Doses such as 0.5, 1 and 2 may well be levels.
_FEWEST_GAPS = 10
"""With so many gaps in its factor, a ``by=`` term has a level for them."""
_LONE_ROWS = 4  # A numbering gives every lone row the same number, which two rows already show.


class FormulaReader(Reader):
    """A formula, with what it learned from the rows that it was fitted to.

    `context` holds the caller's variables. Only those that the formula's expressions name are kept.
    """

    def __init__(
        self,
        parsed: Parsed,
        names: Sequence[str],
        context: Mapping[str, Any],
        system: System | None = None,
    ) -> None:
        super().__init__(parsed.text, surv.response_label(parsed.response))
        self.parsed, self.points, self.system = parsed, parsed.points, system
        names = [*names, *(n for column in self.points for n in places.coordinate_names(column))]
        self.context: dict[str, Any] = {}
        self.needed = self._resolve(list(parsed.covariates()), names, context)
        self.required = self._resolve([parsed.response], names, context)
        """The columns of the response."""
        self.columns = list(dict.fromkeys(self.required + self.needed))
        self.optional = parsed.only_in_random_terms()
        self._names_at_fit = set(names)
        self._is_rowwise: dict[str, bool] = {}
        self.evaluator = Evaluator(self.context, parsed.wraps)
        self.linear = LinearPart(parsed, self.evaluator)
        self.levels: dict[str, list[Any]] = {}
        self.gaps: Gaps | None = None
        """None if rows with a gap are left out."""

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        return _relearn, (self.parsed, self.context, self.table, self.system, self.gaps)

    def learn(self, table: pd.DataFrame, gaps: Gaps | None = None) -> tuple[Floats, list[Input]]:
        """The response and inputs of the training rows, in which any `gaps` have been filled."""
        self.table, self.gaps = table, gaps
        self.parsed = self.parsed.settled(self._varies(call) for call in self.parsed.calls)
        return self.observe(table, gaps.rows if gaps else {})

    def learn_gaps(self, table: pd.DataFrame) -> tuple[Floats, list[Input]]:
        """The same for rows that have a response, and may lack any covariate."""
        responses = columns.complete_rows(table[self.required])[0]
        y = self._responses(responses)
        gaps = Gaps.learn(table[self.needed], y, self.parsed)
        return self.learn(gaps.fill(table).table, gaps)

    def given_table(self) -> pd.DataFrame:
        """The training rows with their gaps."""
        return self.gaps.reopened(self.table) if self.gaps else self.table

    def completed(self, table: pd.DataFrame) -> Filled:
        return (
            self.gaps.fill(table) if self.gaps else Filled(columns.complete_rows(table)[0], {}, {})
        )

    def observe(
        self, table: pd.DataFrame, gaps: Mapping[str, Flags] = {}
    ) -> tuple[Floats, list[Input]]:
        y = self._responses(table)
        inputs = self.inputs(table, gaps)
        for call in self.parsed.offsets:
            self._require_finite([call.text], self._numbers(call, table)[:, None], table)
        self._require_finite([self.response], y[:, None], table)
        self._require_finite(self.linear.names, inputs[0].values, table)
        for item in inputs[1:]:
            rows = table if item.rows is None else table.iloc[item.rows]
            self._require_finite([axis.label for axis in self.axes[item.group]], item.values, rows)
        return y, inputs

    def read(self, data: Any) -> Reading:
        reading, unknown = self._read(data)
        if unknown:
            warn(
                f"{', '.join(unknown)}: {len(reading.unknown[0]) if reading.unknown else 0:,} rows "
                "have a gap where the fitted rows had none, or a level that they lacked. Those get "
                "the term's average, and a distribution is wider there."
            )
        return reading

    def read_needed(self, table: Any) -> Reading:
        return self._read(places.Projected(table.items()))[0]

    def _read(self, data: Any) -> tuple[Reading, list[str]]:
        """The reading, and the columns in which it has values that the fit knows nothing of."""
        rows = None if self.system else columns.complete_as_given(data, self.needed)
        if rows is not None and (not self.gaps or self.gaps.has_no_new_level(rows)):
            return self._reading(rows, np.ones(len(rows), bool), {}), []
        table = self._take_known(data, self.needed)
        if not self.gaps:
            return self._reading(*columns.complete_rows(table), {}), []
        filled = self.gaps.fill(table)
        reading = self._reading(filled.table, np.ones(len(table), bool), filled.gaps)
        if filled.unknown:
            unknown, (copies, gaps, _) = self.gaps.with_stand_ins(filled)
            theirs = Reading(self.inputs(copies, gaps), np.ones(len(copies), bool))
            reading = reading._replace(unknown=(unknown, theirs))
        return reading, list(filled.unknown)

    def _reading(self, table: Any, complete: Flags, gaps: Mapping[str, Flags]) -> Reading:
        rows = columns.CompleteRows(dict(table.items()), len(table))
        self._require_alike(rows)
        if self.parsed.wraps:
            rows |= {
                name: own.astype(np.int64) for name, own in rows.items() if own.dtype.kind == "u"
            }
        if culprit := self.aggregate(self.parsed.covariates()):
            warn(
                f"{culprit} depends on other rows, so it means something else on new data. Use "
                "center() or scale(), which keep what they learned, or compute it as a column."
            )
        return Reading(self.inputs(rows, gaps), complete, self.offsets(rows))

    def read_observed(self, data: Any) -> tuple[Floats, pd.DataFrame]:
        given = surv.with_open_ends(self.parsed.response, self._take_known(data, self.columns))
        table, complete = columns.complete_rows(given[self.required] if self.gaps else given)
        self._require_alike(table)
        y = np.full(len(complete), np.nan)
        y[complete] = self._responses(table)
        if self.gaps:
            filled = self.gaps.fill(given[complete].reset_index(drop=True))
            table = filled.table.assign(
                **{k: filled.table[k].mask(v) for k, v in (filled.gaps | filled.unknown).items()}
            )
        return y, self._as_fitted(table).set_axis(np.flatnonzero(complete)).reindex(given.index)

    def take(self, data: Any) -> pd.DataFrame:
        return surv.with_open_ends(self.parsed.response, super().take(data))

    def ranges(self, data: Any = None) -> Ranges | None:
        if not surv.is_censored(response := self.parsed.response):
            return None
        given = self.table if data is None else columns.take(data, self.required)
        table, complete = columns.complete_rows(surv.with_open_ends(response, given[self.required]))
        ends = np.full((len(complete), 2), np.nan)
        ends[complete] = self.evaluator(response, table)
        return found if (found := Ranges(*ends.T)).is_censored.any() else None

    def _responses(self, table: pd.DataFrame) -> Floats:
        """Of a censored one, what was recorded."""
        if surv.is_censored(self.parsed.response):
            return Ranges(*self.evaluator(self.parsed.response, table).T).recorded
        return as_numbers(self.response, self._evaluate(self.parsed.response, table))

    def needed_of(self, data: Any) -> pd.DataFrame:
        return self._take_known(data, self.needed)

    def covariates(self, inputs: list[Input]) -> pd.DataFrame:
        return self._as_fitted(self.given_table())

    def absent_from(self, data: Any) -> set[str]:
        names = columns.column_names(data) if self.optional else []
        absent = {name for name in self.optional if not columns.has(name, names)}
        for name in sorted(absent):
            unread = [n for n in names if n not in self._names_at_fit and names.count(n) == 1]
            warn_if_renamed(name, self.table[name], columns.lookup(data, unread))
        return absent

    def _take_known(self, data: Any, wanted: list[str]) -> pd.DataFrame:
        absent = self.absent_from(data)
        wanted = [name for name in wanted if name not in absent]
        return places.take(data, wanted, self.points, self.system)

    def _require_alike(self, table: Any) -> None:
        for name, column in table.items():
            if (fitted := self._fitted_columns[name]).dtype.kind != "O":
                require_alike(name, is_date(fitted), column)
                check_zones(name, fitted, column)

    @cached_property
    def _fitted_columns(self) -> dict[Any, pd.Series]:
        return dict(self.table.items())

    def _as_fitted(self, table: pd.DataFrame) -> pd.DataFrame:
        """The needed columns, with the factors as categoricals."""
        factors = self.parsed.categorical() | {
            n for n, c in self.table.items() if c.dtype.kind in "Ob"
        }
        names = [name for name in self.needed if name in table]
        return table[names].astype(dict.fromkeys(factors & set(names), "category"))

    def inputs(self, table: Any, gaps: Mapping[str, Flags]) -> list[Input]:
        """The values of the linear part, of each smooth term or its levels, and of the `gaps`."""
        inputs = [Input("linear", LASSO, self.linear.build(table))]
        for smooth in self.parsed.smooths:
            inputs += self._smooth_inputs(smooth, table, gaps)
        for name, column in self._gap_terms.items():
            self.axes.setdefault(name, (Axis(column, levels=pd.Index(LEVELS)),))
            inputs.append(Input(name, name, np.zeros((len(table), 1)) + np.c_[gaps.get(column, 0)]))
        return inputs

    @property
    def _gap_terms(self) -> dict[str, str]:
        """The column of each `GapEffect`, by its name."""
        return {f"missing({spelt(name)})": name for name in self.gaps.effects} if self.gaps else {}

    def gap_counts(self) -> dict[str, int]:
        return {k: self.gaps.counts[v] for k, v in self._gap_terms.items()} if self.gaps else {}

    def has_gap(self, term: str) -> Flags | bool:
        smooths = [smooth for smooth in self.parsed.smooths if smooth.name == term]
        names = self.linear.sources(term) if term in self.linear.terms else set()
        names |= _variables(p for own in smooths for call in own.calls for p in call.arguments)
        return _any_gap(self.gaps.rows if self.gaps else {}, names)

    def offsets(self, table: Any = None) -> Floats | float:
        table = self.table if table is None else table
        return sum((self._numbers(call, table) for call in self.parsed.offsets), 0.0)

    def _numbers(self, expression: Expression, table: Any) -> Floats:
        return as_numbers(expression.text, self._evaluate(expression, table))

    @property
    def linear_terms(self) -> dict[str, slice]:
        return self.linear.terms

    def aggregate(self, expressions: Iterable[Expression]) -> str | None:
        """The first expression, such as ``x - x.mean()``, whose value depends on other rows."""
        for expression in expressions:
            if expression.column is None and expression.text not in self._is_rowwise:
                self._is_rowwise[expression.text] = self._agrees_on_parts(expression)
            if not self._is_rowwise.get(expression.text, True):
                return expression.text
        return None

    def _agrees_on_parts(self, expression: Expression) -> bool:
        """Evaluate it on the training rows: together, in halves, and some of them alone."""

        def on(rows: Any) -> pd.DataFrame:
            values = self.evaluator(expression, self.table.iloc[rows].reset_index(drop=True))
            values = getattr(values, "__wrapped__", values)
            return pd.DataFrame(values if isinstance(values, dict) else np.asarray(values))

        try:
            whole = on(slice(None))
            lone = np.flatnonzero(~whole.duplicated())[:_LONE_ROWS, None]
            for rows in (*np.array_split(np.arange(len(whole)), 2), *lone):
                together = whole.iloc[rows].reset_index(drop=True)
                pd.testing.assert_frame_equal(
                    together, on(rows), check_dtype=False, check_exact=False, rtol=1e-9, atol=0
                )
        except AssertionError:
            return False
        except (ValueError, IndexError):  # It needs more rows than these, which shows nothing.
            pass
        return True

    @property
    def learns_from_rows(self) -> bool:
        parts = self.parsed.response, *self.parsed.covariates()
        return any(self.evaluator.states.values()) or bool(self.aggregate(parts))

    def dates(self) -> Link | None:
        whole = (name for name in self.needed if not (self.gaps and name in self.gaps.counts))
        name = next((name for name in whole if is_date(self.table[name])), None)
        return Link(name, as_numbers(name, self.table[name]), True) if name else None

    def source(self, term: str) -> pd.Series | None:
        """The training column that a linear term is a function of, if there is just one."""
        names = self.linear.sources(term) & set(self.needed)
        if len(names) != 1:
            return None
        column = self.table[names.pop()]
        if is_categorical(column):
            return column.cat.remove_unused_categories()
        return column.astype("category") if column.name in self.parsed.categorical() else column

    def _varies(self, smooth: Smooth) -> bool:
        """Whether `by` is a number that multiplies the term, and not a factor."""
        if smooth.by is None or smooth.varying is not None:
            return bool(smooth.varying)
        if smooth.by.function in ("numeric", "C"):
            return smooth.by.function == "numeric"
        values = self._evaluate(smooth.by, self.table)
        if not is_measurement(values):
            if smooth.kind.takes_factor and is_slope(
                values, self._evaluate(smooth.arguments[0], self.table)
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

    def _smooth_inputs(
        self, smooth: Smooth | Pair, table: pd.DataFrame, gaps: Mapping[str, Flags]
    ) -> list[Input]:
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
            else self._evaluate(part, table)
            for _, part in parts
        ]
        if name not in self.axes:
            self.axes[name] = tuple(self._axis(*at, v) for at, v in zip(parts, raw, strict=True))
        for (call, _), axis, own in zip(parts, self.axes[name], raw, strict=True):
            if axis.levels is not None and not call.kind.takes_factor:
                level_codes(axis.label, own, axis.levels)
        values = np.column_stack([a.numbers(v) for a, v in zip(self.axes[name], raw, strict=True)])
        if isinstance(smooth, Pair):
            # A product has the mean zero along each margin, which is its value at a gap.
            read = _variables(part for call, part in parts)
            if not (self.gaps and read & set(self.gaps.counts)) or any(
                c.kind.takes_factor for c in smooth.calls
            ):
                return [Input(name, name, values)]
            rows = np.flatnonzero(~(_any_gap(gaps, read) | np.zeros(len(values), bool)))
            return [Input(name, name, values[rows], rows)]
        if smooth.by is None or smooth.varying:
            return [Input(name, name, values)]
        groups = self._evaluate(smooth.by, table)
        if name not in self.levels:
            self.levels[name] = pd.Categorical(groups).categories.tolist()
        codes = level_codes(smooth.by.label, groups, self.levels[name])
        levels, read = self.levels[name], _variables([smooth.by])
        if self.gaps and any(self.gaps.counts.get(own, 0) >= _FEWEST_GAPS for own in read):
            codes, levels = (
                np.where(_any_gap(gaps, read), len(levels), codes),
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
        return axis._replace(system=self.system) if call.points else axis

    def _is_absent(self, expression: Expression, table: pd.DataFrame) -> bool:
        return any(name in self.optional and name not in table for name in expression.variables())

    def _evaluate(self, expression: Expression, table: pd.DataFrame) -> Any:
        known = table.evaluated if isinstance(table, columns.CompleteRows) else {}
        if expression.text not in known:
            known[expression.text] = self.evaluator(expression, table)
        values = getattr(known[expression.text], "__wrapped__", known[expression.text])
        if np.shape(values) != (len(table),):
            raise ValueError(
                f"{expression.text} must give one value per row; got shape {np.shape(values)}. "
                "Options of qss need their names, as in qss(x, lam=1)."
            )
        return values

    def _require_finite(self, labels: Sequence[str], values: Matrix, table: pd.DataFrame) -> None:
        if np.isfinite(values.data if sparse.issparse(values) else values).all():
            return
        entries = sparse.coo_array(values)
        first = np.isfinite(entries.data).argmin()
        label, row = labels[entries.col[first]], table.iloc[[entries.row[first]]]
        remedy = "Drop such rows, or change the transform (a log needs positive values)."
        parts = self.parsed.response, *self.parsed.covariates()
        if np.isnan(entries.data[first]) and self.aggregate(p for p in parts if p.text in label):
            example = either(python=", such as data['x1'] = data['x'].shift(1)", command_line="")
            remedy = (
                f"It depends on other rows. Compute it as a column first{example}: rows where a "
                "column is missing are left out."
            )
        raise ValueError(
            f"{label} is {entries.data[first]} in the row {row.to_dict('records')[0]}. {remedy}"
        )

    def _resolve(
        self, expressions: list[Expression], names: Sequence[str], context: Mapping[str, Any]
    ) -> list[str]:
        """The columns that the expressions read. Their other names are taken from `context`."""
        found = []
        for expression in expressions:
            for name, called in expression.names():
                if columns.has(name, names) and not called:
                    found.append(name)
                elif expression.column is not None:
                    raise columns.no_such_column(name, names)
                elif name in context and _usable(name, context[name], called):
                    self.context[name] = context[name]
                elif not is_predefined(name):
                    raise _undefined(name) if called else columns.no_such_column(name, names)
        return list(dict.fromkeys(found))


def _variables(expressions: Iterable[Expression]) -> set[str]:
    return {name for expression in expressions for name in expression.variables()}


def _any_gap(gaps: Mapping[str, Flags], names: set[str]) -> Any:
    return np.any([gaps[name] for name in names if name in gaps], axis=0)


def is_predefined(name: str) -> bool:
    """Whether a name means something in every formula."""
    return name in PREDEFINED or hasattr(builtins, name)


def _undefined(function: str) -> ValueError:
    usual = either(
        python="Define or import it.", command_line="Compute it as a column of the file."
    )
    hint = f"Write {_OURS[function]}." if function in _OURS else usual
    return ValueError(f"The formula calls {function}(), which is not defined. {hint}")


def _usable(name: str, value: Any, called: bool) -> bool:
    """Whether a caller's variable can be what the formula means, rather than a namesake."""
    if value is TRANSFORMS.get(name) or isinstance(value, pd.Series | pd.DataFrame):
        return False
    return callable(value) and not is_predefined(name) if called else np.size(value) <= 1000


def _relearn(
    parsed: Parsed,
    context: dict[str, Any],
    table: pd.DataFrame,
    system: System | None = None,
    gaps: Gaps | None = None,
) -> FormulaReader:
    reader = FormulaReader(parsed, list(table.columns), context, system)
    reader.learn(table, gaps)
    return reader
