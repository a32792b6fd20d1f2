"""Effective degrees of freedom.

An exact fit's edf is the smaller of two counts: the observations that it interpolates, and the
dimension of the functions that bend only where it does. On continuous data the first is the edf,
but ties inflate it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from triqr.model.estimate import Estimate
from triqr.model.model import Model


class Freedom(NamedTuple):
    """The edf of a fit."""

    total: float
    terms: Sequence[float]
    """Per term. A smooth term's includes its constant and slopes."""


def freedom(model: Model, estimate: Estimate) -> Freedom:
    """Count the degrees of freedom."""
    if estimate.edf is not None:
        return Freedom(round(sum(estimate.edf) - estimate.overlap, 2), estimate.edf)
    backend = model.settings.backend
    dimensions = [
        t.dimension(z, backend) for t, z in zip(estimate.terms, estimate.zero, strict=True)
    ]
    dimensions[0] -= len(estimate.redundant)
    total = sum(dimensions) - estimate.overlap
    floors = [
        min(dimension, term.null_space.shape[1])
        for dimension, term in zip(dimensions, estimate.terms, strict=True)
    ]
    interpolated = int(estimate.interpolated.sum())
    least = sum(floors) - estimate.overlap
    if total <= max(interpolated, least):
        return Freedom(total, dimensions)
    kept_share = max(interpolated - least, 0) / (total - least)
    per_term = [
        round(low + kept_share * (high - low)) for low, high in zip(floors, dimensions, strict=True)
    ]
    return Freedom(max(interpolated, least), per_term)
