"""What all taus share: the median, and the local scale."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.caching import kept
from triqr._core.team import team
from triqr.model.dependence import Dependence
from triqr.model.model import Model
from triqr.model.smoothing.locality import local_stiffening
from triqr.model.smoothing.median import at_scale, dependent_median, refined_median
from triqr.model.smoothing.posterior import FOR_PILOT, Posterior, empirical_bayes
from triqr.model.smoothing.scale import Scale, fit_scale
from triqr.model.smoothing.spread import Widening, fit_widening
from triqr.model.smoothing.working import WorkingModel

_ALTERNATIONS = 2
"""How often the scale and the median are fitted in turn."""


class Pilot(NamedTuple):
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


@kept
@team()
def pilot(model: Model) -> Pilot:
    """The pilot on the first meshes, or on refined ones if those predict left-out rows better."""
    first = _alternated(model, *dependent_median(model))
    if (median := refined_median(model, first.median)) is first.median:
        return first
    finer, counts = _alternated(model, first.dependence, median), first.dependence.counts
    errors = [(counts * median.loss.trust) @ np.abs(one.median.held_out) for one in (first, finer)]
    # A fit that uses most of its coefficients has tuned its prior to each row, and flatters itself.
    is_saturated = first.median.edf.sum() > len(first.median.coef) / 2
    return finer if errors[1] < errors[0] or is_saturated else first


def _alternated(model: Model, dependence: Dependence, median: Posterior) -> Pilot:
    """Fit the log scale to the median's residuals, then the median under that scale, in turn."""
    counts, coarse = dependence.counts, _coarse(model, median.working)
    local, logs, widenings = np.ones(len(counts)), None, []
    for _ in range(1 if model.is_sketch else _ALTERNATIONS):
        sizes, isolated = np.abs(median.held_out), median.working.isolations.items()
        widenings = [fit_widening(model, *pair, sizes / local, counts) for pair in isolated]
        sizes /= np.prod([widening.rows for widening in widenings], axis=0)
        scale, logs = fit_scale(median.loss, coarse, sizes, dependence.correlation, logs)
        local = scale.at(logs.fitted)
        start = replace(median, working=median.working.stiffened(local_stiffening(median)))
        median = empirical_bayes(start, at_scale(median.loss, local), FOR_PILOT)
    assert logs
    changes = scale.at(logs.loss.y - logs.held_out) / local
    return Pilot(median, scale, local, changes, widenings, dependence)


def _coarse(model: Model, working: WorkingModel) -> WorkingModel:
    """The design of the scale, which needs no refined mesh."""
    pairs = zip(model.blocks, working.columns.terms, strict=True)
    terms = [block.term.settled() if term.is_refined else term for block, term in pairs]
    return WorkingModel(model, terms) if working.is_refined else working
