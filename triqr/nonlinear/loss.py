"""The weighted check loss."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from triqr._core import checks
from triqr._core.arrays import Floats


@dataclass(frozen=True)
class CheckLoss:
    """``sum(max(lower * r, upper * r))``, with the slopes ``w (tau - 1)`` and ``w tau``."""

    tau: float
    weights: Floats

    @classmethod
    def of(cls, tau: Any, weights: Any, rows: int) -> "CheckLoss":
        """Validate a quantile level and the weights of `rows` observations."""
        level = checks.as_tau(tau)
        if level.ndim:
            raise ValueError(f"tau must be one number; got shape {level.shape}. Fit each in turn.")
        return cls(float(level), checks.as_weights(weights, rows))

    @property
    def lower(self) -> Floats:
        """The slope of each row's loss at a negative residual."""
        return self.weights * (self.tau - 1)

    @property
    def upper(self) -> Floats:
        """The slope of each row's loss at a positive residual."""
        return self.weights * self.tau

    def slopes(self, residuals: Floats) -> Floats:
        """The slope of each row's loss at its residual."""
        return self.weights * (self.tau - (residuals < 0))

    def __call__(self, residuals: Floats) -> float:
        """The loss; infinite if a residual is not finite."""
        total = float(self.slopes(residuals) @ residuals)
        return total if np.isfinite(total) else np.inf
