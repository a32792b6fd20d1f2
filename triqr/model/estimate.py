"""A model's coefficients at one tau, and the measures of that fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from triqr._core.arrays import Flags, Floats
from triqr._core.choices import Estimator
from triqr.solver.solution import Solution
from triqr.terms.term import Restrictions, Term


@dataclass(frozen=True, eq=False)
class Estimate:
    """The outcome of fitting. The sequences follow the model's blocks."""

    tau: float
    lams: Mapping[str, float]
    terms: Sequence[Term]
    coefs: Sequence[Floats]
    zero: Sequence[Restrictions]
    """Per term, which of its penalty rows and constraints are at zero."""
    variations: Sequence[float]
    fitted: Floats
    fidelity: float
    """The weighted check loss, without the penalties."""
    objective: float
    interpolated: Flags
    """The observations that the fit passes through."""
    redundant: tuple[int, ...]
    """The linear columns that were left out."""
    undetermined: int
    """The number of smooth terms' coefficients that neither data nor penalty fix."""
    overlap: int
    """The number of unpenalized functions that are counted in more than one term."""
    solution: Solution
    edf: Sequence[float] | None = None
    """Each term's edf, for the smoothed estimator. An exact fit's are counted from `zero`."""
    estimator: Estimator = "exact"
    widens: bool = False
    """Whether its surfaces move away from the median where they have no data."""


def check_loss(residuals: Floats, tau: float, weights: Floats) -> float:
    """The weighted sum of check losses."""
    return float(weights @ np.maximum(tau * residuals, (tau - 1) * residuals))
