"""Notice a response that goes round a circle, such as a direction or a time of day."""

import numpy as np

from triqr._core.advice import option
from triqr._core.arrays import Floats
from triqr._core.warning import warn

_CIRCLES = (0.0, 360.0), (0.0, 24.0), (0.0, 2 * np.pi), (-180.0, 360.0)
"""Where each starts, and its length."""
_ARCS = 6
"""The circle is cut into this many. The first and the last of them meet at the seam."""
_REACH = 0.05
"""Of a turn. The responses must come this close to both ends, as whole hours do with 0 and 23."""
_ROUNDING = 1e-3
"""Of a turn: how far past an end a rounded angle may lie, as 3.142 does."""
_PILE = 1.5
"""The arcs at the seam must each hold this many times the rows of those opposite."""
_CLEARLY = 3.0
"""They must also lead by this many standard errors, which uniform responses all but never do."""


def warn_if_circular(name: str, y: Floats) -> None:
    """Warn if the responses pile up at both ends of a circle, where its quantiles tear in two."""
    for start, turn in _CIRCLES:
        low, high = (y.min() - start) / turn, (y.max() - start) / turn
        if not (-_ROUNDING < low < _REACH and 1 - _REACH < high < 1 + _ROUNDING):
            continue
        if turn % 1 and not np.any(y % 1):  # Whole numbers from 0 to 6 are a score.
            continue
        counts = np.histogram(np.clip((y - start) / turn, 0, 1), _ARCS, (0, 1))[0]
        ends, middle = min(counts[0], counts[-1]), counts[_ARCS // 2 - 1 : _ARCS // 2 + 1].mean()
        if ends > _PILE * middle and ends - middle > _CLEARLY * np.sqrt(ends + middle):
            shifted = f"({name} + {turn / 2:.6g}) % {turn:.6g} - {turn / 2:.6g}"
            warn(
                f"{name} piles up at both ends of {start:.3g} to {start + turn:.3g}. If it goes "
                "round a circle, as a direction or a time of day does, its quantiles are torn "
                f"where the ends meet. Cut the circle elsewhere, by fitting "
                f"I({shifted if start == 0 else f'{name} % {turn:.6g}'}). If it does not, say so "
                f"by giving {option('limits')} its ends."
            )
