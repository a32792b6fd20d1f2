"""Confidence intervals by inverting the regression rank score test (Koenker, 1994).

To test that the coefficient of a column x is c, fit ``y - c x`` on the other columns. With the
scores a of that fit, and e the least squares residual of x on the other columns, the statistic is::

    T(c) = e'a / sqrt(tau (1 - tau) sum(w e^2))

It falls in steps as c grows. The interval is where ``|T|`` stays within Student's critical value.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from triqr._core.arrays import Floats, densify
from triqr._core.checks import check_level
from triqr.linalg import rank
from triqr.linalg.design import Design
from triqr.solver.arrangement import weighted_rows
from triqr.solver.driver import solve_problem
from triqr.solver.problem import Problem, as_problem
from triqr.solver.settings import Settings
from triqr.solver.simplex.method import Vertex

_SPLIT = 0.5 ** (1 / 0.97)
"""Where to split a bracket: near the middle, but off the round numbers at which data tie."""
_NEGLIGIBLE = 1e-11
"""A relative difference below this is taken for rounding."""
_SAME_STATISTIC = 1e-9
"""Two steps whose statistics differ by less than this count as one."""
_NUDGE = 1e-5
"""A shift of tau, in observations, that breaks ties between fits and is too small to do more."""
_INSIDE = 1e-7
"""How far inside a step's end the statistic is probed, as a share of the standard error. It is
clear of rounding, yet too small to skip a step."""


class _Stretch(NamedTuple):
    """A range of distances from the estimate on which the statistic is constant."""

    near: float
    far: float
    statistic: float


_ORIGIN = _Stretch(0.0, 0.0, 0.0)


def rank_intervals(X: Any, y: Any, tau: float, level: float, weights: Any = None) -> Floats:
    """The lower and upper confidence limit of each coefficient, shape (p, 2), for iid errors.

    Weights are frequencies, so the degrees of freedom are their sum less the rank of `X`. A limit
    lies on the last step of the statistic that is accepted: as in R, each breakpoint takes the
    value beyond it, and the critical value is interpolated between them. A limit is infinite where
    the test never rejects, and NaN for a redundant column.
    """
    if np.ndim(tau):
        raise ValueError(f"tau must be a single number; got shape {np.shape(tau)}.")
    check_level(level)
    _, problem = weighted_rows(as_problem(X, y, tau, weights))
    fit = solve_problem(problem, Settings("simplex"))
    kept = np.setdiff1d(np.arange(len(fit.coef)), fit.redundant)
    critical = _critical_value(level, problem.weights.sum(), len(kept))
    matrix = densify(problem.design.matrix)
    limits = np.full((len(fit.coef), 2), np.nan)
    for column in kept:
        others = rank.reduce(Design(matrix[:, kept[kept != column]])).design
        centred = replace(problem, design=others, y=fit.residuals)
        e = _unexplained(matrix[:, column], others, problem.weights)
        for side, sign in enumerate((-1, 1)):
            distance = _limit(centred, sign * e, tau, critical)
            limits[column, side] = fit.coef[column] + sign * distance
    return limits


def _critical_value(level: float, count: float, width: int) -> float:
    if count <= width * (1 + _NEGLIGIBLE):
        raise ValueError(
            f"Rank intervals need more observations than coefficients; got {count:g} and {width}. "
            "Weights count as frequencies."
        )
    return float(stdtrit(count - width, (1 + level) / 2))


def _unexplained(column: Floats, others: Design, weights: Floats) -> Floats:
    """The residual of a weighted least squares fit."""
    roots, matrix = np.sqrt(weights), others.matrix / others.column_scales
    return column - matrix @ np.linalg.lstsq(matrix * roots[:, None], column * roots)[0]


class _RankTest:
    """The statistic as the residuals of the full fit move by a multiple of `direction`."""

    def __init__(self, problem: Problem, direction: Floats, tau: float) -> None:
        self._y, self._direction, self._vertex = problem.y, direction, Vertex(problem)
        self._deviation = float(np.sqrt(tau * (1 - tau) * (problem.weights @ direction**2)))
        sizes = np.abs(problem.y[problem.y != 0])
        typical_size = float(np.median(sizes)) if len(sizes) else 1.0
        self.unit = typical_size * tau * (1 - tau) / self._deviation
        """A distance of the order of the standard error."""

    def step_at(self, distance: float) -> _Stretch:
        """The step that contains `distance`. The statistic's sign is such that it rises."""
        vertex, y = self._vertex, self._y - distance * self._direction
        vertex.respond_to(y)
        vertex.settle()
        rates = vertex.residuals_of(self._direction)
        moving = np.abs(rates) > _NEGLIGIBLE * np.abs(self._direction).max()
        moving[vertex.tableau.basis] = False
        crossings = vertex.residuals_of(self._y)[moving] / rates[moving]
        ahead = crossings > distance
        return _Stretch(
            near=crossings[~ahead].max(initial=-np.inf),
            far=crossings[ahead].min(initial=np.inf),
            statistic=-float(self._direction @ vertex.tableau.dual) / self._deviation,
        )


def _limit(problem: Problem, direction: Floats, tau: float, critical: float) -> float:
    """How far from the estimate the statistic reaches `critical`."""
    test, accepted = _RankTest(problem, direction, tau), _ORIGIN
    rejected = test.step_at(_SPLIT * test.unit)
    while rejected.statistic <= critical:
        if rejected.far == np.inf:
            return np.inf
        accepted, rejected = rejected, test.step_at(rejected.far / _SPLIT)
    accepted, rejected = _bisect(test, accepted, rejected, critical)
    # Where the fit is not unique, as when n tau is whole, many steps merge into one, and to
    # interpolate across it would lose coverage. They stay apart just above and below tau.
    inside = max(accepted.far - _INSIDE * test.unit, (accepted.near + accepted.far) / 2)
    nudge = _NUDGE * problem.weights / problem.weights.sum()
    sides = (
        replace(problem, lower=problem.lower + shift, upper=problem.upper + shift)
        for shift in (-tau * nudge, (1 - tau) * nudge)
    )
    start = max(_start(_RankTest(side, direction, tau), inside) for side in sides)
    values, ends = (accepted.statistic, rejected.statistic), (start, accepted.far)
    return max(float(np.interp(critical, values, ends)), 0.0)


def _start(test: _RankTest, distance: float) -> float:
    """Where the statistic takes the value it has at `distance`. Tied rows split that into steps."""
    step = test.step_at(distance)
    return _bisect(test, _ORIGIN, step, step.statistic - _SAME_STATISTIC)[0].far


def _bisect(
    test: _RankTest, low: _Stretch, high: _Stretch, value: float
) -> tuple[_Stretch, _Stretch]:
    """The two adjacent steps, from `low` to `high`, at which the statistic passes `value`."""
    while high.near - low.far > _NEGLIGIBLE * max(test.unit, high.near):
        step = test.step_at(low.far + _SPLIT * (high.near - low.far))
        low, high = (step, high) if step.statistic <= value else (low, step)
    return low, high
