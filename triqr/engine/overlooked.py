"""Notice dependence that the user did not name, where it would change the fit much."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr.engine.knots import is_noise_free
from triqr.engine.noise import correlated_median, focused_on
from triqr.engine.posterior import Posterior
from triqr.engine.reml import decompose
from triqr.model.grouping import Link
from triqr.model.ties import mostly_tied

_FEWEST_VALUES = 40
"""A covariate needs this many distinct values to be examined. With fewer, a curve may rightly pass
through each value's own quantile."""
_EVIDENCE = 5.0
"""The log-likelihood that a link must gain. Independent noise gains this much in under one fit of
300."""
_LEAST_EDF = 8.0
"""A curve with fewer degrees of freedom than this is not suspected of following noise."""
_LEAST_EFFECT = 2.0
"""A warning needs a design effect above this."""
_LEAST_CHANGE = 3.0
"""A warning also needs the option to cut the curve's edf by more than this factor."""
_EVEN = 0.1
"""Steps within this share of the median step count as even, as the lengths of months do."""
_IN_ORDER = 0.8
"""Rows count as sorted by a covariate if its steps one way outnumber those the other way by this
share of all steps. Series of ten rows, laid end to end, reach it."""


class Overlooked(NamedTuple):
    """Advice to name a curve's covariate in an `option`: ``clusters`` or ``time``."""

    group: str
    option: str
    edf: float
    """The degrees of freedom of the median's curve without the option."""
    edf_with_option: float


def overlooked(median: Posterior) -> Overlooked | None:
    """The first curve along which the noise is clearly dependent, and is being taken for signal."""
    if median.working.model.grouping:
        return None
    working = median.working
    curves = (
        k
        for k, term in enumerate(working.kinds.values())
        if not (term.is_random or term.selects or term.has_redundant_penalty)
    )
    return next(filter(None, (_along(median, k) for k in curves)), None)


def _along(median: Posterior, k: int) -> Overlooked | None:
    """Test whether the covariate of group k acts as a cluster's label, or as a time.

    A rounded measurement repeats as a label does, but its rows heap up on some values, whereas a
    designed study has about as many at each. A heaped covariate is reported only if the curve
    nearly interpolates, and if the option moves the fit by more than a mean residual.
    """
    model, grouping = median.working.model, median.working.model.grouping
    name, edf = list(median.working.kinds)[k], 2 + median.edf[k]
    x = model.covariates(name)[:, 0]
    values, counts = np.unique(x, return_counts=True)
    is_heaped = counts.std() > counts.mean() / 2
    if len(values) < _FEWEST_VALUES or edf < (len(values) / 2 if is_heaped else _LEAST_EDF):
        return None
    links: dict[str, np.ndarray] = {"clusters": values.searchsorted(x)} if mostly_tied(x) else {}
    links |= {"time": x} if _may_be_time(x, values) else {}
    if not links.keys() - grouping.declined:
        return None
    median, k = focused_on(median, {name}), 0
    edf = 2 + median.edf[k]
    decompositions = [
        decompose(median, replace(grouping, **{option: Link(name, column, True)}), _EVIDENCE)  # type: ignore[arg-type]
        for option, column in links.items()
        if option not in grouping.declined
    ]
    best = min(filter(None, decompositions), key=lambda split: split.cost, default=None)
    if not best or is_noise_free(median.working.model):
        return None
    refit = correlated_median(median, best)
    move = np.sqrt(np.average((median.fitted - refit.fitted) ** 2, weights=median.loss.counts))
    matters = refit.effects.groups[k] > _LEAST_EFFECT and edf > _LEAST_CHANGE * (2 + refit.edf[k])
    if not matters or (is_heaped and move < median.loss.scales[0]):
        return None
    return Overlooked(name, next(iter(best.correlation.components)), edf, 2 + refit.edf[k])


def _may_be_time(x: Floats, values: Floats) -> bool:
    """Whether the rows are sorted by x, or its distinct `values` are evenly spaced."""
    steps, gaps = np.sign(np.diff(x)), np.diff(values)
    is_even = np.mean(np.isclose(gaps, np.median(gaps), rtol=_EVEN, atol=0)) > 1 / 2
    return bool(is_even or abs(steps.sum()) > _IN_ORDER * np.count_nonzero(steps))
