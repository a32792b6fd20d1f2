"""What is known of censored responses: each lies in a range."""

from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import Flags, Floats


class Ranges(NamedTuple):
    """The range of each response, on the user's scale.

    The ends are equal for a response that was seen. Otherwise either may be infinite.
    """

    low: Floats
    high: Floats
    chances: Floats | None = None
    """Each row's chance of a response below either end, shape (2, n), once that has been fitted."""

    @property
    def is_censored(self) -> Flags:
        """The rows whose response was not seen."""
        return self.low < self.high

    @property
    def recorded(self) -> Floats:
        """One number per row: the response, its one limit, or the middle of its two."""
        low, high = self.low, self.high
        ends = np.where(np.isinf(low), high, low), np.where(np.isinf(high), low, high)
        return ends[0] / 2 + ends[1] / 2

    @property
    def sides(self) -> Floats:
        """Per row: 1 if the response is above the recorded one, -1 if below, and else 0."""
        return np.isinf(self.high) - 1.0 * np.isinf(self.low)

    @property
    def seen(self) -> tuple[float, float]:
        """The limits outside which the data say nothing.

        The lower one is the least recorded value if a row is left-censored there, and else minus
        infinity. The upper one is the greatest if a row is right-censored there, and else infinity.
        """
        recorded, sides = self.recorded, self.sides
        least, most = float(recorded.min()), float(recorded.max())
        is_open = np.any(sides[recorded == least] < 0), np.any(sides[recorded == most] > 0)
        return least if is_open[0] else -np.inf, most if is_open[1] else np.inf

    def take(self, rows: Any) -> "Ranges":
        """The ranges of some rows."""
        chances = None if self.chances is None else self.chances[:, rows]
        return Ranges(self.low[rows], self.high[rows], chances)

    def missing_information(self, tau: float) -> Floats:
        """Per row, the share of a response's information on the tau-quantile that was lost.

        By Louis's formula, it is the variance of the row's score given its range.
        """
        assert self.chances is not None
        below, width = tau - self.chances[0], np.subtract(*self.chances[::-1])
        shares = np.divide(below, width, np.zeros(len(width)), where=width > 0).clip(0, 1)
        return shares * (1 - shares) / (tau * (1 - tau))
