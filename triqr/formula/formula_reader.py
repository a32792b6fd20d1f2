"""Evaluate a parsed formula on tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from triqr._core.advice import either
from triqr._core.arrays import Flags, Floats, Indices, Matrix
from triqr._core.caching import cached_property
from triqr._core.quoting import spelt
from triqr._core.series import as_numbers, check_zones, is_date, require_alike
from triqr._core.warning import warn
from triqr.formula import columns, places, surv
from triqr.formula.evaluation import Evaluator
from triqr.formula.expression import Expression
from triqr.formula.gaps import Filled, Gaps
from triqr.formula.levels import (
    is_categorical,
    warn_if_renamed,
)
from triqr.formula.linear import LinearPart
from triqr.formula.names import resolve
from triqr.formula.parsing import Parsed
from triqr.formula.readers import Reader
from triqr.formula.review import depends_on_other_rows
from triqr.formula.smooths import SmoothPart, any_gap, one_per_row, variables_of
from triqr.geo.systems import System
from triqr.model.grouping import Link
from triqr.model.model import LASSO, Input
from triqr.model.prediction import Reading
from triqr.model.ranges import Ranges
from triqr.terms.axis import Axis
from triqr.terms.gap import LEVELS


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
        self.needed, in_terms = resolve(parsed.covariates(), names, context)
        self.required, in_response = resolve([parsed.response], names, context)
        self.context = in_terms | in_response
        self.columns = list(dict.fromkeys(self.required + self.needed))
        self.optional = parsed.only_in_random_terms()
        self._names_at_fit = set(names)
        self._is_rowwise: dict[str, bool] = {}
        self.evaluator = Evaluator(self.context, parsed.dialect)
        self.linear = LinearPart(parsed, self.evaluator)
        self.smooths = SmoothPart(self.evaluator, self.axes, self.optional, system)
        self.gaps: Gaps | None = None
        """How gaps in covariates are filled. None if rows with a gap are left out."""

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        return _relearn, (self.parsed, self.context, self.table, self.system, self.gaps)

    def learn(self, table: pd.DataFrame, gaps: Gaps | None = None) -> tuple[Floats, list[Input]]:
        """The response and inputs of the training rows, in which any `gaps` have been filled."""
        self.table, self.gaps = table, gaps
        self.parsed = self.parsed.settled(self.smooths.varies(c, table) for c in self.parsed.calls)
        return self.observe(table, gaps.rows if gaps else {})

    def learn_gaps(self, table: pd.DataFrame) -> tuple[Floats, list[Input]]:
        """Learn how to fill the gaps in covariates, and then `learn` from the filled rows."""
        responses = columns.complete_rows(table[self.required])[0]
        gaps = Gaps.learn(table[self.needed], self._responses(responses), self.parsed)
        filled = gaps.fill(table).table if gaps.counts else columns.complete_rows(table)[0]
        return self.learn(filled, gaps)

    def given_table(self) -> pd.DataFrame:
        """The training rows as they were given, with their gaps unfilled."""
        return self.gaps.reopened(self.table) if self.gaps else self.table

    def completed(self, table: pd.DataFrame) -> Filled:
        """Rows that the model can use, in plain types and with their gaps filled."""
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
        """The reading, and the names of the columns that have an unexpected gap or a new level."""
        data = self.as_table(data, self.needed)
        rows = None if self.system else columns.complete_as_given(data, self.needed)
        if rows is not None and (not self.gaps or self.gaps.has_no_new_level(rows)):
            return self._reading(rows, np.ones(len(rows), bool), {}), []
        table = self._take_known(data, self.needed)
        if not self.gaps:
            return self._reading(*columns.complete_rows(table), {}), []
        filled = self.gaps.fill(table)
        reading = self._reading(filled.table, np.ones(len(table), bool), filled.gaps)
        if filled.unknown:
            reading = reading._replace(unknown=self._with_stand_ins(filled, filled.unknown))
        if shares := self.gaps.unlearned(filled):
            rare, copies = self._with_stand_ins(filled, {k: v > 0 for k, v in shares.items()})
            reading = reading._replace(rare=(rare, copies, np.max([*shares.values()], 0)[rare]))
        return reading, list(filled.unknown)

    def _with_stand_ins(
        self, filled: Filled, cells: Mapping[str, Flags]
    ) -> tuple[Indices, Reading]:
        assert self.gaps
        rows, (copies, gaps, _) = self.gaps.with_stand_ins(filled, cells)
        return rows, Reading(self.inputs(copies, gaps), np.ones(len(copies), bool))

    def _reading(self, table: Any, complete: Flags, gaps: Mapping[str, Flags]) -> Reading:
        plain = {name: self.parsed.dialect.column(column) for name, column in table.items()}
        self._require_alike(rows := columns.CompleteRows(plain, len(table)))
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
        table = places.take(
            self.as_table(data, self.columns), self.columns, self.points, self.system
        )
        return surv.with_open_ends(self.parsed.response, table)

    def as_table(self, data: Any, wanted: list[str]) -> Any:
        """The user's data as a table that has the `wanted` columns under the formula's names."""
        return data

    def ranges(self, data: Any = None) -> Ranges | None:
        if not surv.is_censored(response := self.parsed.response):
            return None
        given = self.table if data is None else columns.take(data, self.required)
        table, complete = columns.complete_rows(surv.with_open_ends(response, given[self.required]))
        ends = np.full((len(complete), 2), np.nan)
        ends[complete] = self.evaluator(response, table)
        return ranges if (ranges := Ranges(*ends.T)).is_censored.any() else None

    def _responses(self, table: pd.DataFrame) -> Floats:
        """The response of each row. A censored row gives its `Ranges.recorded` value."""
        if surv.is_censored(self.parsed.response):
            return Ranges(*self.evaluator(self.parsed.response, table).T).recorded
        return as_numbers(self.response, one_per_row(self.evaluator, self.parsed.response, table))

    def needed_of(self, data: Any) -> pd.DataFrame:
        return self._take_known(data, self.needed)

    def covariates(self) -> pd.DataFrame:
        return self._as_fitted(self.given_table())

    def absent_from(self, data: Any) -> set[str]:
        names = columns.column_names(data) if self.optional else []
        absent = {name for name in self.optional if not columns.has(name, names)}
        for name in sorted(absent):
            unread = [n for n in names if n not in self._names_at_fit and names.count(n) == 1]
            warn_if_renamed(name, self.table[name], columns.lookup(data, unread))
        return absent

    def _take_known(self, data: Any, wanted: list[str]) -> pd.DataFrame:
        absent = self.absent_from(data := self.as_table(data, wanted))
        wanted = [name for name in wanted if name not in absent]
        return places.take(data, wanted, self.points, self.system)

    def _require_alike(self, table: Any) -> None:
        """Check that new columns agree with the fitted ones in holding dates, and in time zone."""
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
            inputs += self.smooths.inputs(
                smooth, table, gaps, self.gaps.counts if self.gaps else {}
            )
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

    def columns_of(self, term: str) -> set[str]:
        if term in self.linear.terms:
            return self.linear.sources(term)
        calls = [call for s in self.parsed.smooths if s.name == term for call in s.calls]
        return variables_of(part for call in calls for part in (*call.arguments, call.by) if part)

    def has_gap(self, term: str) -> Flags | bool:
        return any_gap(self.gaps.rows if self.gaps else {}, self.columns_of(term))

    def offsets(self, table: Any = None) -> Floats | float:
        table = self.table if table is None else table
        return sum((self._numbers(call, table) for call in self.parsed.offsets), 0.0)

    def _numbers(self, expression: Expression, table: Any) -> Floats:
        return as_numbers(expression.text, one_per_row(self.evaluator, expression, table))

    @property
    def linear_terms(self) -> dict[str, slice]:
        return self.linear.terms

    def aggregate(self, expressions: Iterable[Expression]) -> str | None:
        """The first expression, such as ``x - x.mean()``, whose value depends on other rows."""
        for expression in expressions:
            if expression.column is None and expression.text not in self._is_rowwise:
                self._is_rowwise[expression.text] = not depends_on_other_rows(
                    self.evaluator, expression, self.table
                )
            if not self._is_rowwise.get(expression.text, True):
                return expression.text
        return None

    @property
    def learns_from_rows(self) -> bool:
        parts = self.parsed.response, *self.parsed.covariates()
        return any(self.evaluator.states.values()) or bool(self.aggregate(parts))

    def dates(self) -> Link | None:
        without_gaps = (
            name for name in self.needed if not (self.gaps and name in self.gaps.counts)
        )
        name = next((name for name in without_gaps if is_date(self.table[name])), None)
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


def _relearn(
    parsed: Parsed,
    context: dict[str, Any],
    table: pd.DataFrame,
    system: System | None = None,
    gaps: Gaps | None = None,
) -> FormulaReader:
    """Rebuild a pickled reader by learning from its training rows again."""
    reader = FormulaReader(parsed, list(table.columns), context, system)
    reader.learn(table, gaps)
    return reader
