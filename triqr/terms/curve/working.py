"""The fixed knots and the penalties of a curve under the smoothed loss."""

import numpy as np
from scipy import sparse

from triqr._core.arrays import Floats
from triqr.terms.curve.knots import interquartile_range, spread_by_rank

_NEARBY, _TWINS = 3, 1e-3
"""A gap is one between twins below this share of the span of this many gaps on either side."""
_GRADING = 6.0
"""Random gaps of several rows each seldom differ by this factor."""
_ROUNDING = 1e-7
"""Of the knots' interquartile range: single precision. Closer knots are twins wherever they lie."""


def working_knots(places: Floats, count: int) -> Floats:
    """The ends of the sorted `places`, and about `count` of those between."""
    knots = np.r_[places[0], spread_by_rank(places[1:-1], count), places[-1]]
    return _without_twins(_graded(knots, places))


def _graded(knots: Floats, places: Floats) -> Floats:
    """The knots, with more of the sorted `places` wherever a gap is far wider than its neighbour.

    Knots that are spread by rank would leave a long tail, or the rows beside a far one, straight.
    """
    used = np.searchsorted(places, knots)
    while True:
        gaps = np.pad(np.diff(places[used]), 1, constant_values=np.inf)
        wide = (gaps[1:-1] > _GRADING * np.minimum(gaps[:-2], gaps[2:])) & (np.diff(used) > 1)
        if not wide.any() or len(used) > 2 * len(knots):
            return places[used]
        left, right = used[:-1][wide], used[1:][wide]
        used = np.union1d(used, (left + right) // 2)


def _without_twins(knots: Floats) -> Floats:
    """Sorted knots, less those that are all but on top of another. Both ends stay.

    No prior that the factor can hold would keep a curve from kinking between twins. Closeness is
    judged by the gaps nearby, so neither a far point nor a long tail costs the other points a knot.
    """
    padded, gaps = np.pad(knots, _NEARBY, "edge"), np.diff(knots)
    spans = padded[_NEARBY:] - padded[:-_NEARBY]
    before, after = spans[: len(gaps)], spans[_NEARBY + 1 :]
    nearby = np.minimum(np.where(before, before, after), np.where(after, after, before))
    bulk = interquartile_range(knots)
    kept = np.append(True, gaps > np.maximum(_TWINS * nearby, _ROUNDING * bulk))
    kept[np.flatnonzero(kept)[-1]] = False
    kept[[0, -1]] = True
    return knots[kept]


def by_distance_and_rank(penalty: sparse.csr_array) -> Floats:
    """The weights of two penalties: on bends as they are, and on bends per knot.

    Knots are spread by rank, so under the second a curve may bend faster where its rows are dense.
    """
    sizes = np.sqrt(np.add.reduceat(penalty.data**2, penalty.indptr[:-1]))
    return np.stack([np.ones(len(sizes)), 1 / sizes])
