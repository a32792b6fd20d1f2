"""Newton's method for the posterior mode, wherever the rows are kept."""

from itertools import islice
from typing import Any, NamedTuple, Protocol

import numpy as np

from triqr._core.arrays import Floats
from triqr.engine.loss import SmoothedLoss
from triqr.engine.working import WorkingModel
from triqr.linalg.normal import Normal
from triqr.linalg.refine import conjugate_gradients

_ARMIJO = 0.2
"""A step must gain this share of what its slope promises. Any share under a half converges."""
_ROUNDING = 1e-12
"""A sum of many losses cannot show a gain below this share of itself."""
_LEAST_GAIN, _MOST_ITERATIONS = 0.03, 12
"""Conjugate gradients end at a step with this share of the gain. Newton's own error is larger."""


class Expansion(NamedTuple):
    """The loss to second order about some coefficients."""

    value: float
    score: Floats
    """Minus its gradient."""
    curvature: Any
    """Its Hessian, in whatever form the likelihood that made it keeps."""


class Factored(Protocol):
    """A factored Hessian."""

    def solve(self, rhs: Floats) -> Floats: ...


class Likelihood(Protocol):
    """The smoothed loss as a function of the coefficients."""

    @property
    def working(self) -> WorkingModel: ...

    def expand(self, coef: Floats) -> Expansion:
        """The loss about `coef`."""

    def factorize(self, at: Expansion, precisions: Floats) -> Factored:
        """The Hessian of the loss and the prior."""


class Judging(Likelihood, Protocol):
    """A likelihood that can also leave its rows out."""

    def held_out(self, coef: Floats, precisions: Floats) -> Floats:
        """The leave-one-out residuals at a mode."""


class RowsInMemory(NamedTuple):
    """The likelihood of the rows of a working model. Its curvature is one per row."""

    working: WorkingModel
    loss: SmoothedLoss

    def expand(self, coef: Floats) -> Expansion:
        value, scores, curvatures = self.loss.derivatives(self.working.fitted(coef))
        score = self.working.design.observed.tdot(self.loss.counts * scores)
        return Expansion(value, score, curvatures)

    def factorize(self, at: Expansion, precisions: Floats) -> Normal:
        return self.working.factorize(self.loss.counts * at.curvature, precisions)

    def held_out(self, coef: Floats, precisions: Floats) -> Floats:
        at = self._replace(loss=self.loss.blunt()).expand(coef)
        variances = self.factorize(at, precisions).row_variances()[: self.working.count]
        return self.loss.held_out(self.working.fitted(coef), variances, at.curvature)


class PreconditionedRows(NamedTuple):
    """Rows in memory, whose working model holds the factor of the *expected* Hessian.

    Conjugate gradients then give each Newton step for a few solves, with no factor of its own.
    """

    working: WorkingModel
    loss: SmoothedLoss

    def expand(self, coef: Floats) -> Expansion:
        return RowsInMemory(*self).expand(coef)

    def factorize(self, at: Expansion, precisions: Floats) -> "_Iterated":
        return _Iterated(
            self.working, np.concatenate([self.loss.counts * at.curvature, precisions])
        )


class _Iterated(NamedTuple):
    working: WorkingModel
    weights: Floats

    def solve(self, rhs: Floats) -> Floats:
        found = conjugate_gradients(self.working.design, self.working.normal, self.weights, rhs)
        step = np.zeros(len(rhs))
        for step, _, _, gain in islice(found, _MOST_ITERATIONS):  # noqa: B007
            if gain < _LEAST_GAIN:
                break
        return step


class Mode(NamedTuple):
    """Where Newton's method ended."""

    coef: Floats
    value: float
    """The loss plus the prior's, equation (5)."""
    curvature: Any
    """The curvature at the last step."""
    decrement: float
    """The squared length of the last step, in posterior standard deviations."""
    steps: int


def find_mode(rows: Likelihood, precisions: Floats, coef: Floats, most: int, enough: float) -> Mode:
    """Minimize equation (5) by at most `most` damped Newton steps, to a decrement of `enough`."""
    penalty = rows.working.penalty

    def expand(coef: Floats) -> tuple[float, Floats, Expansion]:
        at, bends = rows.expand(coef), penalty.dot(coef)
        forces = precisions * bends
        return at.value + float(forces @ bends) / 2, at.score - penalty.tdot(forces), at

    (value, score, at), decrement, steps = expand(coef), np.inf, 0
    while steps < most and decrement > enough:
        step, curvature, length = rows.factorize(at, precisions).solve(score), at.curvature, 1.0
        decrement = max(float(step @ score), 0.0)
        while (trial := expand(coef + length * step))[0] > value - _ARMIJO * length * decrement:
            if length * decrement < _ROUNDING * abs(value):
                break
            length /= 2
        coef, steps, (value, score, at) = coef + length * step, steps + 1, trial
    return Mode(coef, value, curvature, decrement, steps)
