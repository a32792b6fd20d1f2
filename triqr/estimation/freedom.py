"""Effective degrees of freedom.

On continuous data the edf is the number of interpolated observations. Ties add to that number, but
not to the dimension of the functions that bend only where the fit does, so the smaller is taken.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..solver import Design, rank
from ..solver.arrays import Flags
from ..terms import Curve, Surface
from .estimate import Estimate
from .model import Model


class Freedom(NamedTuple):
    """The edf of a fit."""

    total: int
    terms: list[int]
    """Per term. A smooth term's includes its constant and slopes."""


def freedom(model: Model, estimate: Estimate) -> Freedom:
    """Count the degrees of freedom."""
    dimensions = [_dimension(model, estimate, index) for index in range(len(model.blocks))]
    total = sum(dimensions) - estimate.overlap
    floors = [
        min(dimension, term.null_space.shape[1])
        for dimension, term in zip(dimensions, estimate.terms, strict=True)
    ]
    interpolated = int(estimate.interpolated.sum())
    least = sum(floors) - estimate.overlap
    if total <= max(interpolated, least):
        return Freedom(total, dimensions)
    kept = max(interpolated - least, 0) / (total - least)
    shared = [
        round(low + kept * (high - low)) for low, high in zip(floors, dimensions, strict=True)
    ]
    return Freedom(max(interpolated, least), shared)


def _dimension(model: Model, estimate: Estimate, index: int) -> int:
    term, flat, binding = estimate.terms[index], estimate.flat[index], estimate.binding[index]
    if isinstance(term, Curve):
        return term.freedom(flat, binding)
    if isinstance(term, Surface):
        design = model.shared.setdefault(f"penalty {index}", Design(term.penalty))
        return rank.nullity(design, ~term.bends(flat, binding), model.settings.backend)
    return term.width - len(estimate.redundant) - _linear_rank(model, flat, binding)


def _linear_rank(model: Model, flat: Flags, binding: Flags) -> int:
    """The number of independent restrictions that the lasso and the constraints impose."""
    if model.constraints is None or not binding.any():
        return int(flat.sum())
    rows = sparse.vstack([model.blocks[0].term.penalty[flat], model.constraints[0][binding]], "csr")
    return int(np.linalg.matrix_rank(rows[:, np.unique(rows.indices)].toarray()))
