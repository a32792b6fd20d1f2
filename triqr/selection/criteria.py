"""Information criteria for the check loss."""

from typing import NamedTuple, Protocol

import numpy as np

from triqr._core.outliers import bulk_range
from triqr.estimators.fitter import Fitter
from triqr.model.estimate import Estimate, check_loss

CRITERIA = {"auto": "loss of log marginal likelihood", "sic": "SIC", "aic": "AIC", "cv": "CV"}
"""What each criterion's score is called."""
_WILD = 2.0
"""A residual is wild beyond this many times the range of the central 90% of residuals."""


class Extent(Protocol):
    """What the criteria need to know of the data."""

    @property
    def size(self) -> float: ...
    @property
    def total_weight(self) -> float: ...
    @property
    def spread(self) -> float: ...


class _Independent(NamedTuple):
    """An `Extent` whose size is the equivalent number of independent observations."""

    size: float
    total_weight: float
    spread: float


def independent_size(fitter: Fitter) -> float:
    """How many independent observations would fix the median's shape as well as the rows do."""
    return fitter.model.dependence.size / fitter.smoothness.value.median.inflation


def sic(data: Extent, fidelity: float, edf: float) -> float:
    """Schwarz's criterion."""
    return _misfit(data, fidelity) + float(edf * np.log(data.size) / 2)


def aic(data: Extent, fidelity: float, edf: float) -> float:
    """Akaike's criterion with Hurvich and Tsai's correction, without which it would interpolate."""
    return _misfit(data, fidelity) + edf * data.size / max(data.size - edf - 1, 1)


def _misfit(data: Extent, fidelity: float) -> float:
    return float(data.size * np.log(max(fidelity / data.total_weight, 1e-9 * data.spread)))


class TrimmedCriterion:
    """Scores fits by SIC or AIC, clipping the residuals of rows that are wild when left out.

    Wild outliers would swamp the loss, so that the data's shape hardly counted, and then reward a
    fit that chased them.
    """

    def __init__(self, fitter: Fitter, name: str) -> None:
        model, self._size = fitter.model, independent_size(fitter)
        self._model, self._criterion = model, sic if name == "sic" else aic
        residuals = fitter.smoothness.value.median.held_out * model.spread
        span = bulk_range(residuals, 0.9, model.weights)
        span = span if span > 1e-2 * model.spread else np.inf
        self._wild, self._limit = np.flatnonzero(np.abs(residuals) > _WILD * span), span / 2

    def __call__(self, estimate: Estimate, edf: float) -> float:
        """The score: the lower, the better."""
        model = self._model
        residuals = model.y - estimate.fitted
        residuals[self._wild] = residuals[self._wild].clip(-self._limit, self._limit)
        extent = _Independent(self._size, model.total_weight, model.spread)
        return self._criterion(extent, check_loss(residuals, estimate.tau, model.weights), edf)
