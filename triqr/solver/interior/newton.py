"""An interior point of the bounded dual, and the Newton directions from it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from triqr._core import memory, team
from triqr._core.arrays import Floats
from triqr.linalg.refine import least_squares, refine
from triqr.solver.certificate import reach
from triqr.solver.interior.rows import RowBlock
from triqr.solver.problem import Problem

_LEAST_STIFFNESS = 1e6
"""The cap on row weights (see `Newton`) never falls below this."""
_STIFFER_START = 50.0
"""The least squares start multiplies the penalties' weights by this factor.

An absolute penalty flattens a fit far more than its square does.
"""
_ROW_COST = 6
"""The algebra of a row takes as long as this many entries of a product."""
_SETUP_BYTES = 50
"""Roughly the bytes per row that the ordering and the start use and then free."""


class Direction(NamedTuple):
    """A Newton direction's coefficients, and how far it can be followed."""

    coef: Floats
    dual: float
    primal: float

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
        rows = self.design.shape[0]
        norms = self.design.row_norms
        observed = slice(self.design.observations or rows)
        # The mean of the weights is geometric, so that a few very heavy rows do not set it.
        weight = math.exp(np.log(problem.weights[observed]).mean())
        force = weight * float(np.mean(norms[observed])) or 1.0
        self._stiffness, self._ceiling = stiffness, stiffness * 1e4
        self._q, self.residuals, self._force = np.empty(rows), np.empty(rows), force
        self._blocks = [
            RowBlock(problem, self.design, span, self._q, self.residuals)
            for span in self.design.spans(_ROW_COST)
        ]
        self._start(force / norms, start)
        memory.give_back(_SETUP_BYTES * rows)

    @property
    def dual(self) -> Floats:
        """The scores."""
        return np.concatenate([block.dual for block in self._blocks])

    @property
    def mu(self) -> float:
        """The mean complementary product."""
        return self.gap / (2 * len(self._q))

    def _start(self, typical: Floats, start: Floats | None) -> None:
        """Begin at `start`, or else at least squares, with scores of zero.

        Those scores are interior for every row but an inequality. `typical` is the weight that
        would make each row pull as hard as an average observation.
        """
        problem, hard = self.problem, self.problem.inequalities
        weights = problem.weights
        weights[hard] = typical[hard]
        if start is None:
            q = np.minimum(weights, 1e6 * typical) / self.design.row_norms
            q[self.design.observations :] *= _STIFFER_START
            q[hard] *= 1e-3 / _STIFFER_START
            self.normal.factorize(q)
            start = least_squares(self.design, self.normal, q, problem.y, 2)
        self.coef = start
        self.objective = team.total(lambda block: block.evaluate(start), self._blocks)
        violation = weights[hard] @ np.maximum(self.residuals[hard], 0.0)
        mean_loss = (self.objective + violation) / (self.design.observations or len(weights))
        self.gap = team.total(lambda block: block.start(weights, mean_loss or 1.0), self._blocks)

    def factorize(self) -> None:
        """Factor the normal equations at the current point."""
        softness = self.mu / self._stiffness / self._force / self._force
        team.spread(lambda block: block.weigh(softness), self._blocks)
        self.normal.factorize(self._q)

    def predict(self) -> float:
        """Find the affine direction, and return the share of the gap that it would leave."""
        self.direction = self._solve(RowBlock.aim_affine)
        return sum(block.gap_after(*self.direction.lengths) for block in self._blocks) / self.gap

    def correct(self, target: float) -> None:
        """Turn the affine direction into Mehrotra's, towards products of `target`."""
        self.direction = self._solve(lambda block: block.aim_centre(target))

    def recentre(self, target: float) -> bool:
        """Try one of Gondzio's corrections, and keep it if it lengthens the step."""
        old = self.direction.lengths
        if min(old) > 0.9:
            return False
        dual, primal = (min(1.0, 1.5 * length + 0.3) for length in old)
        new = self._solve(lambda block: block.aim_box(dual, primal, target))
        gain = sum(new.lengths) - sum(old)
        self.direction = new if gain > 0 else self.direction
        for block in self._blocks:
            block.settle(gain > 0)
        return gain > 0.04

    def refine(self, enough: float) -> None:
        """Repair the direction until the dual infeasibility it leaves costs at most `enough`."""
        error = team.total(RowBlock.imbalance, self._blocks)
        prices = reach(self.problem, self.coef, self.objective)
        repair = refine(self.design, self.normal, self._q, error, prices, enough)
        if repair is None:
            self._stiffness = min(self._stiffness * 10, self._ceiling)
            return
        image = np.broadcast_to(repair.image, len(self._q))
        lengths = team.spread(lambda block: block.repair(image), self._blocks)
        self.direction = _shortest(self.direction.coef + repair.change, lengths)
        if repair.error > enough or repair.steps > 2:
            self._stiffness = max(self._stiffness / 30, _LEAST_STIFFNESS)

    def advance(self) -> None:
        """Step nearly to the boundary, and more cautiously the sooner the boundary comes."""
        change, *lengths = self.direction
        dual, primal = (min(1.0, t * (0.999 - 0.05 * max(0.0, 1 - t))) for t in lengths)
        self.coef = self.coef + primal * change
        sums = team.spread(lambda block: block.advance(dual, primal, self.coef), self._blocks)
        self.gap, self.objective = map(sum, zip(*sums, strict=True))

    def polished(self) -> Floats:
        """The coefficients, moved so that the rows held at zero are zero to rounding."""
        error = self.design.tdot(self._q * self.residuals)
        prices = reach(self.problem, self.coef, self.objective)
        enough = 1e-8 * float(np.abs(error) @ prices)
        repair = refine(self.design, self.normal, self._q, error, prices, enough)
        return self.coef + repair.change if repair else self.coef

    def _solve(self, aim: Callable[[RowBlock], Floats]) -> Direction:
        change = self.normal.solve(team.total(aim, self._blocks))
        if not math.isfinite(change.sum()):
            raise FloatingPointError("The Newton direction is not finite.")
        return _shortest(change, team.spread(lambda block: block.complete(change), self._blocks))


def _shortest(change: Floats, lengths: list[tuple[float, float]]) -> Direction:
    return Direction(change, *map(min, zip(*lengths, strict=True)))
