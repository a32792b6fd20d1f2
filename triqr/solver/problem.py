"""The one problem that every model reduces to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from triqr._core import checks
from triqr._core.arrays import Floats, Indices, Matrix, stack_rows
from triqr._core.caching import cached_property
from triqr.linalg.design import Design

UNBOUNDED = 1e100
"""The upper slope of an inequality row. It is finite so that kernels need no branch."""


@dataclass(frozen=True)
class Problem:
    """Minimize ``sum(max(lower * r, upper * r))`` over b, where ``r = y - X b``.

    A row with weight w and quantile tau has the slopes ``lower = w (tau - 1)`` and
    ``upper = w tau``. An inequality ``x'b >= y`` has the slopes 0 and `UNBOUNDED`. The dual is to
    maximize ``y'a`` subject to ``X'a = 0`` and ``lower <= a <= upper``.

    The first ``design.observations`` rows are data; penalties and inequalities follow them.
    """

    design: Design
    y: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(
        cls, design: Design, y: Floats, tau: float | Floats, weights: Floats | None = None
    ) -> "Problem":
        """Build the problem in which every row is a check loss."""
        weights = np.ones(len(y)) if weights is None else weights
        return cls(design, y, weights * (tau - 1), weights * tau)

    @cached_property
    def inequalities(self) -> Indices:
        """The positions of the inequality rows."""
        first = self.design.observations
        return first + np.flatnonzero(self.upper[first:] >= UNBOUNDED)

    @property
    def weights(self) -> Floats:
        """The weight of each row, zero for an inequality, in a new array."""
        weights = self.upper - self.lower
        weights[self.inequalities] = 0.0
        return weights

    @cached_property
    def extent(self) -> tuple[float, float]:
        """The total weight of the observations, and the range of their responses."""
        count = self.design.observations
        return float(self.weights[:count].sum()), float(np.ptp(self.y[:count])) if count else 0.0

    def losses(self, residuals: Floats) -> Floats:
        """The loss of each row, zero for an inequality."""
        losses = np.maximum(self.lower * residuals, self.upper * residuals)
        losses[self.inequalities] = 0.0
        return losses

    def take(self, rows: Indices) -> "Problem":
        """The problem on some rows, given in increasing order."""
        return Problem(self.design.take(rows), self.y[rows], self.lower[rows], self.upper[rows])

    def scaled(self, factor: float | Floats) -> "Problem":
        """The problem with the weights of its observations multiplied by `factor`."""
        factors = np.ones(len(self.y))
        factors[: self.design.observations] = factor
        return replace(self, lower=self.lower * factors, upper=self.upper * factors)

    def subject_to(self, matrix: Matrix, bound: Floats) -> "Problem":
        """The problem with the inequalities ``matrix @ b >= bound`` added."""
        count = len(bound)
        rows = Problem(Design(matrix, 0), bound, np.zeros(count), np.full(count, UNBOUNDED))
        return concatenate([self, rows])


def concatenate(parts: list[Problem]) -> Problem:
    """Stack problems. Only the last part with observations may have other rows too."""
    observations = sum(part.design.observations for part in parts)
    return Problem(
        Design(
            stack_rows([part.design.matrix for part in parts]),
            observations,
            next((p.design.heights for p in parts if p.design.heights is not None), None),
        ),
        np.concatenate([part.y for part in parts]),
        np.concatenate([part.lower for part in parts]),
        np.concatenate([part.upper for part in parts]),
    )


def as_problem(X: Any, y: Any, tau: Any, weights: Any, constraints: Any = None) -> Problem:
    """Validate the arguments of `solve`, for one response."""
    matrix = checks.as_matrix("X", X)
    rows, width = matrix.shape
    if rows == 0 or width == 0:
        raise ValueError(f"X needs at least one row and one column; got shape {matrix.shape}.")
    if np.ndim(y) == 0:
        raise ValueError(f"y must have shape ({rows},), one value per row; got a scalar.")
    response = checks.as_vector("y", y, rows)
    levels = checks.as_tau(tau)
    if levels.ndim:
        levels = checks.as_vector("tau", levels, rows)
    problem = Problem.of(Design(matrix), response, levels, checks.as_weights(weights, rows))
    if constraints is None:
        return problem
    return problem.subject_to(*checks.as_constraints(constraints, width))
