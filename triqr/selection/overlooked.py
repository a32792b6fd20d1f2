"""Notice dependence that the user did not name, where it would change the fit much."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.caching import kept
from triqr.model.grouping import Grouping, Link
from triqr.model.model import Model
from triqr.model.smoothing.pilot import correlated_median, independent_median, is_noise_free
from triqr.model.smoothing.reml import decompose
from triqr.model.ties import mostly_tied

_FEWEST_VALUES = 40
"""With fewer, a curve may well pass through each value's own quantile."""
_LEAST_EFFECT, _LEAST_CHANGE, _LEAST_EDF = 2.0, 2.0, 5.0
"""The design effect that is worth a warning, if it also cuts a curve's edf by that factor and by
that many."""


class Overlooked(NamedTuple):
    """An option that a curve's covariate calls for."""

    group: str
    option: str
    edf: float
    """That of the median's curve, as it is."""
    edf_with_option: float


@kept
def overlooked(model: Model) -> Overlooked | None:
    """The first curve along which the noise is clearly dependent, and is being taken for signal."""
    median = independent_median(model)[1]
    for k, name in enumerate(median.working.kinds):
        candidates = _candidates(model, name) if median.edf[k] > _LEAST_EDF else ()
        found = [own for grouping in candidates if (own := decompose(median, grouping))]
        if found and not is_noise_free(model):
            best = min(found, key=lambda own: own.cost)
            other = correlated_median(median, best)
            # A curve's line counts too, so that a straight one is no endless gain.
            before, after = 2 + median.edf[k], 2 + other.edf[k]
            changed = before > max(_LEAST_CHANGE * after, after + _LEAST_EDF)
            if changed and other.design_effects[k] > _LEAST_EFFECT:
                return Overlooked(name, next(iter(best.correlation.components)), before, after)
    return None


def _candidates(model: Model, name: str) -> Iterator[Grouping]:
    """Rows that share a value may be a subject's; values in order or on a grid may be times."""
    term, known = independent_median(model)[1].working.kinds[name], model.grouping
    if known or term.is_random or term.selects or term.has_redundant_penalty or term.arguments > 1:
        return
    x = model.covariates(name)[:, 0]
    values, codes = np.unique(x, return_inverse=True)
    if len(values) < _FEWEST_VALUES:
        return
    is_regular = mostly_tied(np.log(np.diff(values)).round(3))
    if mostly_tied(x) and "clusters" not in known.declined:
        yield replace(known, clusters=Link(name, codes, True))
    if (is_regular or _is_in_order(x)) and "time" not in known.declined:
        yield replace(known, time=Link(name, x, True))


def _is_in_order(x: Floats) -> bool:
    return bool(np.all(np.diff(x) >= 0) or np.all(np.diff(x) <= 0))
