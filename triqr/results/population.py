"""Quantiles for a level of ``re(g)`` that the fit has not seen.

A new level's effect is unknown, so its quantile is that of the whole population of levels. That is
what the model without the term estimates, with the levels as its clusters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from triqr._core.arrays import Flags
from triqr.estimators.fitter import Fitter
from triqr.model.grouping import Link
from triqr.model.model import Input, Model, Pins
from triqr.selection.options import Selection, SelectionOptions
from triqr.selection.quantiles import select
from triqr.solver.solution import warn_unless_converged


def unseen_levels(model: Model, inputs: Sequence[Input]) -> Iterator[tuple[tuple[str, ...], Flags]]:
    """Each set of random terms whose levels are new in some rows, and those rows."""
    unseen: dict[str, Flags] = {}
    for block, item in zip(model.blocks, inputs, strict=True):
        if block.term.is_random:
            flags = unseen.setdefault(block.group, np.zeros(inputs[0].values.shape[0], bool))
            flags[slice(None) if item.rows is None else item.rows] = (
                item.values[:, block.term.level_column] < 0
            )
    table = np.array(list(unseen.values())).T
    for pattern in np.unique(table[table.any(axis=1)], axis=0) if unseen else ():
        names = tuple(name for name, is_new in zip(unseen, pattern, strict=True) if is_new)
        yield names, (table == pattern).all(axis=1)


def without(inputs: Sequence[Input], names: Sequence[str]) -> list[Input]:
    """The inputs of the other terms."""
    return [item for item in inputs if item.group not in names]


def population_fit(
    model: Model, chosen: Selection, names: Sequence[str]
) -> tuple[Fitter, Selection]:
    """The model without the terms `names`, fitted as `chosen` was."""
    grouping, estimate = model.grouping, chosen.estimate
    if not grouping.has_named_clusters:
        coarsest = min(names, key=lambda name: model.levels(name).max())
        grouping = replace(grouping, clusters=Link(coarsest, model.levels(coarsest)))
    blocks = [block for block in model.blocks if block.group not in names]
    pins = model.pins and Pins(model.pins.y, without(model.pins.inputs, names))
    pooled = replace(model, blocks=blocks, pins=pins, grouping=grouping)
    free = estimate.lams if chosen.trials else chosen.searched
    request = {
        k: None if k in free else lam for k, lam in pooled.own_lambdas(estimate.lams).items()
    }
    fitter = Fitter.of(pooled, estimate.estimator)
    found = select(fitter, estimate.tau, request, SelectionOptions(estimator=estimate.estimator))
    warn_unless_converged(found.estimate.solution)
    return fitter, found
