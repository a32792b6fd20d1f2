"""Keep wild outliers from dwarfing the rest of the objective, and with it all progress."""

import numpy as np

from ...solver.arrays import Flags, Floats

_WILD = 1e3
"""A residual is wild if it exceeds the upper quartile of their sizes by this factor."""


def drawn_in(y: Floats, fitted: Floats, rows: Flags) -> Floats:
    """The response with wild outliers moved towards the fit; `y` itself if `rows` holds none.

    Their residuals keep their signs, so near this fit the objective changes by a constant.
    """
    residuals = y - fitted
    sizes = np.abs(residuals[rows])
    cap = _WILD * np.quantile(sizes, 0.75, method="lower") + np.abs(fitted).max()
    if not 0 < 2 * cap < sizes.max():
        return y
    return np.where(np.abs(residuals) > cap, fitted + np.sign(residuals) * cap, y)
