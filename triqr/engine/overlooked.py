"""Notice dependence that the user did not name, where it would change the fit much."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr.engine.median import correlated_median, independent_median, is_noise_free
from triqr.engine.posterior import Posterior
from triqr.engine.reml import decompose
from triqr.model.grouping import Link
from triqr.model.model import Block, Model
from triqr.model.ties import mostly_tied
from triqr.terms.linear import Linear

_FEWEST_VALUES = 40
"""With fewer, a curve may well pass through each value's own quantile."""
_LEAST_EFFECT, _LEAST_CHANGE, _LEAST_EDF = 2.0, 3.0, 8.0
"""A design effect worth a warning, if it also cuts a curve's edf by that factor, from that many."""
_EVEN, _IN_ORDER = 0.1, 0.8
"""Months differ by the first share. A panel's series of ten rows keep their order by the second."""


class Overlooked(NamedTuple):
    """An option that a curve's covariate calls for."""

    group: str
    option: str
    edf: float
    """The degrees of freedom of the median's curve, as it is."""
    edf_with_option: float


def overlooked(model: Model, median: Posterior) -> Overlooked | None:
    """The first curve along which the noise is clearly dependent, and is being taken for signal."""
    if model.grouping:
        return None
    working = median.working
    curves = (
        k
        for k, term in enumerate(working.kinds.values())
        if not (term.is_random or term.selects or term.has_redundant_penalty)
    )
    return next(filter(None, (_along(model, median, k) for k in curves)), None)


def _along(model: Model, median: Posterior, k: int) -> Overlooked | None:
    """Try the covariate of the group k as a subject's label, and as a time.

    A rounded measurement repeats too, but its rows heap up on some values, which a design's do not.
    There the fit must also be all but interpolating, and move by more than a mean residual.
    """
    known = model.grouping
    name, edf = list(median.working.kinds)[k], 2 + median.edf[k]
    x = model.covariates(name)[:, 0]
    values, codes, counts = np.unique(x, return_inverse=True, return_counts=True)
    is_heaped = counts.std() > counts.mean() / 2
    if len(values) < _FEWEST_VALUES or edf < (len(values) / 2 if is_heaped else _LEAST_EDF):
        return None
    links: dict[str, np.ndarray] = {"clusters": codes} if mostly_tied(x) else {}
    links |= {"time": x} if _may_be_time(x, values) else {}
    if links.keys() - known.declined and len(median.working.kinds) > 1:
        alone = _alone(model, median, name)
        return _along(alone, independent_median(alone, median.working.settings)[1], 0)
    found = [
        decompose(median, replace(known, **{option: Link(name, own, True)}))  # type: ignore[arg-type]
        for option, own in links.items()
        if option not in known.declined
    ]
    best = min(filter(None, found), key=lambda own: own.cost, default=None)
    if not best or is_noise_free(model):
        return None
    other = correlated_median(median, best)
    move = np.sqrt(np.average((median.fitted - other.fitted) ** 2, weights=median.loss.counts))
    matters = other.design_effects[k] > _LEAST_EFFECT and edf > _LEAST_CHANGE * (2 + other.edf[k])
    if not matters or (is_heaped and move < median.loss.scales[0]):
        return None
    return Overlooked(name, next(iter(best.correlation.components)), edf, 2 + other.edf[k])


def _alone(model: Model, median: Posterior, name: str) -> Model:
    """A model of one curve, for the response less the other terms. Its factor is far quicker."""
    own = np.array([block.group == name for block in model.blocks])
    others = model.spread * median.working.effects(median.coef)[~own].sum(axis=0)
    level = Block.linear(Linear.plain(["Intercept"]), np.ones((len(others), 1)))
    blocks = [level, *(block for block in model.blocks if block.group == name)]
    return replace(model, blocks=blocks, y=model.y - others, pins=None, original=None)


def _may_be_time(x: Floats, values: Floats) -> bool:
    """Whether the rows are in its order, or its distinct `values` have even steps."""
    steps, gaps = np.sign(np.diff(x)), np.diff(values)
    is_even = np.mean(np.isclose(gaps, np.median(gaps), rtol=_EVEN, atol=0)) > 1 / 2
    return bool(is_even or abs(steps.sum()) > _IN_ORDER * np.count_nonzero(steps))
