"""A map's sites in levels from coarse to fine, and the ones that tell the most about a place."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from triqr._core.arrays import Floats, Indices
from triqr._core.caching import cached_property

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_COARSE = 300
"""This many sites are ordered exactly, each the farthest from all before it. The rest follow a
golden-ratio sequence."""
_POOL = 5000
"""The coarse sites are chosen from at most this many candidates."""
_LEVEL_RATIO = 6
"""A level and all coarser ones together have this many times the sites of the coarser ones."""
_NEAREST = 10
"""A place is predicted from this many sites of the finest level."""
_FARTHER = 5
"""A place is also predicted from this many sites of each coarser level, which reach past the
nearest track or cluster."""
_GOLDEN = (5**0.5 - 1) / 2
"""The fractional parts of this number's multiples spread evenly over (0, 1)."""


@dataclass(frozen=True, eq=False)
class Sites:
    """Distinct points, shape (n, 2), with the observations at each. Coarse ones come first."""

    points: Floats
    counts: Floats

    @cached_property
    def tree(self) -> "KDTree":
        """A k-d tree of all the points."""
        return _tree(self.points)

    @cached_property
    def spacing(self) -> float:
        """The usual distance from a site to the next."""
        return float(np.median(self.tree.query(self.points[self.some(_COARSE)], [2])[0]))

    def some(self, count: int) -> Indices:
        """The indices of at most `count` sites, from all levels in proportion."""
        return np.linspace(0, len(self.points) - 1, min(count, len(self.points))).astype(np.intp)

    def conditioned(self, count: int, neighbours: int) -> Indices:
        """The conditioning sets of Vecchia's likelihood, for up to `count` sites.

        Each row holds a site's index, and then those of its nearest `neighbours` among coarser
        sites.
        """
        total = len(self.points)
        neighbours, head = min(neighbours, total // 2), min(total, _COARSE, count // 2)
        places = self.points[:head] @ [1, 1j]
        distances = np.where(
            np.tri(head, k=-1, dtype=bool), np.abs(places[:, None] - places), np.inf
        )
        nearest = np.argsort(distances[neighbours:], axis=1, kind="stable")[:, :neighbours]
        groups = [np.column_stack([np.arange(neighbours, head), nearest])]
        # Later sites come in octaves of their index, and take neighbours up to their octave's end.
        octaves = max(int(np.ceil(np.log2(total / head))), 0)
        ends = np.geomspace(head, total, octaves + 1).round().astype(int)
        for start, end in pairwise(ends):
            targets = np.unique(
                np.linspace(start, end - 1, (count - head) // octaves).astype(np.intp)
            )
            groups.append(_tree(self.points[:end]).query(self.points[targets], neighbours + 1)[1])
        return np.vstack(groups)

    def around(self, places: Floats) -> Indices:
        """The nearest sites of each level to m places, shape (m, k)."""
        return np.hstack(
            [
                start + tree.query(places, np.arange(1, min(count, tree.n) + 1))[1]
                for start, tree, count in self._levels
            ]
        )

    @cached_property
    def _levels(self) -> list[tuple[int, "KDTree", int]]:
        """Each level's first site, its tree, and how many neighbours it gives; finest first."""
        ends = [len(self.points)]
        while ends[-1] // _LEVEL_RATIO >= _FARTHER:
            ends.append(ends[-1] // _LEVEL_RATIO)
        return [
            (start, _tree(self.points[start:end]), _NEAREST if end == ends[0] else _FARTHER)
            for end, start in pairwise([*ends, 0])
        ]


def coarse_to_fine(points: Floats) -> Indices:
    """An order of distinct points in which each of the first is far from all before it."""
    order = np.argsort(np.arange(len(points)) * _GOLDEN % 1)
    places = points[order[:_POOL]] @ [1, 1j]
    distances, first = np.abs(places - places.mean()), []
    for _ in range(min(_COARSE, len(places))):
        first.append(k := distances.argmax())
        distances = np.minimum(distances if first[1:] else np.inf, np.abs(places - places[k]))
    return np.append(order[first], np.delete(order, first))


def _tree(points: Floats) -> "KDTree":
    from scipy.spatial import KDTree

    return KDTree(points)
