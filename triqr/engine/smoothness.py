"""What all taus share: the median, and the local scale."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.team import team
from triqr.engine.locality import local_stiffening
from triqr.engine.median import at_scale, correlated_median, independent_median, refined_median
from triqr.engine.overlooked import Overlooked, overlooked
from triqr.engine.posterior import FOR_PILOT, Posterior, empirical_bayes
from triqr.engine.reml import Decomposition, decompose
from triqr.engine.scale import Scale, fit_scale
from triqr.engine.settings import EngineSettings
from triqr.engine.spread import Widening, fit_widening
from triqr.engine.working import WorkingModel
from triqr.model.dependence import Dependence
from triqr.model.model import Model
from triqr.terms.term import mesh_stage, settled

_ALTERNATIONS = 2
"""How often the scale and the median are fitted in turn."""


class Smoothness(NamedTuple):
    """The median and the local scale, in units of the model's spread about its shift."""

    median: Posterior
    scale: Scale
    local_scales: Floats
    """The scale at each row. The noise, which the loss holds, may be smaller."""
    scale_changes: Floats
    """The factor by which each observation's scale would change if it were left out."""
    widenings: list[Widening]
    dependence: Dependence
    """The rows' dependence as they were fitted, with any anchors at an ordinary weight."""
    decomposition: Decomposition | None = None
    overlooked: Overlooked | None = None


@team()
def find_smoothness(
    model: Model, settings: EngineSettings, start: Smoothness | None = None
) -> Smoothness:
    """The smoothness of a model. A resample takes the correlation of its `start`."""
    dependence, median = independent_median(model, settings)
    noted = overlooked(model, median) if settings.seeks_overlooked else None
    found = (
        start.decomposition
        if start
        else decompose(median, model.grouping)
        if model.grouping
        else None
    )
    median = correlated_median(median, found) if found else median
    dependence = dependence.linked(model.grouping, found.correlation if found else None)
    return _on_best_mesh(model, dependence, median)._replace(decomposition=found, overlooked=noted)


def _on_best_mesh(model: Model, dependence: Dependence, median: Posterior) -> Smoothness:
    first = _alternated(model, dependence, median)
    if (median := refined_median(model, first.median)) is first.median:
        return first
    finer, counts = _alternated(model, first.dependence, median), first.dependence.counts
    errors = [(counts * median.loss.trust) @ np.abs(one.median.held_out) for one in (first, finer)]
    # A fit that uses most of its coefficients has tuned its prior to each row, and flatters itself.
    is_saturated = first.median.edf.sum() > len(first.median.coef) / 2
    return finer if errors[1] < errors[0] or is_saturated else first


def _alternated(model: Model, dependence: Dependence, median: Posterior) -> Smoothness:
    """Fit the log scale to the median's residuals, then the median under that scale, in turn."""
    counts, coarse = dependence.counts, _coarse(model, median.working)
    local, logs, widenings = np.ones(len(counts)), None, []
    for _ in range(1 if median.working.is_sketch else _ALTERNATIONS):
        sizes, isolated = np.abs(median.held_out), median.working.isolations.items()
        widenings = [fit_widening(model, *pair, sizes / local, counts) for pair in isolated]
        sizes /= np.prod([widening.rows for widening in widenings], axis=0)
        scale, logs = fit_scale(median.loss, coarse, sizes, dependence.correlation, logs)
        local = scale.at(logs.fitted)
        start = replace(median, working=median.working.stiffened(local_stiffening(median)))
        median = empirical_bayes(start, at_scale(median.loss, local), FOR_PILOT)
    assert logs
    changes = scale.at(logs.loss.y - logs.held_out) / local
    return Smoothness(median, scale, local, changes, widenings, dependence)


def _coarse(model: Model, working: WorkingModel) -> WorkingModel:
    """The design of the scale, which needs no refined mesh."""
    pairs = zip(model.blocks, working.columns.terms, strict=True)
    terms = [
        settled(block.term) if mesh_stage(term) == "refined" else term for block, term in pairs
    ]
    return WorkingModel(model, terms, working.settings) if working.is_refined else working
