"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from triqr._core.advice import either, option
from triqr._core.arrays import Floats, Indices
from triqr._core.warning import ConvergenceWarning, warn


class Status(StrEnum):
    """Why a method stopped. Each member equals its text."""

    OPTIMAL = "optimal"
    ITERATION_LIMIT = "iteration limit"
    STALLED = "stalled"


class Candidate(NamedTuple):
    """What a method hands in, to be checked against the original problem."""

    coef: Floats
    dual: Floats
    iterations: int
    exhausted: bool = False
    """Whether the method stopped because it reached its limit of iterations."""
    basis: Indices | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """The result of `triqr.solve`, with its certificate.

    With k responses, the arrays gain a last axis of length k, and `objective`, `gap` and
    `iterations` have shape (k,).

    Attributes
    ----------
    coef : ndarray of shape (p,)
    residuals : ndarray of shape (n,)
        ``y - X @ coef``.
    dual : ndarray of shape (n,)
        Scores in ``[w (tau - 1), w tau]`` with ``X.T @ dual + R.T @ multipliers = 0``.
    objective : float
        The weighted sum of check losses.
    gap : float
        How far `objective` may lie from the optimum, relative to `objective`.
    iterations : int
    status : str
        ``"optimal"``, ``"iteration limit"`` or ``"stalled"``.
    method : str
        The method that was used.
    multipliers : ndarray of shape (c,)
        One per inequality; positive where it binds.
    redundant : tuple of int
        Columns that are combinations of the others. Their coefficients are zero.
    basis : ndarray of int or None
        The rows that the simplex method's vertex interpolates.

    Examples
    --------
    >>> import triqr
    >>> solution = triqr.solve([[1.0], [1.0], [1.0]], [1.0, 2.0, 7.0])
    >>> solution.converged, round(solution.objective, 5)
    (True, 3.0)
    """

    coef: Floats
    residuals: Floats
    dual: Floats
    objective: Any
    gap: Any
    iterations: Any
    status: Status
    method: str
    multipliers: Floats = field(default_factory=lambda: np.zeros(0))
    redundant: tuple[int, ...] = ()
    basis: Indices | None = None

    @property
    def converged(self) -> bool:
        """Whether the result is feasible, primal and dual, with a gap within the tolerance."""
        return self.status == Status.OPTIMAL

    def __repr__(self) -> str:
        size = np.size(self.objective)
        value = (
            f"responses={size}" if np.ndim(self.objective) else f"objective={self.objective:.10g}"
        )
        redundant = f", redundant={self.redundant}" if self.redundant else ""
        return (
            f"Solution(status='{self.status}', {value}, gap={np.max(self.gap):.1e}, "
            f"iterations={np.max(self.iterations)}, method='{self.method}'{redundant})"
        )


def warn_unless_converged(solution: Solution) -> None:
    """Say how far off an uncertified solution may be."""
    if solution.converged:
        return
    if solution.method == "smoothed":
        distance = f"{np.sqrt(solution.gap):.1e} times the size of the noise"
        warn(
            f"The smoothed fit did not converge, and may be off by {distance}. "
            f"{either(python='Raise max_iter or tol', command_line='Simplify the model')}, or use "
            f"{option('estimator', 'exact')}.",
            ConvergenceWarning,
        )
        return
    remedy = (
        either(
            python="Raise max_iter, or use method='auto'.",
            command_line="Rescale the columns, or simplify the model.",
        )
        if solution.status == Status.ITERATION_LIMIT
        else "Rounding stopped the progress: rescale extreme columns, weights or penalties."
    )
    warn(
        f"The result is not certified ({solution.status}): its objective may be off by "
        f"{np.max(solution.gap):.1e} of its value. {remedy}",
        ConvergenceWarning,
    )
