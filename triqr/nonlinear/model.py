"""The user's function with its data and bounds, made safe to evaluate anywhere."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from triqr._core import checks
from triqr._core.arrays import EPS, Floats
from triqr._core.outliers import drawn_in
from triqr.nonlinear.loss import CheckLoss

Function = Callable[[Floats], Any]


class Iterate(NamedTuple):
    """The model at some parameters. The objective is infinite where the model is undefined."""

    params: Floats
    fitted: Floats
    residuals: Floats
    objective: float


@dataclass(frozen=True)
class NonlinearModel:
    """Minimize ``loss(y - function(params))`` subject to ``lower <= params <= upper``."""

    function: Function
    jacobian: Function | None
    y: Floats
    loss: CheckLoss
    lower: Floats
    upper: Floats

    def at(self, params: Floats) -> Iterate:
        """Evaluate the model at the point within the bounds that is nearest to `params`."""
        params = np.clip(params, self.lower, self.upper)
        fitted = _attempt("The model", self.function, params, self.y.shape)
        residuals = self.y - fitted
        return Iterate(params, fitted, residuals, self.loss(residuals))

    def moved(self, trial: Iterate, index: int, step: float) -> Iterate:
        """Evaluate the model with one parameter moved by `step`, or as far as its bound."""
        params = trial.params.copy()
        params[index] += step
        return self.at(params)

    def given_jacobian(self, params: Floats) -> Floats:
        """The user's Jacobian; NaN where there is none."""
        shape = (len(self.y), len(params))
        if self.jacobian is None:
            return np.full(shape, np.nan)
        return _attempt("The Jacobian", self.jacobian, params, shape)

    def size(self, values: Floats) -> float:
        """The weighted sum of the absolute values of one number per row."""
        return float(self.loss.weights @ np.abs(values))

    def rounding(self, trial: Iterate) -> float:
        """The size of the rounding errors in the fitted values."""
        return EPS * self.size(trial.fitted)

    def tamed(self, params: Floats) -> "NonlinearModel":
        """The model with wild outliers drawn in towards the fit; itself if there are none."""
        y = drawn_in(self.y, self.at(params).fitted, self.loss.weights > 0)
        return self if y is self.y else replace(self, y=y)

    def check_start(self, start: Floats) -> None:
        """Raise unless the model can be evaluated at `start`. Its own errors pass through."""
        if len(outside := np.flatnonzero((start < self.lower) | (start > self.upper))):
            index = outside[0]
            raise ValueError(
                f"Parameter {index} starts at {start[index]:g}, outside its bounds "
                f"[{self.lower[index]:g}, {self.upper[index]:g}]. Move the start or the bounds."
            )
        fitted = _shaped("The model", self.function(start.copy()), self.y.shape)
        if len(rows := np.flatnonzero(~np.isfinite(fitted))):
            raise ValueError(
                f"The model gives {fitted[rows[0]]} in row {rows[0]} at the starting values "
                f"({len(rows)} such rows). Start elsewhere, or look for missing values in the data."
            )
        if self.jacobian is not None:
            _shaped("The Jacobian", self.jacobian(start.copy()), (len(self.y), len(start)))


def as_bounds(bounds: Any, count: int) -> tuple[Floats, Floats]:
    """Lower and upper bounds from a pair of scalars or vectors, or from scipy's ``Bounds``."""
    if bounds is None:
        bounds = (-np.inf, np.inf)
    elif hasattr(bounds, "lb"):
        bounds = (bounds.lb, bounds.ub)
    if not (isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2):
        raise ValueError("bounds must be a pair (lower, upper), each a number or a vector.")
    lower, upper = (_as_bound(side, count) for side in bounds)
    if len(wrong := np.flatnonzero(lower >= upper)):
        raise ValueError(
            f"The lower bound of parameter {wrong[0]} must be less than its upper bound. "
            "bounds reads (all lower, all upper); to fix a parameter, write it into the model."
        )
    return lower, upper


def _as_bound(values: Any, count: int) -> Floats:
    bound = checks.as_floats("bounds", values)
    if bound.shape not in ((), (1,), (count,)):
        raise ValueError(
            f"Each side of bounds must be a number or have shape ({count},), one value per "
            f"parameter; got {bound.shape}."
        )
    if np.isnan(bound).any():
        raise ValueError("bounds holds NaN or None. For no bound use -np.inf or np.inf.")
    return np.broadcast_to(bound, count)


def _shaped(name: str, values: Any, shape: tuple[int, ...]) -> Floats:
    array = checks.as_floats(f"{name}'s result", values)
    if array.shape != shape:
        columns = " and one column per parameter" if len(shape) == 2 else ""
        raise ValueError(
            f"{name} must return shape {shape}, one row per observation{columns}; "
            f"got {array.shape}."
        )
    return array


def _attempt(name: str, function: Function, params: Floats, shape: tuple[int, ...]) -> Floats:
    """A copy of the function's values: infinite on overflow, and NaN outside its domain."""
    try:
        values = np.asarray(function(params.copy()))
    except OverflowError:
        return np.full(shape, np.inf)
    except (ArithmeticError, ValueError):
        return np.full(shape, np.nan)
    if np.iscomplexobj(values):
        return np.full(shape, np.nan)
    return _shaped(name, values, shape).copy()
