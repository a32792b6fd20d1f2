"""Powell's objective for a left-censored response, and the moves that lower it."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from triqr._core.arrays import EPS, Flags, Floats, densify
from triqr.linalg.design import Design
from triqr.nonlinear.loss import CheckLoss
from triqr.solver.problem import Problem

_ROUNDING = 1e-9
"""A difference or a speed below this share of its scale counts as zero."""
_LEVEL = 1e-13
"""The factor that flattens a row's upper slope.

It is not zero, because the solver starts from scores of zero, which must lie strictly between the
two slopes.
"""


@dataclass(frozen=True)
class PowellObjective:
    """Minimize ``loss(y - max(limit, X b))``, where ``y >= limit``."""

    design: Design
    y: Floats
    limit: Floats
    loss: CheckLoss

    @property
    def observed(self) -> Flags:
        """The rows whose response is not censored."""
        return self.y > self.limit

    def fitted(self, coef: Floats) -> Floats:
        """The censored fit."""
        return np.maximum(self.limit, self.design.dot(coef))

    def residuals(self, coef: Floats) -> Floats:
        """The response less the censored fit."""
        return self.y - self.fitted(coef)

    def objective(self, coef: Floats) -> float:
        """Powell's objective."""
        return self.loss(self.residuals(coef))

    def free(self, coef: Floats) -> Flags:
        """The rows whose fit is above its limit by more than the solver's precision."""
        fitted = self.design.dot(coef)
        spread = np.median(np.abs(self.y - fitted)[self.observed]) + np.ptp(fitted)
        return fitted - self.limit > _ROUNDING * spread + 16 * EPS * np.abs(fitted)

    def majorant(self, coef: Floats) -> Problem:
        """A convex problem whose loss, plus a constant, touches the objective at `coef` from above.

        A row's loss is convex but for the point where the fit falls below the limit and the loss
        levels off. Rows on that level are charged only for a fit above y, and the others as if
        there were no limit. Censored rows are convex as they stand.
        """
        pulling = self.observed & (self.design.dot(coef) > self.limit)
        upper = self.loss.upper * np.where(pulling, 1.0, _LEVEL)
        return Problem(self.design, self.y, self.loss.lower, upper)

    def edges(self, coef: Floats) -> Floats:
        """Directions, as rows, that each release one of the observations nearest to the fit."""
        distances = np.abs(self.y - self.design.dot(coef))
        distances[self.loss.weights == 0] = np.inf
        width, scales = len(coef), self.design.column_scales
        nearest = np.argsort(distances, kind="stable")[: 10 * width]
        rows = densify(self.design.matrix[nearest]) / scales
        preference = np.geomspace(1.0, 1e-10, len(rows))
        order = linalg.qr(rows.T * preference, mode="r", pivoting=True)[1]
        return np.linalg.pinv(rows[order[:width]]).T / scales

    def line_minimum(self, coef: Floats, direction: Floats) -> Floats:
        """The best point on a whole line, by summing the changes of slope at its kinks in order."""
        speeds = self.design.dot(direction)
        rows = np.flatnonzero(np.abs(speeds) > _ROUNDING * np.abs(speeds).max())
        if not len(rows):
            return coef
        speeds, fitted, limit = speeds[rows], self.design.dot(coef)[rows], self.limit[rows]
        rates, tau = self.loss.weights[rows] * np.abs(speeds), self.loss.tau
        limited = np.isfinite(limit)
        kinks = np.append((self.y[rows] - fitted) / speeds, ((limit - fitted) / speeds)[limited])
        bends = np.append(rates, -tau * rates[limited])
        first_slope = -rates @ np.where(speeds < 0, 1 - tau, tau * ~limited)
        order = np.argsort(kinks)
        slopes = first_slope + np.cumsum(bends[order][:-1])
        values = np.append(0.0, np.cumsum(slopes * np.diff(kinks[order])))
        return coef + kinks[order[np.argmin(values)]] * direction
