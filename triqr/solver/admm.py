"""Graph-form ADMM: alternate the proximal step of the loss with a projection onto ``r = y - X b``.

The coefficients carry no loss, so the projection is weighted least squares and one factorization
serves every value of the penalty. The steps are reflected and anchored (Halpern's iteration), and
restarted as they slow down, which gives linear convergence on a linear program.

Inequalities hold only in the limit. Until they do, the objective may lie below the optimum.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from triqr._core.arrays import Floats
from triqr.solver.certificate import certify
from triqr.solver.problem import Problem
from triqr.solver.settings import Settings
from triqr.solver.solution import Candidate

_MOST_ITERATIONS = 50_000
"""The default of `max_iter`."""
_ROUND = 40
"""The iterations between two looks at the gap."""
_PENALTY_RANGE = 1e8
"""ADMM's penalty parameter stays within this factor of its first value."""
_MOST_CG_STEPS = 30
"""The limit on conjugate gradient steps in a solve that leaves out the inequalities."""


class _Point(NamedTuple):
    """Coefficients with their residuals, and scores that have ``X'a = 0`` but no bounds."""

    coef: Floats
    residuals: Floats
    dual: Floats


def admm(problem: Problem, settings: Settings, start: Floats | None = None) -> Candidate:
    """Solve a problem of full column rank whose rows all have weight."""
    limit = settings.max_iter or _MOST_ITERATIONS
    graph = _Graph(problem, settings.backend)
    run = _Halpern(graph, graph.first_point(start))
    best, least = None, np.inf
    while run.iterations < limit and least > settings.tol:
        point = run.advance(min(_ROUND, limit - run.iterations))
        dual = graph.feasible(point.dual)
        gap = certify(problem, point.coef, dual, settings.tol).gap
        if best is None or gap < least:
            best, least = (point.coef, dual), gap
    assert best is not None
    return Candidate(*best, run.iterations, exhausted=run.iterations >= limit)


class _Graph:
    """The two halves of an iteration, in a metric that evens out the rows' lengths and weights."""

    def __init__(self, problem: Problem, backend: str) -> None:
        self.problem, self._design = problem, problem.design.by_columns()
        norms, hard = self._design.row_norms, problem.inequalities
        observed = slice(self._design.observations or len(norms))
        force = float(np.mean(problem.weights[observed] * norms[observed])) or 1.0
        forces = np.minimum(problem.weights * norms, 1e4 * force)
        forces[hard] = force * np.sqrt(len(norms) / max(len(hard), 1))
        self.q = forces / norms**2
        self._soft_q = np.where(problem.weights > 0, self.q, 1e-8 * self.q)
        self._normal = self._design.normal(backend)
        self._normal.factorize(self.q)

    def first_point(self, start: Floats | None) -> _Point:
        """The guess, or else least squares, with scores of zero."""
        if start is None:
            start = self._soft_solve(self._soft_q * self.problem.y)
        return self.at(start, np.zeros(len(self.q)))

    def at(self, coef: Floats, dual: Floats) -> _Point:
        """The point with freshly computed residuals."""
        return _Point(coef, self.problem.y - self._design.dot(coef), dual)

    def step(self, point: _Point, penalty: float) -> _Point:
        """One plain iteration. In terms of the scores, the proximal step is a clip."""
        problem = self.problem
        dual = (point.dual + penalty * self.q * point.residuals).clip(problem.lower, problem.upper)
        move = self._normal.solve(self._design.tdot(dual))
        shift = self._design.dot(move)
        return _Point(
            point.coef + move / penalty, point.residuals - shift / penalty, dual - self.q * shift
        )

    def mean_misfit(self, point: _Point) -> float:
        """The mean size of the residuals and the violations, per unit length of row."""
        misfits = np.where(self.problem.weights > 0, np.abs(point.residuals), point.residuals)
        return float(np.mean(np.maximum(misfits, 0.0) / self._design.row_norms))

    def distances(self, one: _Point, other: _Point) -> tuple[float, float]:
        """How far apart the residuals are, and the scores."""
        roots = np.sqrt(self.q)
        primal = np.linalg.norm((one.residuals - other.residuals) * roots)
        return float(primal), float(np.linalg.norm((one.dual - other.dual) / roots))

    def feasible(self, dual: Floats) -> Floats:
        """Scores nearby that also keep their bounds, and so prove a lower bound on the optimum."""
        problem = self.problem
        if np.any(dual[problem.inequalities] < 0):
            dual = self._without_negative_multipliers(dual)
        soft = problem.weights > 0
        bounds = np.where(dual > 0, problem.upper, problem.lower)
        return dual / np.max(dual[soft] / bounds[soft], initial=1.0)

    def _without_negative_multipliers(self, dual: Floats) -> Floats:
        """Raise negative scores of inequalities to zero; restore ``X'a = 0`` on the other rows."""
        dual, hard = dual.copy(), self.problem.inequalities
        dual[hard] = np.maximum(dual[hard], 0.0)
        return dual - self._soft_q * self._design.dot(self._soft_solve(dual))

    def _soft_solve(self, scores: Floats) -> Floats:
        """Solve the normal equations without the inequalities, preconditioned by the factor."""
        design, q, shape = self._design, self._soft_q, (self._design.shape[1],) * 2
        normal = LinearOperator(shape, lambda v: design.tdot(q * design.dot(v)), dtype=float)
        factor = LinearOperator(shape, self._normal.solve, dtype=float)
        return cg(normal, design.tdot(scores), rtol=1e-10, maxiter=_MOST_CG_STEPS, M=factor)[0]


