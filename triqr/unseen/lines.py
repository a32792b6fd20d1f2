"""Linear terms beyond their range. They go on as the formula says, with their slopes' errors."""

import numpy as np
from scipy.special import ndtri

from triqr._core.arrays import Floats, Indices, Matrix, densify
from triqr.model.model import Block, Model

_MOST_COLUMNS = 200
"""The most columns whose slopes are given a covariance, which then takes 0.3 MB. Further columns
are mostly the slopes of a factor's levels."""
_MOST_ROWS = 20_000
"""The most rows used for the columns' covariance. They give it to within a few percent."""


def measured_columns(linear: Block) -> Indices:
    """The columns that are neither constant nor a level's indicator."""
    low, high = linear.box
    return np.flatnonzero((high > low) & ((low != 0) | (high != 1)))[:_MOST_COLUMNS]


def excesses(linear: Block, columns: Indices, values: Matrix) -> Floats:
    """The signed distance by which `values` lie outside the training range of each of `columns`."""
    chosen = densify(values[:, columns])
    return np.nan_to_num(
        chosen - chosen.clip(*(end[columns] for end in linear.box)), posinf=0, neginf=0
    )


def slope_covariance(model: Model, tau: float, size: float) -> Floats:
    """The covariance of the slopes of the `measured_columns` in a quantile regression at `tau`.

    It is the asymptotic one, for `size` observations with standard normal noise.
    """
    linear, rows = model.blocks[0], model.some_rows(_MOST_ROWS)
    columns = measured_columns(linear)
    spans, weights = np.subtract(*linear.box[::-1])[columns], model.weights[rows]
    if not (len(columns) and weights.any()):
        return np.zeros((len(columns),) * 2)
    values = densify(linear.values[rows][:, columns]) / spans
    moments = np.atleast_2d(np.cov(values.T, aweights=weights, ddof=0))
    inefficiency = 2 * np.pi * tau * (1 - tau) * np.exp(ndtri(tau) ** 2)
    return inefficiency / size * np.linalg.pinv(moments, hermitian=True) / np.outer(spans, spans)
