"""An interior point of the bounded dual, and the Newton directions from it."""

from dataclasses import dataclass

import numpy as np

from triqr._core.arrays import Floats
from triqr.linalg.refine import least_squares, refine
from triqr.solver.certificate import loss_and_slack, reach
from triqr.solver.interior import steps
from triqr.solver.interior.steps import DA, A, S, T, U, V, X
from triqr.solver.problem import UNBOUNDED, Problem

_LEAST_STIFFNESS = 1e6
_STIFFER_START = 50.0
"""An absolute penalty flattens a fit far more than its square does."""


@dataclass
class Direction:
    """A Newton direction, with the aims that gave it and how far it can be followed."""

    aim: Floats
    step: Floats
    coef: Floats
    dual: float = 0.0
    primal: float = 0.0

    @property
    def lengths(self) -> tuple[float, float]:
        """The dual and primal step lengths to the boundary, at most 1."""
        return min(self.dual, 1.0), min(self.primal, 1.0)


class Newton:
    """The state of the interior point method, and the named operations on it.

    `stiffness` bounds the weight of any row in the normal matrix, relative to that of an
    interpolated observation. It acts as a proximal term: it slows the stiffest rows (slivers, huge
    penalties, pinned constraints) without moving the optimum. It rises while the directions are
    accurate, and falls when they are hard to repair.
    """

    def __init__(
        self, problem: Problem, backend: str, stiffness: float, start: Floats | None
    ) -> None:
        self.problem = problem
        self.design = problem.design.by_columns()
        self.normal = self.design.normal(backend)
        rows, width = self.design.shape
        norms = self.design.row_norms
        observed = slice(self.design.observations or rows)
        force = float(np.mean(problem.weights[observed] * norms[observed])) or 1.0
        self._softness = (norms / force) ** 2
        self._stiffness, self._ceiling = stiffness, stiffness * 1e4
        self._q, self._rhs = np.empty(rows), np.empty(rows)
        self.direction, self._trial = (
            Direction(np.empty((3, rows)), np.zeros((3, rows)), np.zeros(width)) for _ in range(2)
        )
        self._start(force / norms, start)

    @property
    def dual(self) -> Floats:
        """The scores."""
        return self._point[A]

    @property
    def mu(self) -> float:
        """The mean complementary product."""
        return self.gap / (2 * len(self._q))

    def _start(self, typical: Floats, start: Floats | None) -> None:
        """Begin at least squares with scores of zero, which are feasible but for inequalities."""
        problem, hard = self.problem, self.problem.inequalities
        weights = problem.weights.copy()
        weights[hard] = typical[hard]
        if start is None:
            q = np.minimum(weights, 1e6 * typical) / self.design.row_norms
            q[self.design.observations :] *= _STIFFER_START
            q[hard] *= 1e-3 / _STIFFER_START
            self.normal.factorize(q)
            start = least_squares(self.design, self.normal, q, problem.y, 2)
        self.coef = start
        self._point = point = np.zeros((5, len(weights)))
        self._evaluate()
        r = self.residuals
        violation = weights[hard] @ np.maximum(r[hard], 0.0)
        mean_loss = (self.objective + violation) / (self.design.observations or len(r))
        margin = 0.4 * (mean_loss or 1.0) / weights
        point[X], point[S] = -problem.lower, problem.upper
        point[U], point[V] = np.maximum(r, 0.0) + margin, np.maximum(-r, 0.0) + margin
        # An inequality may have to hold against the scores of many observations.
        point[A, hard] = point[X, hard] = weights[hard] * 2 * np.sqrt(1 + self.design.observations)
        point[V, hard] = np.abs(r[hard]) + margin[hard]
        point[U, hard] = point[X, hard] * point[V, hard] / UNBOUNDED
        self.gap = steps.gap_after(point, self.direction.step, 0.0, 0.0)

    def _evaluate(self) -> None:
        problem = self.problem
        self.residuals = problem.y - self.design.dot(self.coef)
        self.objective, _ = loss_and_slack(self.residuals, self.dual, problem.lower, problem.upper)

    def factorize(self) -> None:
        """Factor the normal equations at the current point."""
        steps.weigh(self._point, self._softness, self.mu / self._stiffness, self._q)
        self.normal.factorize(self._q)

    def predict(self) -> float:
        """Find the affine direction, and return the share of the gap that it would leave."""
        direction = self.direction
        steps.aim_affine(self._point, self.residuals, self._q, direction.aim, self._rhs)
        self._solve(direction)
        return steps.gap_after(self._point, direction.step, *direction.lengths) / self.gap

    def correct(self, target: float) -> None:
        """Turn the affine direction into Mehrotra's, towards products of `target`."""
        steps.aim_centre(self.direction.step, target, self.direction.aim)
        steps.right_side(self._point, self.residuals, self._q, self.direction.aim, self._rhs)
        self._solve(self.direction)

    def recentre(self, target: float) -> bool:
        """Try one of Gondzio's corrections, and keep it if it lengthens the step."""
        old, new = self.direction, self._trial
        if min(old.lengths) > 0.9:
            return False
        dual, primal = (min(1.0, 1.5 * length + 0.3) for length in old.lengths)
        new.aim[:T] = old.aim[:T]
        steps.aim_box(self._point, old.step, dual, primal, target, new.aim)
        steps.right_side(self._point, self.residuals, self._q, new.aim, self._rhs)
        self._solve(new)
        gain = sum(new.lengths) - sum(old.lengths)
        if gain > 0:
            self.direction, self._trial = new, old
        return gain > 0.04

    def refine(self, enough: float) -> None:
        """Repair the direction until the dual infeasibility it leaves costs at most `enough`."""
        direction = self.direction
        error = self.design.tdot(np.add(self.dual, direction.step[DA], out=self._rhs))
        prices = reach(self.problem, self.coef, self.objective)
        repair = refine(self.design, self.normal, self._q, error, prices, enough)
        if repair is None:
            self._stiffness = min(self._stiffness * 10, self._ceiling)
            return
        direction.coef += repair.change
        direction.step[DA] -= repair.image
        self._complete(direction)
        if repair.error > enough or repair.steps > 2:
            self._stiffness = max(self._stiffness / 30, _LEAST_STIFFNESS)

    def advance(self) -> None:
        """Step nearly to the boundary, and more cautiously the sooner the boundary comes."""
        direction = self.direction
        dual, primal = (
            min(1.0, length * (0.999 - 0.05 * max(0.0, 1 - length)))
            for length in (direction.dual, direction.primal)
        )
        self.gap = steps.gap_after(self._point, direction.step, dual, primal)
        steps.advance(self._point, direction.step, dual, primal)
        self.coef = self.coef + primal * direction.coef
        self._evaluate()

    def polished(self) -> Floats:
        """The coefficients, moved so that the rows held at zero are zero to rounding."""
        error = self.design.tdot(self._q * self.residuals)
        prices = reach(self.problem, self.coef, self.objective)
        enough = 1e-8 * float(np.abs(error) @ prices)
        repair = refine(self.design, self.normal, self._q, error, prices, enough)
        return self.coef + repair.change if repair else self.coef

    def _solve(self, direction: Direction) -> None:
        direction.coef = self.normal.solve(self.design.tdot(self._rhs))
        if not np.isfinite(direction.coef.sum()):
            raise FloatingPointError("The Newton direction is not finite.")
        change = np.subtract(direction.aim[T], self.design.dot(direction.coef), direction.step[DA])
        change *= self._q
        self._complete(direction)

    def _complete(self, direction: Direction) -> None:
        direction.dual, direction.primal = steps.complete(
            self._point, direction.aim, direction.step
        )
