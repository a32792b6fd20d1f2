"""Wild outliers: residuals so large that they dwarf the rest of the objective.

Moving such a response towards the fit keeps its residual's sign, so near the fit the objective only
changes by a constant.
"""

import math

import numpy as np

from triqr._core.arrays import Flags, Floats

WILD = 1e3
"""A residual is wild beyond this many times the range of the bulk of the residuals.

One so large takes three digits from the accuracy that a relative tolerance gives the rest.
"""


def bulk_range(residuals: Floats, share: float, weights: Floats | None = None) -> float:
    """The length of the range that holds zero and the central `share` of the residuals."""
    levels = [(1 - share) / 2, (1 + share) / 2]
    if weights is None or weights.min() == weights.max():  # Weights cost a sort.
        ranks = [max(math.ceil(level * len(residuals)) - 1, 0) for level in levels]
        low, high = np.partition(residuals, ranks)[ranks]
    else:
        low, high = np.quantile(residuals, levels, weights=weights, method="inverted_cdf")
    return float(max(high, 0.0) - min(low, 0.0))


def drawn_in(y: Floats, fitted: Floats, rows: Flags) -> Floats:
    """The response with wild outliers moved towards the fit; `y` itself if `rows` holds none."""
    residuals = y - fitted
    cap = WILD * bulk_range(residuals[rows], 0.5) + np.abs(fitted).max()
    if not 0 < 2 * cap < np.abs(residuals[rows]).max():
        return y
    return np.where(np.abs(residuals) > cap, fitted + np.sign(residuals) * cap, y)
