"""The model linearized at a point, and the linear program that it poses in a box."""

from typing import NamedTuple

import numpy as np

from triqr._core.arrays import EPS, Flags, Floats
from triqr._core.caching import cached_property
from triqr.linalg.design import Design
from triqr.nonlinear import differences
from triqr.nonlinear.model import Iterate, NonlinearModel
from triqr.solver.driver import solve_problem
from triqr.solver.problem import Problem
from triqr.solver.settings import Settings
from triqr.solver.solution import Solution

_SETTINGS = Settings(tol=1e-11, correctors=0)
"""For the linear programs.

They are fixed, since the local minimum that is reached can depend on how a non-unique step is
found.
"""
NEARBY = 1e-3
"""The radius within which stationarity is measured."""
_NEGLIGIBLE = 1e-5
"""A departure from linearity that is this share of the objective does not limit a scale."""
_STRAIGHT = 1e-6
"""The model is linear in a parameter if it departs from its tangent by this share at most."""
_MOST_PROBES = 320
"""The most times that a parameter's scale is reduced in search of a linear range."""
_SNAP = 1e-9
"""A parameter is put on a bound if it ends within this share of the box's width from it."""


class Step(NamedTuple):
    """A solution of the linear program: the change of parameters, and the dual scores."""

    change: Floats
    dual: Floats


