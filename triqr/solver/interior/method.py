"""The Frisch-Newton method: Mehrotra's predictor-corrector with Gondzio's corrections."""

from contextlib import suppress

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.outliers import WILD, bulk_range
from triqr._core.team import team
from triqr.solver.certificate import certify, noise_floor
from triqr.solver.interior.newton import Newton
from triqr.solver.problem import Problem
from triqr.solver.settings import Settings
from triqr.solver.solution import Candidate

_STIFFNESS = (1e10, 1e7, 1e13)
"""The caps on row weights to try, each only if the run before it stalls."""
_MOST_ITERATIONS = 500
"""The default of `max_iter`."""
_PATIENCE = 6
"""A run ends after this many checks of the certificate that show little or no progress."""


class _Best:
    """The best pair seen, by its certified gap."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self._problem, self._tol = problem, tol
        self.coef, self.dual = np.zeros(problem.design.shape[1]), np.zeros(len(problem.y))
        self.gap = np.inf

    def offer(self, coef: Floats, dual: Floats) -> bool:
        """Keep a pair if it is better or within the tolerance. Tell whether it is much better."""
        gap = certify(self._problem, coef, dual, self._tol).gap
        progress = gap < 0.7 * self.gap
        if gap < max(self.gap, self._tol):
            self.coef, self.dual, self.gap = coef, dual, gap
        return progress


def interior(problem: Problem, settings: Settings, start: Floats | None = None) -> Candidate:
    """Solve a problem of full column rank whose rows all have weight."""
    limit = settings.max_iter or _MOST_ITERATIONS
    best, iterations = _Best(problem, settings.tol), 0
    for stiffness in _STIFFNESS:
        with np.errstate(all="ignore"), team(problem.design.is_sparse):
            newton = Newton(problem, settings.backend, stiffness, start)
            iterations += _run(newton, best, settings, limit - iterations)
        if best.gap <= settings.tol or iterations >= limit:
            break
    return Candidate(best.coef, best.dual, iterations, exhausted=iterations >= limit)


def _run(newton: Newton, best: _Best, settings: Settings, limit: int) -> int:
    """Iterate until the pair is certified or progress ends. Return the number of iterations."""
    tol, floor = settings.tol, noise_floor(newton.problem)
    correctors = settings.correctors
    if correctors is None:
        correctors = 3 if newton.normal.cost_ratio >= 3 else 2
    iterations, failures, first_gap = 0, 0, newton.gap
    with suppress(FloatingPointError):
        while iterations < limit and failures < _PATIENCE and newton.gap < 1e12 * first_gap:
            if newton.gap <= tol * newton.objective + floor or newton.objective <= 100 * floor:
                failures += not best.offer(newton.coef, newton.dual)
                if best.gap > tol and iterations:
                    best.offer(newton.polished(), newton.dual)
                if best.gap <= tol and _bulk_is_resolved(newton, tol, floor):
                    return iterations
            _iterate(newton, correctors, tol)
            iterations += 1
    best.offer(newton.coef, newton.dual)
    return iterations


def _iterate(newton: Newton, correctors: int, tol: float) -> None:
    newton.factorize()
    centring = min(0.15, newton.predict() ** 3)
    target = centring * newton.mu
    newton.correct(target)
    for _ in range(correctors):
        if not newton.recentre(target):
            break
    newton.refine(enough=max(0.1 * tol * newton.objective, 0.01 * newton.gap))
    newton.advance()


def _bulk_is_resolved(newton: Newton, tol: float, floor: float) -> bool:
    """Whether the gap is small without the help of wild outliers, which inflate the objective."""
    if newton.gap <= 1e-6 * floor or newton.objective <= floor:
        return True
    losses = newton.problem.losses(newton.residuals)
    wild = losses > WILD * bulk_range(losses, 0.9)
    return not wild.any() or newton.gap <= tol * losses[~wild].sum()
