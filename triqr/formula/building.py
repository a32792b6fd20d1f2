"""Build a model from a formula and a table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from inspect import isfunction
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from triqr._core.advice import either
from triqr._core.arrays import Flags, Floats
from triqr._core.checks import as_floats
from triqr._core.labels import aligned, row_labels
from triqr._core.warning import warn
from triqr.formula import columns
from triqr.formula.constraints import parse_constraints
from triqr.formula.evaluation import Evaluator
from triqr.formula.formula_reader import FormulaReader
from triqr.formula.model_data import ModelData
from triqr.formula.parsing import Pair, Parsed, Smooth, parse
from triqr.formula.review import review
from triqr.formula.specification import ModelOptions, Specification, TermCall
from triqr.formula.surv import is_censored
from triqr.geo.points import geometry_columns, system_for
from triqr.geo.systems import System
from triqr.model.model import Input
from triqr.terms.kinds import kinds_of, options_of
from triqr.terms.linear import Linear
from triqr.terms.product.term import Product

_DENSE_SHARE = 0.3
"""A sparse linear design is made dense if more than this share of its entries are nonzero."""


class FormulaSpecification(Specification):
    """A formula, to be fitted to a table whose columns are `names`.

    `points` are the columns that hold geometries. `defaults` are default options, such as ``lam``,
    for every smooth term that accepts them.
    """

    def __init__(
        self,
        formula: str | Parsed,
        names: list[str],
        context: Mapping[str, Any],
        options: ModelOptions,
        points: Sequence[str] = (),
        **defaults: Any,
    ) -> None:
        if not isinstance(formula, Parsed):
            formula = parse(formula, [name for name in names if name not in points])
        parsed = formula.located(points)
        if isfunction(context.get("offset")):  # The caller's offset() is an ordinary function.
            as_terms = ((call,) for call in parsed.offsets)
            parsed = replace(parsed, linear=(*parsed.linear, *as_terms), offsets=())
        _require_plain_offsets(parsed, context, options)
        calls = [_call(smooth, context, defaults) for smooth in parsed.calls]
        self.parsed = parsed.qualified(call.kind.qualifiers(call.options) for call in calls)
        terms = [smooth.name for smooth in self.parsed.smooths]
        if len(set(terms)) < len(terms):
            raise ValueError(
                f"The formula has {max(terms, key=terms.count)} twice. Keep one of them."
            )
        remaining_calls = iter(calls)
        joined = [_joined(s, [next(remaining_calls) for _ in s.calls]) for s in self.parsed.smooths]
        super().__init__(options, dict(zip(terms, joined, strict=True)))
        self._names, self._context = names, context
        reader = self.new_reader()
        self.columns, self.factors = reader.columns, self.parsed.categorical()
        self.is_censored = is_censored(parsed.response)
        self.required = reader.required if options.missing == "model" else reader.columns

    def new_reader(self, system: System | None = None) -> FormulaReader:
        """A reader for this formula that has not yet seen any rows."""
        return FormulaReader(self.parsed, self._names, self._context, system)

    def build(self, data: Any) -> ModelData:
        points = columns.lookup(data, self.parsed.points[:1])
        reader = self.new_reader(system_for(*points.popitem()) if points else None)
        options, table = self.options, reader.take(data)
        weights = per_row("weights", options.weights, data, len(table))
        named, present = self._read_links(data, len(table))
        present = present if weights is None else present & ~np.isnan(weights)
        used = present & columns.has_values(table[self.required])
        self._require_rows(used)
        if options.missing == "model":
            y, inputs = reader.learn_gaps(table[used].reset_index(drop=True))
        else:
            _warn_of_loss(table[present], reader.required)
            y, inputs = reader.learn(columns.complete_rows(table, present)[0])
        table = reader.given_table()
        table = table[reader.needed] if self.is_censored else table
        table = table.rename(columns=reader.labels)
        review(table if weights is None else table[weights[used] != 0], reader.parsed.categorical())
        if sparse.issparse(values := inputs[0].values) and values.nnz > _DENSE_SHARE * np.prod(
            values.shape
        ):
            inputs[0] = inputs[0]._replace(values=values.toarray())
        for smooth in self.parsed.smooths:
            _require_groups(smooth.calls[0], [item for item in inputs if item.group == smooth.name])
        names = reader.linear.names
        linear = Linear(
            names, _penalized(reader, options), parse_constraints(options.constraints, names)
        )
        built = self._assemble(reader, linear, y, inputs, weights, named, used)
        return replace(built, labels=row_labels(data))


def _warn_of_loss(table: pd.DataFrame, responses: list[str]) -> None:
    """Warn if gaps in the covariates cost most of the rows that have a response."""
    kept, is_answered = columns.has_values(table).sum(), columns.has_values(table[responses])
    if 2 * kept < is_answered.sum():
        worst = table[is_answered].isna().sum().idxmax()
        warn(
            f"Only {kept:,} of the {is_answered.sum():,} rows with a response are used, since the "
            f"others have gaps, most of all in {worst}. To use them all, pass "
            f"{either(python='missing=' + repr('model'), command_line='--gaps model')}."
        )


def _require_plain_offsets(
    parsed: Parsed, context: Mapping[str, Any], options: ModelOptions
) -> None:
    others = (part for part in parsed.covariates() if all(part is not o for o in parsed.offsets))
    for part in () if isfunction(context.get("offset")) else others:
        if ("offset", True) in part.names():
            raise ValueError(f"offset(...) must be a term of its own, unlike in {part.text}.")
    if parsed.offsets and options.through is not None:
        raise ValueError("through= does not go with offset(...). Subtract it from the response.")


def _call(smooth: Smooth, context: Mapping[str, Any], defaults: Mapping[str, Any]) -> TermCall:
    """Evaluate a term's options, and choose the kind of term that they ask for."""
    if smooth.kind is Linear:
        return TermCall(Linear, {})
    values = {name: Evaluator(context)(option) for name, option in smooth.options.items()}
    given = {name: value for name, value in values.items() if value is not None}
    kinds = [k for k in kinds_of(smooth.kind.function) if k.arguments == len(smooth.arguments)]
    kind = next(kind for kind in reversed(kinds) if kind.claims(given))
    return TermCall(
        kind, {k: defaults[k] for k in (*options_of(kind), "lam") if k in defaults} | given
    )


