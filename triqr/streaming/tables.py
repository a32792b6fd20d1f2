"""Fit a model to a Dask DataFrame."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from triqr._core.choices import Noncrossing
from triqr.formula.readers import ModelData
from triqr.formula.specification import Specification
from triqr.model.estimators import for_estimator
from triqr.selection.auto import choose
from triqr.selection.options import Selection, SelectionOptions
from triqr.streaming.exact import fit_partitions
from triqr.streaming.smoothing import smooth_partitions
from triqr.streaming.survey import survey


def fit_table(
    specification: Specification,
    table: Any,
    taus: Sequence[float],
    rule: SelectionOptions,
    noncrossing: Noncrossing,
) -> tuple[ModelData, list[Selection]]:
    """Fit a Dask DataFrame at each tau."""
    if noncrossing == "joint":
        raise ValueError("noncrossing='joint' needs the rows in memory. Use noncrossing='sort'.")
    request = specification.request
    given = {name: lam for name, lam in request.items() if isinstance(lam, float)}
    searched = tuple(name for name in request if name not in given)
    if searched and (rule.criterion != "auto" or any(request[name] for name in searched)):
        raise ValueError(
            f"With Dask collections {searched[0]} needs one given lam, or "
            "criterion='auto' and no grid."
        )
    data, source = survey(specification, table)
    if len(data.model.y) >= source.rows:  # The sample is all there is.
        data = replace(data, model=for_estimator(data.model, rule.estimator))
    selections, fitter = [], fit_partitions if rule.estimator == "exact" else smooth_partitions
    for tau in taus:
        chosen = choose(data.model, tau, searched, data.growth) if searched else {}
        lams = {name: (given | chosen)[name] for name in request}
        selections.append(Selection(fitter(data, source, tau, lams), searched=searched))
    return data, selections
