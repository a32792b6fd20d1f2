"""One thread's rows of an interior point, and its passes over them."""

import numpy as np

from triqr._core.arrays import Floats
from triqr.linalg.design import Design
from triqr.solver.certificate import loss_and_slack
from triqr.solver.interior import steps
from triqr.solver.interior.steps import DA, A, S, U, V, X
from triqr.solver.problem import UNBOUNDED, Problem


class RowBlock:
    """Consecutive rows of the problem, with their part of the point and of the step.

    The block writes its rows of the shared arrays `q` and `residuals`. Each ``aim_`` method sets
    the wanted changes of the complementary products (see `steps`), and returns the block's share of
    the normal equations' right-hand side.
    """

    def __init__(
        self,
        problem: Problem,
        design: Design,
        span: slice,
        q: Floats,
        residuals: Floats,
    ) -> None:
        self._design, self._span = design, span
        self._y, self._lower, self._upper = (
            a[span] for a in (problem.y, problem.lower, problem.upper)
        )
        self._norms, self._q, self._r = design.row_norms[span], q[span], residuals[span]
        count = len(self._y)
        self._point, self._step = np.zeros((5, count)), np.zeros((3, count))
        self._step_before = self._step
        self.dual = self._point[A]

    def evaluate(self, coef: Floats) -> float:
        """Find the residuals, and return their loss."""
        np.subtract(self._y, self._design.dot(coef, self._span, self._r), out=self._r)
        return loss_and_slack(self._r, self.dual, self._lower, self._upper)[0]

    def start(self, weights: Floats, mean_loss: float) -> float:
        """Place the point well inside, given the weights of all rows. Return its gap."""
        point, r, weights = self._point, self._r, weights[self._span]
        margin, hard = 0.4 * mean_loss / weights, np.flatnonzero(self._upper >= UNBOUNDED)
        point[X], point[S] = -self._lower, self._upper
        point[U], point[V] = np.maximum(r, 0.0) + margin, np.maximum(-r, 0.0) + margin
        if len(hard):  # An inequality may have to hold against the scores of many observations.
            force = weights[hard] * 2 * np.sqrt(1 + self._design.observations)
            point[A, hard] = point[X, hard] = force
            point[V, hard] = np.abs(r[hard]) + margin[hard]
            point[U, hard] = force * point[V, hard] / UNBOUNDED
        return self.gap_after(0.0, 0.0)

    def weigh(self, softness: float) -> None:
        """Fill q, the rows' weights in the normal matrix."""
        steps.weigh(self._point, self._norms, softness, self._q)

    def aim_affine(self) -> Floats:
        """Aim at products of zero."""
        self._aim = steps.aim_affine(self._point)
        return self._right_side()

    def aim_centre(self, target: float) -> Floats:
        """Aim at Mehrotra's corrector."""
        steps.aim_centre(self._step, target, self._aim)
        return self._right_side()

    def aim_box(self, dual: float, primal: float, target: float) -> Floats:
        """Aim at Gondzio's corrector, in a new step. `settle` must follow."""
        steps.aim_box(self._point, self._step, dual, primal, target, self._aim)
        self._step = np.empty_like(self._step_before)
        return self._right_side()

    def settle(self, is_better: bool) -> None:
        """Keep the corrected step, or else the one before."""
        self._step = self._step_before = self._step if is_better else self._step_before

    def complete(self, change: Floats) -> tuple[float, float]:
        """Find the step for a change of the coefficients, and return its longest lengths."""
        self._design.dot(change, self._span, self._step[DA])
        return steps.complete(self._point, self._q, self._aim, self._step)

    def imbalance(self) -> Floats:
        """The block's share of ``X'a`` after a full step. This frees the aims, now unneeded."""
        del self._aim
        return self._design.tdot(self.dual + self._step[DA], self._span)

    def repair(self, image: Floats) -> tuple[float, float]:
        """Subtract `image`, given for all rows, from the scores' step. Return the new lengths."""
        aim = steps.aim_of(self._point, self._step)
        self._step[DA] -= image[self._span]
        return steps.complete(self._point, self._q[:0], aim, self._step)

    def gap_after(self, dual: float, primal: float) -> float:
        """The gap that a step of these lengths would leave."""
        return steps.gap_after(self._point, self._step, dual, primal)

    def advance(self, dual: float, primal: float, coef: Floats) -> tuple[float, float]:
        """Take a step to `coef`, and return the gap and the loss there."""
        gap = self.gap_after(dual, primal)
        steps.advance(self._point, self._step, dual, primal)
        return gap, self.evaluate(coef)

    def _right_side(self) -> Floats:
        steps.right_side(self._point, self._r, self._q, self._aim, self._step)
        return self._design.tdot(self._step[DA], self._span)
