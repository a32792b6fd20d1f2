"""Quantiles for a level of ``re(g)`` that the fit has not seen.

A new level's effect is unknown, so its quantile is that of the whole population of levels. That is
what the model without the term estimates, with the levels as its clusters.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from triqr._core.arrays import Flags
from triqr.estimators.fitter import Fitter
from triqr.model.model import Input, Model
from triqr.model.pooling import Pooled
from triqr.selection.options import Selection, SelectionOptions
from triqr.selection.quantiles import select
from triqr.solver.solution import warn_unless_converged


def unseen_levels(
    model: Model, inputs: Sequence[Input], poolings: Callable[[], list[Pooled]]
) -> Iterator[tuple[Pooled, Flags]]:
    """Group the rows that have new levels by the set of random terms to leave out for them.

    It yields each set with a mask of its rows. A row goes to the first of the `poolings` that
    includes every term in which its level is new.
    """
    unseen: dict[str, Flags] = {}
    for block, item in zip(model.blocks, inputs, strict=True):
        if block.term.is_random:
            flags = unseen.setdefault(block.group, np.zeros(inputs[0].values.shape[0], bool))
            flags[slice(None) if item.rows is None else item.rows] = (
                item.values[:, block.term.level_column] < 0
            )
    is_new = np.array(list(unseen.values())).T
    waiting: Any = is_new.any(axis=1) if unseen else np.zeros(0, bool)
    for names in poolings() if waiting.any() else ():
        if (rows := waiting & ~is_new[:, [name not in names for name in unseen]].any(axis=1)).any():
            waiting = waiting & ~rows
            yield names, rows


def population_fit(pooled: Fitter, chosen: Selection) -> Selection:
    """Fit the `pooled` model like `chosen`. Lambdas that were searched are searched again."""
    estimate = chosen.estimate
    free = estimate.lams if chosen.trials else chosen.searched
    lams = pooled.model.own_lambdas(estimate.lams)
    request = {name: None if name in free else lam for name, lam in lams.items()}
    selection = select(
        pooled, estimate.tau, request, SelectionOptions(estimator=estimate.estimator)
    )
    warn_unless_converged(selection.estimate.solution)
    return selection
