"""The posterior mode by conjugate gradients, wherever the rows are kept.

The expected Hessian, whose factor is at hand, is the preconditioner. A step then only multiplies by
X and by its transpose. Where that converges slowly, the observed Hessian takes its place.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from triqr._core.arrays import Floats
from triqr.engine.loss import SmoothedLoss
from triqr.engine.working import WorkingModel

Solve = Callable[[Floats], Floats]

_LINE_TOLERANCE = 0.1
"""A line search ends when the slope has fallen to this share of its first value. Conjugate
gradients need no more accuracy."""
_MOST_TRIALS = 40
"""The most trials in a line search: enough to lengthen or shorten a step by twelve orders of
magnitude."""
_STEPS_PER_FACTOR = 10
"""In memory, assembling and factoring the observed Hessian costs about this many steps."""


class Objective(Protocol):
    """The objective (5), with a current point that moves along one line after another."""

    steps_per_factor: int

    def score(self) -> Floats:
        """Minus the gradient at the current point."""

    def aim(self, direction: Floats) -> None:
        """Start a new line from the current point."""

    def move(self, length: float) -> tuple[float, float]:
        """Go to this multiple of the direction. Return minus the slope there, and the curvature."""

    def factorize(self) -> Solve:
        """Factor the Hessian at the current point."""


class Mode(NamedTuple):
    """Where the search ended."""

    coef: Floats
    decrement: float
    """The squared distance that is left, in posterior standard deviations."""
    steps: int


def find_mode(
    objective: Objective, solve: Solve | None, coef: Floats, most: int, enough: float
) -> Mode:
    """Take at most `most` steps from `coef`, until the decrement has fallen to `enough`.

    `solve` is the first preconditioner. Directions follow Polak and Ribiere's rule.
    """
    direction = np.zeros(len(coef))
    earlier: tuple[Floats, float] | None = None
    for steps in range(most + 1):
        if solve is None or (steps and not steps % objective.steps_per_factor):
            solve, earlier = objective.factorize(), None
        score = objective.score()
        step = solve(score)
        decrement = max(float(step @ score), 0.0)
        if decrement <= enough or steps == most:
            break
        momentum = max((decrement - float(step @ earlier[0])) / earlier[1], 0.0) if earlier else 0.0
        direction, earlier = step + momentum * direction, (score, decrement)
        if (slope := float(direction @ score)) < decrement / 2:
            direction, slope = step, decrement
        objective.aim(direction)
        coef = coef + _line_search(objective, slope) * direction
    return Mode(coef, decrement, steps)


def _line_search(objective: Objective, first_slope: float) -> float:
    """Newton's method on the slope, within a bracket. The objective is left at the length found."""
    low, high, length = 0.0, np.inf, 1.0
    for _ in range(_MOST_TRIALS):
        slope, curvature = objective.move(reached := length)
        correction = slope / curvature if curvature > 0 else np.copysign(np.inf, slope)
        if max(abs(slope) / first_slope, abs(correction) / length) <= _LINE_TOLERANCE:
            break
        low, high = (length, high) if slope > 0 else (low, length)
        if high - low < _LINE_TOLERANCE**2 * low:
            break
        length = min(length + correction, 4 * length)
        length = length if low < length < high else (low + high) / 2
    return reached


class ObjectiveInMemory:
    """The objective on the rows of a working model. A line search needs no product with X."""

    steps_per_factor = _STEPS_PER_FACTOR

    def __init__(
        self, working: WorkingModel, loss: SmoothedLoss, precisions: Floats, coef: Floats
    ) -> None:
        self._working, self._loss, self._precisions = working, loss, precisions
        self._pulls, self._sharpness = loss.counts * loss.rates / 2, 0.5 / loss.widths
        images = working.design.dot(coef)
        self.residuals, self.bends = loss.y - images[: working.count], images[working.count :]
        self._signs = np.tanh(self.residuals * self._sharpness)

    def score(self) -> Floats:
        scores = self._pulls * (self._signs + (2 * self._loss.tau - 1))
        return self._working.design.tdot(np.concatenate([scores, -self._precisions * self.bends]))

    def aim(self, direction: Floats) -> None:
        images = self._working.design.dot(direction)
        self._moves, self._turns = images[: self._working.count], images[self._working.count :]
        self._origin, self._gains = (self.residuals, self.bends), self._pulls * self._moves
        self._stiffness = self._gains * self._moves * self._sharpness
        self._forces = self._precisions * self._turns
        self._slope = (2 * self._loss.tau - 1) * self._gains.sum()
        self._curvature = self._stiffness.sum() + self._forces @ self._turns

    def move(self, length: float) -> tuple[float, float]:
        self.residuals = self._origin[0] - length * self._moves
        self.bends = self._origin[1] + length * self._turns
        signs = self._signs = np.tanh(self.residuals * self._sharpness)
        slope = self._slope + self._gains @ signs - self._forces @ self.bends
        return slope, self._curvature - (self._stiffness * signs) @ signs

    def factorize(self) -> Solve:
        weights = self._loss.counts * self._loss.curvatures(self.residuals)
        return self._working.factorize(weights, self._precisions, is_reused=False).solve