def _joined(smooth: Smooth | Pair, calls: list[TermCall]) -> TermCall:
    """Join the calls of a product's two margins into one. A single call is returned as it is."""
    if len(calls) == 1:
        return calls[0]
    labels = [call.covariates for call in smooth.calls]
    labels = labels if len(set(labels)) == 2 else [call.name for call in smooth.calls]
    if len(set(labels)) < 2:
        raise ValueError(f"{smooth.name} multiplies a term by itself. Remove it.")
    return TermCall(Product, {}, dict(zip(labels, calls, strict=True)))


def linear_model(
    function: str, formula: str, data: Any, context: Mapping[str, Any], options: ModelOptions
) -> ModelData:
    """The model of a formula that `function` requires to be linear."""
    require_linear(formula, data, function)
    names, points = columns.column_names(data), geometry_columns(data)
    specification = FormulaSpecification(formula, names, context, options, points)
    if specification.parsed.offsets:
        raise ValueError(f"{function} takes no offset(...). Subtract it from the response.")
    if specification.is_censored:
        raise ValueError(f"{function} takes no Surv(...). Give that response to rq or rqss.")
    return specification.build(data)


def require_linear(formula: str, data: Any, function: str) -> None:
    """Raise if a formula has smooth terms."""
    if smooths := parse(formula, columns.column_names(data)).smooths:
        x = smooths[0].calls[0].arguments[0].text
        remedy = f"For {smooths[0].name} use rqss."
        if function != "rq":  # rqss would ignore the censoring, or give no process.
            remedy = (
                f"For a curve write cr({x}, df=4, constraints='center'), and for levels C({x})."
            )
        raise ValueError(f"{function} takes linear terms only. {remedy}")


def per_row(name: str, value: Any, data: Any, count: int) -> Floats | None:
    """An argument that is a column's name, a number, or an array with one number per row."""
    if value is None:
        return None
    value = aligned(name, value, row_labels(data))
    array = as_floats(name, columns.take(data, [value])[value] if isinstance(value, str) else value)
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must have one value per row, shape ({count},); got {array.shape}."
        )
    return np.broadcast_to(array, count)


def _penalized(reader: FormulaReader, options: ModelOptions) -> Flags:
    """Which linear columns the lasso acts on."""
    names, terms = reader.linear.names, reader.linear_terms
    penalized = np.zeros(len(names), bool)
    if options.lasso is None:
        if options.lasso_terms is not None:
            raise ValueError("lasso_terms needs a penalty. Pass lasso=a number, or lasso='auto'.")
        return penalized
    chosen = terms if options.lasso_terms is None else options.lasso_terms
    for name in [chosen] if isinstance(chosen, str) else chosen:
        if name not in terms and name not in names:
            raise ValueError(
                f"lasso_terms names {name!r}, which is none of the terms {list(terms)}."
            )
        penalized[terms[name] if name in terms else names.index(name)] = True
    if not penalized.any():
        raise ValueError("The lasso has nothing to act on. Add linear terms, or remove lasso=.")
    return penalized


def _require_groups(smooth: Smooth, levels: list[Input]) -> None:
    """Raise if most levels of a ``by=`` factor have a single row."""
    if smooth.by and sum(len(level.values) == 1 for level in levels) > max(len(levels) / 2, 2):
        raise ValueError(
            f"by= takes a factor, but most values of {smooth.by.label} occur once. Group them, or "
            f"write by=numeric({smooth.by.text}) for a coefficient that varies."
        )
