"""Information criteria for the check loss."""

from typing import Protocol

import numpy as np

from .estimate import Estimate, check_loss
from .model import Model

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


def sic(data: Extent, fidelity: float, edf: float) -> float:
    """Schwarz's criterion."""
    return _misfit(data, fidelity) + float(edf * np.log(data.size) / 2)


def score(model: Model, estimate: Estimate, edf: int, name: str) -> float:
    """What a search minimizes: SIC, or AIC with Hurvich and Tsai's correction.

    Uncorrected, AIC falls all the way to interpolation. Wild outliers inflate the loss and so
    shrink every relative gain in it; the price of the edf is shrunk to match.
    """
    charge = edf * tame_share(model, estimate)
    if name == "sic":
        return sic(model, estimate.fidelity, charge)
    return _misfit(model, estimate.fidelity) + charge * model.size / max(model.size - edf - 1, 1)


def _misfit(data: Extent, fidelity: float) -> float:
    return float(data.size * np.log(max(fidelity / data.total_weight, 1e-9 * data.spread)))


def tame_share(model: Model, estimate: Estimate) -> float:
    """The share of the loss that does not come from wild residuals."""
    residuals = model.y - estimate.fitted
    central = np.quantile(residuals, [0.05, 0.95], weights=model.weights, method="inverted_cdf")
    limit = _WILD * np.ptp(central)
    if limit <= 1e-4 * model.spread:
        return 1.0
    tame = np.where(np.abs(residuals) <= limit, residuals, 0.0)
    return check_loss(tame, estimate.tau, model.weights) / estimate.fidelity
