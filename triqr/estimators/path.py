"""The exact fit at every value of one lambda."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr.estimators.exact import assemble, total_penalty
from triqr.linalg import rank
from triqr.model.estimate import Estimate
from triqr.model.freedom import freedom
from triqr.model.model import Model
from triqr.model.pseudo_design import PseudoDesign, at_zero
from triqr.solver.certificate import certify
from triqr.solver.driver import check_feasible, solve_problem
from triqr.solver.problem import Problem
from triqr.solver.simplex.method import PRICES, priced
from triqr.solver.simplex.parametric import Sweep
from triqr.solver.solution import Solution, Status

_MOST_WORK = 5e9
"""The limit on rows squared times columns. A curve of 1,070 distinct x reaches it, and its pivots
take about a minute."""
_SAME = 1e-11
"""A new vertex that moves the penalty by less than this share of the objective is only rounding."""


class Segment(NamedTuple):
    """A vertex of the linear program, which is optimal from the lambda `start` to the next one."""

    start: float
    coef: Floats
    fidelity: float
    fixed: float
    """The sum of the penalties whose lambdas are held fixed."""
    variation: float
    edf: float
    gap: float


class ExactPath:
    """The exact fits at all values of the lambda `name`, on every knot that the model could use."""

    def __init__(self, model: Model, tau: float, name: str, fixed: Mapping[str, float]) -> None:
        self.model, self.tau, self.name, self._fixed = model, tau, name, fixed
        self._design = PseudoDesign(model, [[block.term.complete() for block in model.blocks]])
        rows, width = self._design.design.shape
        if rows**2 * width > _MOST_WORK:
            raise ValueError(
                f"The path takes a dense pivot per breakpoint, and {rows:,} rows of data and "
                f"penalty by {width:,} coefficients are too many. Give fewer knots=, a smaller "
                "mesh= or fewer rows; or give rqss a list of lambdas."
            )
        check_feasible(free := self._problem(0.0))
        for price in PRICES:
            self.segments = _joined(self._trace(price))
            if self.gap <= model.settings.tol or not len(free.inequalities):
                break

    @property
    def gap(self) -> float:
        """A bound on the duality gap anywhere on the path.

        Along a segment the gap is linear, so it is at most twice the gap at the middle.
        """
        return 2 * max(segment.gap for segment in self.segments)

    def estimate(self, lam: float, segment: Segment) -> Estimate:
        """The vertex of the segment that holds `lam`, with a certificate at that lambda."""
        problem, settings = self._problem(lam), replace(self.model.settings, method="simplex")
        return self._estimate(problem, lam, solve_problem(problem, settings, segment.coef))

    def _problem(self, lam: float) -> Problem:
        y, lams = self.model.y - self.model.shift, {**self._fixed, self.name: lam}
        return self._design.problem(self.model, y, [self.tau], [lams])

    def _trace(self, price: float) -> Iterator[Segment]:
        """Sweep lambda down to zero. Violating an inequality costs `price`."""
        at_0, at_1 = self._problem(0.0), self._problem(1.0)
        rows = np.flatnonzero(at_1.upper > at_1.lower)
        at_0, at_1 = at_0.take(rows), at_1.take(rows)
        rates = replace(at_1, lower=at_1.lower - at_0.lower, upper=at_1.upper - at_0.upper)
        rates.upper[at_0.inequalities] = at_0.upper[at_0.inequalities]
        design, transform, redundant = rank.reduce(at_1.design)
        start = replace(at_0, design=design, upper=priced(at_0, price))
        sweep, norms = Sweep(start, rates.lower, priced(rates, price)), design.row_norms
        balanced = float(at_0.weights @ norms) / (float(rates.weights @ norms) or 1.0)
        pieces = sweep.pieces(sweep.beyond_breakpoints(balanced), 0.0)
        for above, piece in pairwise(pieces):
            coef = piece.coef if transform is None else transform @ piece.coef
            lam = (above.end + piece.end) / 2
            problem, dual = self._problem(lam), np.zeros(self._design.design.shape[0])
            dual[rows] = (above.dual + piece.dual) / 2
            verdict = certify(problem, coef, dual, self.model.settings.tol)
            residuals, objective, gap = verdict.residuals, verdict.objective, verdict.gap
            solution = Solution(coef, residuals, dual, objective, gap, 0, Status.OPTIMAL, "simplex")
            estimate = self._estimate(problem, lam, replace(solution, redundant=redundant))
            variation, fixed = (
                total_penalty(self.model, estimate.terms, estimate.coefs, lams)
                for lams in ({self.name: 2.0}, self._fixed)
            )
            edf = freedom(self.model, estimate).total
            yield Segment(piece.end, coef, estimate.fidelity, fixed, variation, edf, gap)

    def _estimate(self, problem: Problem, lam: float, solution: Solution) -> Estimate:
        design, model = self._design, self.model
        (share,) = design.split(solution, at_zero(problem, solution, model.spread, design.edges))
        columns, lams = design.maps[0], {**self._fixed, self.name: lam}
        coefs = columns.expand(share.coef, model.shift)
        return assemble(model, self.tau, lams, columns, share, coefs, solution)


def _joined(downwards: Iterator[Segment]) -> list[Segment]:
    """The segments in increasing order, with neighbours of the same objective merged."""
    kept = [next(downwards)]
    for new in downwards:
        old = kept[-1]
        change = old.start * abs(new.variation - old.variation)
        if change > _SAME * (old.fidelity + old.start * old.variation):
            kept.append(new)
        else:
            kept[-1] = old._replace(start=new.start, gap=max(old.gap, new.gap))
    return kept[::-1]
