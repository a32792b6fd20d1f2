"""Build a model from a formula and a table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..estimation.model import LASSO, Block, Model
from ..estimation.placing import SmoothOptions, as_lambda, place
from ..estimation.selection import Request
from ..reading import Input, Study
from ..solver import Settings
from ..solver.arrays import Flags, Floats
from ..solver.validation import as_floats, as_weights
from ..terms import Linear, Shape
from . import columns
from .constraints import parse_constraints
from .evaluation import Evaluator
from .parsing import Parsed, Smooth, parse
from .reader import FormulaReader

_DENSE_SHARE = 0.3


class Extras(NamedTuple):
    """The arguments of `triqr.rqss` that shape the model, beside its formula and data."""

    weights: Any = None
    constraints: Any = None
    lasso: Any = None
    lasso_terms: Any = None
    settings: Settings = Settings()
    domain: Any = None
    """For the surfaces that name none."""
    weight_type: str | None = None


def build(
    formula: str, data: Any, context: Mapping[str, Any], extras: Extras
) -> tuple[Study, Request]:
    """The model, and what is asked of each lambda."""
    names = columns.column_names(data)
    parsed = _named(parse(formula, names), Evaluator(context))
    reader = FormulaReader(parsed, names, context)
    table = columns.take(data, reader.columns)
    weights = per_row("weights", extras.weights, data, len(table))
    table, used = columns.complete_rows(table, None if weights is None else ~np.isnan(weights))
    if not len(table):
        raise ValueError(
            f"No row has a value in each of {reader.columns}. Check for empty columns."
        )
    weights = as_weights(None if weights is None else np.where(used, weights, 0.0), len(used))[used]
    y, inputs = reader.learn(table)
    linear = linear_block(reader, inputs[0], _penalized(reader, extras))
    request = {} if extras.lasso is None else {LASSO: as_lambda("lasso", extras.lasso)}
    blocks = [linear]
    for smooth in parsed.smooths:
        request[smooth.name], options = _options(smooth, reader, context)
        if len(smooth.arguments) == 2 and options.domain is None:
            options = replace(options, domain=extras.domain)
        _require_groups(smooth, [i for i in inputs if i.group == smooth.name])
        blocks += [_smooth_block(i, options, weights) for i in inputs if i.group == smooth.name]
    constraints = parse_constraints(extras.constraints, reader.linear.names)
    return Study(
        reader,
        Model(blocks, y, weights, constraints, extras.settings, weight_type=extras.weight_type),
        used,
    ), request


def require_linear(formula: str, data: Any, function: str) -> None:
    """Raise if a formula has smooth terms."""
    if smooths := parse(formula, columns.column_names(data)).smooths:
        raise ValueError(f"{function} takes linear terms only. For {smooths[0].name} use rqss.")


def per_row(name: str, value: Any, data: Any, count: int) -> Floats | None:
    """An argument that is a column's name, a number, or an array with one number per row."""
    if value is None:
        return None
    array = as_floats(name, columns.take(data, [value])[value] if isinstance(value, str) else value)
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must have one value per row, shape ({count},); got {array.shape}."
        )
    return np.broadcast_to(array, count)


def linear_block(reader: FormulaReader, item: Input, penalized: Flags) -> Block:
    """The linear part, stored in whichever way is quicker to solve with."""
    values = item.values
    if sparse.issparse(values) and values.nnz > _DENSE_SHARE * np.prod(values.shape):
        values = values.toarray()
    return Block(item.label, LASSO, Linear(reader.linear.names, penalized), values)


def _named(parsed: Parsed, evaluate: Evaluator) -> Parsed:
    """Settle the names of the smooth terms, which depend on their orders."""
    orders = [smooth.options.get("order") for smooth in parsed.smooths]
    parsed = parsed.with_steps(bool(k and np.array_equal(evaluate(k), 0)) for k in orders)
    names = [smooth.name for smooth in parsed.smooths]
    if len(set(names)) < len(names):
        raise ValueError(f"The formula has {max(names, key=names.count)} twice. Keep one of them.")
    return parsed


def _penalized(reader: FormulaReader, extras: Extras) -> Flags:
    names, terms = reader.linear.names, reader.linear_terms
    penalized = np.zeros(len(names), bool)
    if extras.lasso is None:
        if extras.lasso_terms is not None:
            raise ValueError("lasso_terms needs a penalty. Pass lasso=a number, or lasso='auto'.")
        return penalized
    chosen = terms if extras.lasso_terms is None else extras.lasso_terms
    for name in [chosen] if isinstance(chosen, str) else chosen:
        if name not in terms and name not in names:
            raise ValueError(
                f"lasso_terms names {name!r}, which is none of the terms {list(terms)}."
            )
        penalized[terms[name] if name in terms else names.index(name)] = True
    if not penalized.any():
        raise ValueError("The lasso has nothing to act on. Add linear terms, or remove lasso=.")
    return penalized


def _options(
    smooth: Smooth, reader: FormulaReader, context: Mapping[str, Any]
) -> tuple[Any, SmoothOptions]:
    values = {name: Evaluator(context)(option) for name, option in smooth.options.items()}
    if np.ndim(values.get("knots", 0)) == 1 and reader.axes[smooth.name][0].is_date:
        values["knots"] = columns.as_numbers("knots", pd.to_datetime(values["knots"]))
    lam, shape = as_lambda("lam", values.pop("lam", None)), Shape.parse(values.pop("shape", None))
    return lam, SmoothOptions(shape, **values)


def _require_groups(smooth: Smooth, levels: list[Input]) -> None:
    if smooth.by and sum(len(level.values) == 1 for level in levels) > max(len(levels) / 2, 2):
        raise ValueError(
            f"by= takes a factor, but most values of {smooth.by.label} occur once. Group them, or "
            "use a surface in the two variables."
        )


def _smooth_block(item: Input, options: SmoothOptions, weights: Floats) -> Block:
    own = weights if item.rows is None else weights[item.rows]
    if not own.any():
        raise ValueError(f"All rows of {item.label} have the weight zero. Drop those rows.")
    try:
        return place(item.label, item.group, options, item.values, own, item.rows)
    except (ValueError, TypeError) as error:
        if item.label in str(error) and isinstance(error, ValueError):
            raise
        raise ValueError(f"In {item.label}: {error}") from None
