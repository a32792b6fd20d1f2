"""Rows that are equal: copies of one observation, or observations that agree by chance."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from triqr._core.arrays import Flags, Floats, Indices

_POINT_MASS = 0.05
"""A value is a point mass if this share of the responses equal it. That is enough to cover a whole
tail at the usual taus."""
_FEWEST_TIED = 5
"""Fewer equal responses than this can be the luck of rounding in a small sample."""
_SIZEABLE = 0.1
"""A pattern of ties is believed only if it holds for more than this share of the distinct rows."""
_ODD = np.uint64(0x9E3779B97F4A7C15)
"""2^64 over the golden ratio: multiplying by it spreads a number's bits over the whole word."""


class Ties(NamedTuple):
    """The distinct rows of a table."""

    codes: Indices
    """For each row of the table, the number of the distinct row that it equals."""
    copies: float
    """The mean number of times that an observation was entered, averaged over all entries."""


def point_masses(y: Floats, counts: Floats) -> Floats:
    """The values, such as zero for rainfall, that a sizeable share of the responses equal."""
    values, codes = np.unique(y, return_inverse=True)
    totals, rows = np.bincount(codes, counts), np.bincount(codes, counts > 0)
    shared = (rows > 1) | mostly_tied(y)
    return values[shared & (totals >= max(_POINT_MASS * counts.sum(), _FEWEST_TIED))]


def is_whole(y: Floats) -> bool:
    """Whether all responses are whole numbers."""
    return np.array_equal(y, np.rint(y))


def mostly_tied(values: Floats) -> bool:
    """Whether most values repeat others."""
    return len(np.unique(values)) < len(values) / 2


def same_partition(first: Indices, second: Indices) -> bool:
    """Whether two sets of codes divide the rows into the same groups."""
    return len(np.unique(first)) == len(np.unique(second)) == len(np.unique(first + 1j * second))


def covariate_codes(blocks: Iterable[tuple[Any, Indices | None]], count: int) -> Indices:
    """Number the distinct covariates of `count` rows, from each block's values and rows."""
    keys = np.zeros(count, np.uint64)
    for values, rows in blocks:
        keys[slice(None) if rows is None else rows] += _hashes(values)
        keys = _mixed(keys)
    return np.unique(keys, return_inverse=True)[1]


def find_ties(cells: Indices, y: Floats, observations: Floats) -> Ties:
    """Tell copies from counts, given each row's covariates and its number of observations.

    Observations can be equal by chance only where the covariates repeat and the response is
    discrete. Near misses then occur too: the next value of the response appears at the same
    covariates. A row without such a neighbour was observed once, so all its repeats are copies.
    """
    values, levels = np.unique(y, return_inverse=True)
    keys, codes = np.unique(cells * (len(values) + 1) + levels, return_inverse=True)
    sizes = np.bincount(codes, observations).astype(np.float64)
    keys, sizes = keys[sizes > 0], sizes[sizes > 0]
    cells, levels = np.divmod(keys, len(values) + 1)
    by_chance = np.zeros(len(keys), bool)
    if np.mean(np.bincount(cells)[cells] > 1) > _SIZEABLE:
        by_chance |= np.isin(values[levels], point_masses(values[levels], sizes))
        if _is_discrete(values[levels]):
            by_chance |= _has_neighbour(keys)
    alone = sizes[~by_chance]
    return Ties(
        codes, float(alone @ alone / alone.sum()) if len(alone) > _SIZEABLE * len(keys) else 1.0
    )


def _is_discrete(y: Floats) -> bool:
    """Whether the responses of the distinct rows repeat, or else lie on a lattice."""
    gaps = np.diff(np.unique(y))
    return mostly_tied(y) or mostly_tied(np.log(gaps).astype(np.float32))


def _has_neighbour(keys: Indices) -> Flags:
    adjacent = np.diff(keys) == 1
    return np.append(adjacent, False) | np.append(False, adjacent)


def _hashes(values: Any) -> np.ndarray:
    """A number per row of a matrix, from the bits of its entries, so equal rows get the same."""
    matrix = sparse.csr_array(values, dtype=np.float64)
    entries = _mixed(_mixed(matrix.data.view(np.uint64)) + matrix.indices.astype(np.uint64))
    sums = np.append(np.uint64(0), np.cumsum(entries * (matrix.data != 0)))
    return np.diff(sums[matrix.indptr]) + _ODD


def _mixed(keys: np.ndarray) -> np.ndarray:
    keys = (keys ^ keys >> np.uint64(32)) * _ODD
    return (keys ^ keys >> np.uint64(32)) * _ODD
