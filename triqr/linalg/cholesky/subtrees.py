"""Deal the elimination tree to threads.

A supernode depends only on its descendants, so disjoint subtrees can be factored, and solved with,
at the same time. What lies above them all is the trunk.
"""

import heapq
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats, Indices
from triqr.linalg.cholesky.supernodes import Supernodes

_MOST_CUTS = 200
"""The most supernodes to move into the trunk. A tree that needs more is nearly a chain."""


class Subtrees(NamedTuple):
    """The supernodes of each thread, and those of the trunk, in increasing order."""

    parts: list[Indices]
    trunk: Indices


def deal(factor: Supernodes, costs: Floats, count: int, trunk_price: float) -> Subtrees:
    """Divide the supernodes among `count` threads and the trunk, to finish as soon as possible.

    The root of the costliest subtree is moved into the trunk again and again, and the best division
    seen is kept. Work in the trunk takes `trunk_price` times its cost.
    """
    nodes = np.arange(len(costs), dtype=np.uint64)
    if count == 1:
        return Subtrees([nodes], nodes[:0])
    parents, firsts = _tree(factor)
    before = np.append(0, costs.cumsum())
    totals = before[1:] - before[firsts]
    by_parent = np.argsort(parents, kind="stable")
    bounds = np.searchsorted(parents[by_parent], np.arange(len(costs) + 2))
    roots: list[tuple[float, int]] = []
    cuts, soonest, best = [len(costs)], np.inf, 1
    while len(cuts) <= _MOST_CUTS:
        children = by_parent[bounds[cuts[-1]] : bounds[cuts[-1] + 1]]
        for child in zip((-totals[children]).tolist(), children.tolist(), strict=True):
            heapq.heappush(roots, child)
        trunk, rest = costs[cuts[1:]].sum(), before[-1] - costs[cuts[1:]].sum()
        if not roots or trunk_price * trunk + rest / count >= soonest:
            break
        # The largest subtrees decide the balance; the small ones fill up.
        largest = [-cost for cost, _ in heapq.nsmallest(8 * count, roots)]
        end = trunk_price * trunk + max(rest / count, *_pack(largest, count)[1])
        soonest, best = min((soonest, best), (end, len(cuts)))
        cuts.append(heapq.heappop(roots)[1])
    tops = np.setdiff1d(np.flatnonzero(np.isin(parents, cuts[:best])), cuts[:best])
    tops = tops[np.argsort(-totals[tops], kind="stable")]
    holders = np.full(len(costs), count)
    for top, holder in zip(tops, _pack(totals[tops].tolist(), count)[0], strict=True):
        holders[firsts[top] : top + 1] = holder
    return Subtrees([nodes[holders == k] for k in range(count)], nodes[holders == count])


def _tree(factor: Supernodes) -> tuple[Indices, Indices]:
    """Each supernode's parent (one past the last for a root), and its first descendant."""
    count, widths = len(factor.columns) - 1, factor.widths
    parents, firsts = np.full(count, count), np.arange(count + 1)
    inner = np.flatnonzero(factor.heights > widths)
    below = factor.rows[factor.row_starts.view(np.int64)[inner] + widths[inner]]
    parents[inner] = factor.owners[below]
    # CHOLMOD numbers the tree in postorder: a subtree begins where that of its first child does.
    np.minimum.at(firsts, parents, np.arange(count))
    while not np.array_equal(firsts, firsts[firsts]):
        firsts = firsts[firsts]
    return parents, firsts[:-1]


def _pack(costs: list[float], count: int) -> tuple[list[int], list[float]]:
    """Give each of decreasing costs to the least loaded thread. Return the holders and loads."""
    holders, loads = [], [0.0] * count
    for cost in costs:
        holders.append(loads.index(min(loads)))
        loads[holders[-1]] += cost
    return holders, loads