class Tangent:
    """The linearization ``residuals - jacobian @ change`` of a model at `trial`."""

    def __init__(self, model: NonlinearModel, trial: Iterate) -> None:
        self.model, self.trial = model, trial
        jacobian = differences.jacobian(model, trial)
        self.differentiable = bool(np.isfinite(jacobian).all())
        self.jacobian = np.where(np.isfinite(jacobian), jacobian, 0.0)

    @property
    def gradient(self) -> Floats:
        """The objective's gradient; NaN where the model has no derivatives."""
        gradient = -self.model.loss.slopes(self.trial.residuals) @ self.jacobian
        return gradient if self.differentiable else gradient * np.nan

    @cached_property
    def scales(self) -> Floats:
        """For each parameter, a distance over which the model is roughly linear in it.

        Radii are multiples of these, which frees them of the units of y and of the parameters.
        """
        return np.array([self._scale(index) for index in range(len(self.trial.params))])

    @cached_property
    def linear(self) -> Flags:
        """The parameters that the model is linear in, each taken alone."""
        departures = [self._departure(index, scale) for index, scale in enumerate(self.scales)]
        return departures <= _STRAIGHT * self.scales * (
            self.model.loss.weights @ abs(self.jacobian)
        )

    @cached_property
    def noise(self) -> float:
        """The change in the objective that rounding can account for."""
        terms = np.abs(self.trial.fitted) + np.abs(self.jacobian) @ np.abs(self.trial.params)
        return 4 * EPS * self.model.size(terms)

    @cached_property
    def nearby(self) -> Step:
        """The best short step. Its scores come closest to proving the point stationary."""
        return self.step(NEARBY)

    @cached_property
    def gap(self) -> float:
        """A bound on the share of the objective that the linearization can remove nearby.

        For any scores a between the slopes of the loss, a change d gains at most
        ``objective - a'r + a'J d``. So the bound holds however well the program was solved.
        """
        objective = self.trial.objective
        if objective <= self.noise < np.inf:
            return 0.0
        least, most = self.box(NEARBY)
        pull = self.nearby.dual @ self.jacobian
        gain = objective - self.nearby.dual @ self.trial.residuals
        gain += np.maximum(pull * least, pull * most).sum() - self.noise
        if not (self.differentiable and np.isfinite(gain)):
            return np.inf
        return max(float(gain), 0.0) / objective

    def box(self, radius: float | Floats) -> tuple[Floats, Floats]:
        """The least and greatest change of each parameter within a radius and the bounds."""
        widths, params = radius * self.scales, self.trial.params
        least, most = self.model.lower - params, self.model.upper - params
        return np.maximum(-widths, least), np.minimum(widths, most)

    def gain(self, change: Floats) -> float:
        """The decrease in the objective that the linearization predicts."""
        return self.trial.objective - self.model.loss(self.trial.residuals - self.jacobian @ change)

    def step(self, radius: float | Floats, residuals: Floats | None = None) -> Step:
        """Minimize the loss of ``residuals - jacobian @ change`` within a radius.

        Rows that cannot change sign there are summed into one. That keeps the program small,
        and its precision relative to the box instead of the objective.
        """
        residuals = self.trial.residuals if residuals is None else residuals
        loss = self.model.loss
        least, most = self.box(radius)
        widths = np.maximum(-least, most)
        matrix = self.jacobian * widths
        spans = np.abs(matrix).sum(axis=1)
        dual, unit = loss.slopes(residuals), spans.max()
        if not 0 < unit < np.inf:
            return Step(np.zeros(len(widths)), dual)
        near = np.abs(residuals) < spans
        heaviest = loss.weights.max()
        pull = np.where(near, 0.0, dual / heaviest) @ matrix / unit
        problem = Problem(
            Design(np.vstack([matrix[near] / unit, pull])),
            np.append(residuals[near] / unit, 2 * np.abs(pull).sum()),
            np.append(loss.lower[near] / heaviest, -1.0),
            np.append(loss.upper[near] / heaviest, 1.0),
        )
        solution = solve_in_box(problem, least / widths, most / widths)
        dual[near] = solution.dual[: near.sum()] * heaviest
        return Step(self._snapped(solution.coef * widths, _SNAP * widths), dual)

    def _snapped(self, change: Floats, margins: Floats) -> Floats:
        """Put the parameters that come within a margin of a bound exactly on it."""
        least, most = self.model.lower - self.trial.params, self.model.upper - self.trial.params
        change = np.where(change < least + margins, least, change)
        return np.where(change > most - margins, most, change)

    def _scale(self, index: int) -> float:
        """Shrink a step in one parameter until the model is roughly linear over it.

        The first step is the parameter's size or, if larger, the step that would move the fit by as
        much as the objective.
        """
        slope = self.model.size(self.jacobian[:, index])
        reach = self.trial.objective / slope if slope else 0.0
        scale = max(abs(self.trial.params[index]), reach if np.isfinite(reach) else 0.0) or 1.0
        for _ in range(_MOST_PROBES):
            slack = _NEGLIGIBLE * self.trial.objective + self.noise
            allowed = scale * slope / 2 + slack
            departure = np.fmax(self._departure(index, scale), self._departure(index, -scale))
            if departure <= allowed or self._straight_sides(index, scale, slack):
                break
            scale *= 0.5 if departure < 10 * allowed else 0.1
        return scale

    def _straight_sides(self, index: int, step: float, slack: float) -> bool:
        """Whether each side is roughly linear alone: a kink between them limits no scale."""
        shares = (-1, 1, -0.5, 0.5)
        moves = [self.model.moved(self.trial, index, share * step).fitted for share in shares]
        full_move, half_move = np.split(np.array(moves) - self.trial.fitted, 2)
        bend, change = (
            sum(map(self.model.size, sides)) for sides in (full_move - 2 * half_move, full_move)
        )
        # A parabola that is flat here bends by half of its change, and must not pass.
        return bend <= change / 8 + slack < np.inf

    def _departure(self, index: int, step: float) -> float:
        """How far the model is from its linearization when one parameter moves."""
        moved = self.model.moved(self.trial, index, step)
        offset = moved.params[index] - self.trial.params[index]
        return self.model.size(moved.fitted - self.trial.fitted - offset * self.jacobian[:, index])


def solve_in_box(problem: Problem, least: Floats, most: Floats) -> Solution:
    """The solution within a box of about unit size."""
    identity = np.eye(len(least))
    boxed = problem.subject_to(np.vstack([identity, -identity]), np.concatenate([least, -most]))
    return solve_problem(boxed, _SETTINGS)
