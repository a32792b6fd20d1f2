"""Notice a response that goes round a circle, such as a direction or a time of day."""

import numpy as np

from triqr._core.advice import option
from triqr._core.arrays import Floats
from triqr._core.warning import warn

_CIRCLES = (0.0, 360.0), (0.0, 24.0), (0.0, 2 * np.pi), (-180.0, 360.0)
"""The start and the length of each circle that is tried: degrees, hours, radians, longitude."""
_ARCS = 6
"""The number of equal arcs in which rows are counted. The first and last meet at the seam."""
_REACH = 0.05
"""The responses must come within this share of a turn of both ends, as hours 0 and 23 do."""
_ROUNDING = 1e-3
"""The share of a turn by which a rounded angle, such as 3.142, may lie past an end."""
_PILE = 1.5
"""Each arc at the seam must hold over this multiple of the mean count of the two opposite arcs."""
_CLEARLY = 3.0
"""The count at the seam must also exceed the opposite count by this many standard errors."""


def warn_if_circular(name: str, y: Floats) -> None:
    """Warn if the responses pile up at both ends of a circle, where its quantiles tear in two."""
    for start, turn in _CIRCLES:
        low, high = (y.min() - start) / turn, (y.max() - start) / turn
        if not (-_ROUNDING < low < _REACH and 1 - _REACH < high < 1 + _ROUNDING):
            continue
        if turn % 1 and not np.any(y % 1):  # Whole numbers from 0 to 6 are not radians.
            continue
        counts = np.histogram(np.clip((y - start) / turn, 0, 1), _ARCS, (0, 1))[0]
        at_seam, opposite = (
            min(counts[0], counts[-1]),
            counts[_ARCS // 2 - 1 : _ARCS // 2 + 1].mean(),
        )
        if at_seam > _PILE * opposite and at_seam - opposite > _CLEARLY * np.sqrt(
            at_seam + opposite
        ):
            shifted = f"({name} + {turn / 2:.6g}) % {turn:.6g} - {turn / 2:.6g}"
            warn(
                f"{name} piles up at both ends of {start:.3g} to {start + turn:.3g}. If it goes "
                "round a circle, as a direction or a time of day does, its quantiles are torn "
                f"where the ends meet. Cut the circle elsewhere, by fitting "
                f"I({shifted if start == 0 else f'{name} % {turn:.6g}'}). If it does not, say so "
                f"by giving {option('limits')} its ends."
            )
