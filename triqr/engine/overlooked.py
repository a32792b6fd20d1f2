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
"""With fewer, a curve may well pass through each value's own quantile."""
_EVIDENCE = 5.0
"""The log-likelihood that a link must gain. Independent noise gains it in under one fit of 300."""
_LEAST_EDF = 8.0
"""A curve with fewer degrees of freedom is not following noise."""
_LEAST_EFFECT = 2.0
"""A smaller design effect is not worth a warning."""
_LEAST_CHANGE = 3.0
"""Nor is one that cuts the curve's edf by less than this factor."""
_EVEN = 0.1
"""Steps that differ by this share, as months do, count as even."""
_IN_ORDER = 0.8
"""Rows are in order if their steps up lead those down by this share, as in series of ten rows."""


class Overlooked(NamedTuple):
    """An option that a curve's covariate calls for."""

    group: str
    option: str
    edf: float
    """The degrees of freedom of the median's curve, as it is."""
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
    """Try the covariate of the group k as a subject's label, and as a time.

    A rounded measurement repeats too, but its rows heap up on some values, which a design's do not.
    There the fit must also be all but interpolating, and move by more than a mean residual.
    """
    model, known = median.working.model, median.working.model.grouping
    name, edf = list(median.working.kinds)[k], 2 + median.edf[k]
    x = model.covariates(name)[:, 0]
    values, codes, counts = np.unique(x, return_inverse=True, return_counts=True)
    is_heaped = counts.std() > counts.mean() / 2
    if len(values) < _FEWEST_VALUES or edf < (len(values) / 2 if is_heaped else _LEAST_EDF):
        return None
    links: dict[str, np.ndarray] = {"clusters": codes} if mostly_tied(x) else {}
    links |= {"time": x} if _may_be_time(x, values) else {}
    if not links.keys() - known.declined:
        return None
    median, k = focused_on(median, {name}), 0
    edf = 2 + median.edf[k]
    found = [
        decompose(median, replace(known, **{option: Link(name, own, True)}), _EVIDENCE)  # type: ignore[arg-type]
        for option, own in links.items()
        if option not in known.declined
    ]
    best = min(filter(None, found), key=lambda own: own.cost, default=None)
    if not best or is_noise_free(median.working.model):
        return None
    other = correlated_median(median, best)
    move = np.sqrt(np.average((median.fitted - other.fitted) ** 2, weights=median.loss.counts))
    matters = other.effects.groups[k] > _LEAST_EFFECT and edf > _LEAST_CHANGE * (2 + other.edf[k])
    if not matters or (is_heaped and move < median.loss.scales[0]):
        return None
    return Overlooked(name, next(iter(best.correlation.components)), edf, 2 + other.edf[k])


def _may_be_time(x: Floats, values: Floats) -> bool:
    """Whether the rows are in its order, or its distinct `values` have even steps."""
    steps, gaps = np.sign(np.diff(x)), np.diff(values)
    is_even = np.mean(np.isclose(gaps, np.median(gaps), rtol=_EVEN, atol=0)) > 1 / 2
    return bool(is_even or abs(steps.sum()) > _IN_ORDER * np.count_nonzero(steps))
