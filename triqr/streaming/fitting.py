"""Fit a surveyed model to all its partitions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..estimation.estimate import Estimate
from ..estimation.fitting import assemble
from ..estimation.layout import Layout
from ..estimation.model import Model
from ..estimation.stack import Stack, at_zero
from ..reading import Study
from ..solver import Design, Problem
from ..solver.lazy import Partitions, lazily, solve_partitions, weighted_block
from ..terms import Surface
from .survey import Source, on_partition


def fit_partitions(study: Study, source: Source, tau: float, lams: Mapping[str, float]) -> Estimate:
    """The estimate on all rows. Its `fitted` covers the sample only."""
    model = study.model
    stack = Stack.of(model, [[block.term for block in model.blocks]])
    (layout,), count = stack.layouts, len(model.y)
    shift = model.shift
    sample = stack.problem(model, model.y - shift, [tau], [lams])
    weighted = count + np.flatnonzero((sample.upper > sample.lower)[count:])
    blocks = lazily(source.tables, _block, study.reader, model, layout, source.weights, tau, shift)
    held, solution = solve_partitions(
        Partitions(blocks, source.rows), sample.take(weighted), model.settings
    )
    near = held.design.observations
    edges = np.r_[np.zeros(near, bool), stack.edges[weighted]]
    zero = at_zero(held, solution, model.spread, edges, source.rows)
    dual, flags = np.zeros(len(sample.y)), np.zeros(len(sample.y), bool)
    dual[weighted], flags[weighted] = solution.dual[near:], zero[near:]
    (share,) = stack.split(replace(solution, dual=dual), flags)
    found = assemble(model, tau, lams, layout, share, layout.expand(share.coef, shift), solution)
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
    layout: Layout,
    weights: str | None,
    tau: float,
    shift: float,
) -> Problem:
    if not len(table):
        return Problem.of(Design(layout.data()[:0]), np.zeros(0), tau)
    local, table = on_partition(reader, model, table)
    blocks = list(local.blocks)
    for position, block in enumerate(blocks):
        if isinstance(block.term, Surface):
            basis, inside = block.term.evaluate(block.values)
            if not inside.all():
                raise ValueError(
                    f"An observation at {block.values[inside.argmin()].tolist()} lies outside the "
                    f"mesh or domain of {block.label}. Enlarge it, or drop such rows."
                )
            blocks[position] = replace(block, basis=basis)
    matrix = layout.join([block.matrix(len(table)) for block in blocks])
    own = table[weights].to_numpy(np.float64) if weights else local.weights
    return weighted_block(matrix, local.y - shift, tau, own)
