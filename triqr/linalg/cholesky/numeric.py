"""A left-looking numeric factorization on CHOLMOD's supernodes, shared among threads.

Each supernode is loaded from the matrix, updated by the descendants that have rows in its columns,
and factored. It writes to its own panel alone, so threads need no locks and no stack of fronts:
they take whole subtrees, and then divide the columns of each supernode in the trunk.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from triqr._core import team
from triqr._core.arrays import Floats, Indices
from triqr.linalg.cholesky.panels import Scratch, Sources, factor_panels
from triqr.linalg.cholesky.subtrees import Subtrees, deal
from triqr.linalg.cholesky.supernodes import Supernodes

_FLOPS_PER_ENTRY = 30
"""The multiplications that BLAS does in the time of one scattered addition."""
_TRUNK_SPEEDUP = 0.65
"""The share of the threads that the trunk keeps busy."""


class Numeric:
    """Fills a factor's values, for any matrix with the pattern (an upper triangle)."""

    def __init__(self, factor: Supernodes, pattern: sparse.csc_array) -> None:
        self._factor, self._widths, self._heights = factor, factor.widths, factor.heights
        updates, self._costs = _updates(factor)
        self._sources = Sources(*_permuted(factor, pattern), *updates)
        self._total = float(self._costs.sum())
        self._deals: dict[int, tuple[Subtrees, list[Scratch]]] = {}

    def __call__(self, matrix: Floats) -> bool:
        """Factor, and tell whether the matrix was positive definite."""
        count = team.shares(self._total / 4)
        if count not in self._deals:
            price = 1 / max(1.0, _TRUNK_SPEEDUP * count)
            subtrees = deal(self._factor, self._costs, count, price)
            self._deals[count] = subtrees, [Scratch.of(self._factor) for _ in range(count)]
        (parts, trunk), scratches = self._deals[count]

        def run(task: tuple[Indices, int, int, bool, Scratch]) -> bool:
            return factor_panels(self._factor, self._sources, matrix, *task)

        all_columns = len(self._factor.order)
        tasks = [
            (nodes, 0, all_columns, True, scratch)
            for nodes, scratch in zip(parts, scratches, strict=True)
        ]
        if not all(team.spread(run, tasks)):
            return False
        for node in trunk[:, None]:
            spans = self._divide(int(node[0]), min(count, team.shares(self._costs[node[0]])))
            pairs = zip(spans, scratches, strict=False)
            team.spread(run, [(node, *span, False, scratch) for span, scratch in pairs])
            if not run((node, 0, 0, True, scratches[0])):
                return False
        return True

    def _divide(self, node: int, count: int) -> list[tuple[int, int]]:
        """Runs of a supernode's columns with equal areas below the diagonal."""
        width, height = int(self._widths[node]), int(self._heights[node])
        area = width * (2 * height - width) / count
        return list(
            pairwise(round(height - max(height**2 - k * area, 0) ** 0.5) for k in range(count + 1))
        )


def _permuted(factor: Supernodes, pattern: sparse.csc_array) -> list[Indices]:
    """The lower triangle in the factor's order, by columns: starts, rows and slots."""
    position = np.empty(len(factor.order), np.int32)
    position[factor.order] = np.arange(len(position))
    ends = position[pattern.indices], np.repeat(position, np.diff(pattern.indptr))
    slots = np.arange(pattern.nnz, dtype=np.uint32)
    lower = sparse.csc_array((slots, (np.maximum(*ends), np.minimum(*ends))), pattern.shape)
    return [lower.indptr.astype(np.uint64), lower.indices.astype(np.uint32), lower.data]


def _updates(factor: Supernodes) -> tuple[list[Indices], Floats]:
    """The last four arrays of `Sources`, and the cost of each supernode in entries."""
    widths, heights = factor.widths, factor.heights
    holders, targets = np.repeat(np.arange(len(widths)), heights), factor.owners[factor.rows]
    changes = (targets[1:] != targets[:-1]) | (holders[1:] != holders[:-1])
    bounds = np.flatnonzero(np.concatenate([[True], changes, [True]]))
    runs = np.flatnonzero(targets[bounds[:-1]] != holders[bounds[:-1]])
    runs = runs[np.argsort(targets[bounds[runs]], kind="stable")]
    firsts, lasts = bounds[runs], bounds[runs + 1]
    descendants, targets = holders[firsts], targets[firsts]
    areas = (lasts - firsts) * (factor.row_starts.view(np.int64)[descendants + 1] - firsts)
    updating = np.bincount(
        targets, areas * (1 + widths[descendants] / _FLOPS_PER_ENTRY), len(widths)
    )
    costs: Floats = updating.astype(float) + widths * heights * (4 + widths / _FLOPS_PER_ENTRY)
    starts = np.searchsorted(targets, np.arange(len(widths) + 1))
    return [a.astype(np.uint64) for a in (starts, descendants, firsts, lasts)], costs