class _Halpern:
    """Reflected steps, drawn ever more weakly towards the point of the last restart."""

    _anchor: _Point
    _point: _Point
    _age: int

    def __init__(self, graph: _Graph, point: _Point) -> None:
        self._graph, self.iterations = graph, 0
        self._first_penalty = self._penalty = 1 / (graph.mean_misfit(point) or 1.0)
        self._restart(point)

    def advance(self, count: int) -> _Point:
        """Iterate `count` times, and return the outcome of the last plain step."""
        for _ in range(count):
            point = self._point
            stepped = self._graph.step(point, self._penalty)
            if self._age == 0:
                self._first_error = self._error(point, stepped)
            self._age += 1
            pull = 1 / (self._age + 1)
            parts = zip(self._anchor, point, stepped, strict=True)
            self._point = _Point(
                *(pull * a + (1 - pull) * (2 * new - old) for a, old, new in parts)
            )
        self.iterations += count
        if self._restart_pays(self._error(point, stepped)):
            self._rebalance(stepped)
            self._restart(self._graph.at(stepped.coef, stepped.dual))
        return stepped

    def _restart(self, point: _Point) -> None:
        self._anchor = self._point = point
        self._age, self._first_error, self._last_error = 0, np.inf, np.inf

    def _error(self, point: _Point, stepped: _Point) -> float:
        """The length of a step, which is zero at the optimum."""
        primal, dual = self._graph.distances(point, stepped)
        return float(np.hypot(self._penalty * primal, dual))

    def _restart_pays(self, error: float) -> bool:
        """Whether to restart: the error fell far, or fell and now rises, or the anchor is old."""
        rising, self._last_error = error > self._last_error, error
        enough = (0.8 if rising else 0.2) * self._first_error
        return error <= enough or self._age >= 0.25 * self.iterations

    def _rebalance(self, point: _Point) -> None:
        """Move the penalty towards the ratio at which residuals and scores travel equally far."""
        primal, dual = self._graph.distances(self._anchor, point)
        if primal > 0 and dual > 0:
            change = np.clip(np.sqrt(dual / primal / self._penalty), 0.1, 10.0)
            ratio = change * self._penalty / self._first_penalty
            self._penalty = self._first_penalty * np.clip(ratio, 1 / _PENALTY_RANGE, _PENALTY_RANGE)
