"""The fixed knots and the penalties of a curve under the smoothed loss."""

import numpy as np
from scipy import sparse

from triqr._core.arrays import Floats
from triqr.terms.curve.knots import Candidates, interquartile_range, spread_by_rank
from triqr.terms.term import WantedKnots

_NEARBY = 3
"""A gap between knots is compared with the span of this many gaps on either side."""
_TWINS = 1e-3
"""Two knots are twins, and one is dropped, if their gap is below this share of that span."""
_GRADING = 6.0
"""A gap between knots is split if it is more than this many times as wide as a neighbour. Random
gaps of several rows each seldom differ so much."""
_ROUNDING = 1e-7
"""Knots closer than this share of their interquartile range are twins wherever they lie. It is the
rounding of single precision."""
_FEWEST_CELLS = 20
"""Patterns are sought down to this many cells, which a curve's first knots can follow."""
_SURPRISE = 3.5
"""A pattern must exceed this many standard errors. Pure noise does so, at any of a dozen cell
sizes, in three fits of a thousand."""
_AROUND_PEAK = np.arange(-2, 3, 0.5)
"""The positions of a peak's knots, in cells from the border between the two that showed it."""
_TINY = 1e-300
"""Keeps divisions finite."""


def working_knots(places: Floats, count: int, extra: Floats | None = None) -> Floats:
    """The ends of the sorted `places`, about `count` of those between, and any `extra` ones."""
    knots = np.r_[places[0], spread_by_rank(places[1:-1], count), places[-1]]
    return _without_twins(_graded(knots if extra is None else np.union1d(knots, extra), places))


def continued_knots(earlier: Floats, fresh: Floats) -> Floats:
    """The `earlier` knots, and the `fresh` ones beyond them.

    Where only one fresh knot lies beyond an end, it replaces that end.
    """
    below, above = fresh[fresh < earlier[0]], fresh[fresh > earlier[-1]]
    return np.concatenate(
        [below, earlier[int(len(below) == 1) : -1 if len(above) == 1 else None], above]
    )


def wanted_knots(candidates: Candidates, scores: Floats, variances: Floats) -> WantedKnots:
    """Sum the rows' scores in equally filled cells of every size, and see what is not noise.

    A pattern makes neighbouring cells agree in sign. A narrow peak makes one pair stand out.
    """
    count = len(candidates.places)
    sums, sizes = (np.bincount(candidates.index[: len(v)], v, count) for v in (scores, variances))
    cells, clearest, peaks, highest, width = 0, _SURPRISE, np.zeros(0), _SURPRISE**2, 1
    while len(sums) > _FEWEST_CELLS:
        half, standard = len(sums) // 2, sums / np.sqrt(sizes + _TINY)
        products = standard[: 2 * half].reshape(-1, 2).prod(axis=1)
        if (pattern := products.sum() / (np.linalg.norm(products) + _TINY)) > clearest:
            cells, clearest = half, pattern
        # The greatest of n squares of standard normals is about 2 log(n).
        squares = (standard[1:] + standard[:-1]) ** 2 / (2 * np.mean(standard**2) + _TINY)
        if (excess := squares - 2 * np.log(count)).max() > highest:
            highest, peaks = excess.max(), width * (excess.argmax() + 1 + _AROUND_PEAK)
        sums, sizes = (np.add.reduceat(v, np.arange(0, len(v), 2)) for v in (sums, sizes))
        width *= 2
    return WantedKnots(cells, candidates.places[peaks.astype(int).clip(0, count - 1)])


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
