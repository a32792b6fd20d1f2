"""Fit a surveyed model to all its partitions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from triqr.estimators.exact import assemble
from triqr.formula.model_data import ModelData
from triqr.linalg.design import Design
from triqr.model.columns import ColumnMap
from triqr.model.estimate import Estimate
from triqr.model.model import Model
from triqr.model.pseudo_design import at_zero, pseudo_design
from triqr.solver.problem import Problem
from triqr.streaming.partitions import Partitions, lazily, solve_partitions, weighted_block
from triqr.streaming.survey import Source, on_partition


def fit_partitions(
    model_data: ModelData, source: Source, tau: float, lams: Mapping[str, float]
) -> Estimate:
    """The estimate on all rows. Its `fitted` covers the sample only."""
    model = model_data.model
    design = pseudo_design(
        model,
        tuple(
            block.term.prepared(lams.get(block.group, 0.0) / model.weights.max(), None)
            for block in model.blocks
        ),
    )
    (columns,), count = design.maps, len(model.y)
    shift = model.shift
    sample = design.problem(model, model.y - shift, [tau], [lams])
    weighted = count + np.flatnonzero((sample.upper > sample.lower)[count:])
    blocks = problems(model_data, source, columns, tau)
    reduced, solution = solve_partitions(
        Partitions(blocks, source.rows), sample.take(weighted), model.settings
    )
    near_count = reduced.design.observations
    edges = np.r_[np.zeros(near_count, bool), design.edges[weighted]]
    zero = at_zero(reduced, solution, model.spread, edges, source.rows)
    dual, flags = np.zeros(len(sample.y)), np.zeros(len(sample.y), bool)
    dual[weighted], flags[weighted] = solution.dual[near_count:], zero[near_count:]
    (share,) = design.split(replace(solution, dual=dual), flags)
    estimate = assemble(
        model, tau, lams, columns, share, columns.expand(share.coef, shift), solution
    )
    rowless_solution = replace(
        estimate.solution, objective=solution.objective, residuals=np.zeros(0), dual=np.zeros(0)
    )
    return replace(
        estimate,
        objective=solution.objective,
        fidelity=solution.objective - (estimate.objective - estimate.fidelity),
        interpolated=zero[:near_count],
        solution=rowless_solution,
    )


def problems(data: ModelData, source: Source, columns: ColumnMap, tau: float) -> list[Any]:
    """Each partition's observations as a delayed problem in `columns`, less the model's shift."""
    return lazily(source.tables, _block, data.reader, data.model, columns, source.weights, tau)


def _block(
    table: pd.DataFrame,
    index: int,
    reader: Any,
    model: Model,
    columns: ColumnMap,
    weights: str | None,
    tau: float,
) -> Problem:
    if not len(table):
        return Problem.of(Design(columns.data()[:0]), np.zeros(0), tau)
    local, table = on_partition(reader, model, table)
    blocks = []
    for block, term in zip(local.blocks, columns.terms, strict=True):
        basis, inside = term.evaluate(block.values)
        if not inside.all():
            raise ValueError(
                f"An observation at {block.values[inside.argmin()].tolist()} lies outside the "
                f"mesh or domain of {block.label}. Enlarge it, or drop such rows."
            )
        blocks.append(replace(block, basis=basis))
    matrix = columns.join([block.matrix(len(table)) for block in blocks])
    row_weights = local.weights * (table[weights].to_numpy(np.float64) if weights else 1.0)
    return weighted_block(matrix, local.y - model.shift, tau, row_weights)
