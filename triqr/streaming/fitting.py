"""Fit a surveyed model to all its partitions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from triqr._core.choices import Noncrossing
from triqr.formula.readers import ModelData
from triqr.formula.specification import Specification
from triqr.linalg.design import Design
from triqr.model.columns import ColumnMap
from triqr.model.estimate import Estimate
from triqr.model.exact import assemble
from triqr.model.model import Model
from triqr.model.pseudo_design import at_zero, pseudo_design
from triqr.selection.options import Selection
from triqr.solver.problem import Problem
from triqr.streaming.partitions import Partitions, lazily, solve_partitions, weighted_block
from triqr.streaming.survey import Source, on_partition, survey


def fit_table(
    specification: Specification, table: Any, taus: Sequence[float], noncrossing: Noncrossing
) -> tuple[ModelData, list[Selection]]:
    """Fit a Dask DataFrame at each tau."""
    if noncrossing == "joint":
        raise ValueError("noncrossing='joint' needs the rows in memory. Use noncrossing='sort'.")
    data, lams, source = survey(specification, table)
    return data, [Selection(fit_partitions(data, source, tau, lams)) for tau in taus]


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
    blocks = lazily(
        source.tables, _block, model_data.reader, model, columns, source.weights, tau, shift
    )
    held, solution = solve_partitions(
        Partitions(blocks, source.rows), sample.take(weighted), model.settings
    )
    near = held.design.observations
    edges = np.r_[np.zeros(near, bool), design.edges[weighted]]
    zero = at_zero(held, solution, model.spread, edges, source.rows)
    dual, flags = np.zeros(len(sample.y)), np.zeros(len(sample.y), bool)
    dual[weighted], flags[weighted] = solution.dual[near:], zero[near:]
    (share,) = design.split(replace(solution, dual=dual), flags)
    found = assemble(model, tau, lams, columns, share, columns.expand(share.coef, shift), solution)
    whole = replace(
        found.solution, objective=solution.objective, residuals=np.zeros(0), dual=np.zeros(0)
    )
    return replace(
        found,
        objective=solution.objective,
        fidelity=solution.objective - (found.objective - found.fidelity),
        interpolated=zero[:near],
        solution=whole,
    )


def _block(
    table: pd.DataFrame,
    index: int,
    reader: Any,
    model: Model,
    columns: ColumnMap,
    weights: str | None,
    tau: float,
    shift: float,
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
    own = table[weights].to_numpy(np.float64) if weights else local.weights
    return weighted_block(matrix, local.y - shift, tau, own)
