"""Responses beside their predicted quantiles, for losses and checks."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from triqr._core.arrays import Flags, Floats
from triqr.censoring.turnbull import spread_within
from triqr.model.estimate import check_loss

if TYPE_CHECKING:
    import pandas as pd


class Observed(NamedTuple):
    """Responses beside their predicted quantiles, on the user's scale."""

    y: Floats
    predicted: Floats
    covariates: "pd.DataFrame"
    counts: Floats
    """The weight of each row in a loss or a share."""
    ends: Floats | None = None
    """If any rows are censored, the ends of each row's range less its prediction, shape (2, n), on
    a scale where the rows share one law. A censored `y` is then drawn within its range."""

    @property
    def usable(self) -> Flags:
        """The rows that count, and have both a response and a prediction."""
        if not (usable := np.isfinite(self.y - self.predicted) & (self.counts > 0)).any():
            raise ValueError(
                "No row has both a response and a prediction. Check for empty columns."
            )
        return usable

    def with_ranges(
        self, ends: Floats, responses: Callable[[Floats], Floats], tail_slope: float | None = None
    ) -> "Observed":
        """A copy with each censored response drawn from the law fitted to the residuals' `ends`.

        `responses` turns a residual per row back into responses. Beyond the last limit the law
        goes on with any `tail_slope` in its normal score, or else as it came.
        """
        rows, drawn = self.usable & ~np.isnan(ends).any(axis=0), np.zeros(len(self.y))
        if np.isinf(ends[:, rows]).all(axis=1).any():
            raise ValueError("All these rows are censored on one side. Give some that were seen.")
        drawn[rows] = spread_within(ends[0, rows], ends[1, rows], self.counts[rows], tail_slope)
        y = np.where(rows & (ends[0] < ends[1]), responses(drawn), self.y)
        return self._replace(y=y, ends=ends)

    def loss(self, tau: float) -> float:
        """The mean check loss."""
        rows = self.usable
        shares = self.counts[rows] / self.counts[rows].sum()
        return check_loss((self.y - self.predicted)[rows], tau, shares)
