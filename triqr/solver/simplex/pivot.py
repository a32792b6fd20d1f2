"""Barrodale and Roberts' descent: free one basic row, and follow its edge to a weighted median."""

import numpy as np

from triqr._core.arrays import Floats, Indices
from triqr._core.jit import kernel, routine
from triqr.solver.simplex.basis import (
    Tableau,
    combine,
    crash,
    exchange,
    interpolate,
    refactor,
    refresh,
)

_ROUNDING = 1e-13
"""The error allowed in a basic score, relative to the terms that it sums."""
_LEAST_PIVOT = 1e-11
"""A row cannot enter the basis on a pivot smaller than this, once rows have unit length."""
_REFACTOR_PERIOD = 50
"""The basis is inverted afresh after this many pivots, plus four per column."""
_MOST_REFRESHES = 3
"""The residuals are recomputed at an apparent optimum at most this many times.

Recomputing can reorder near ties, which could otherwise keep the method pivoting.
"""


@kernel
def optimize(t: Tableau, limit: int) -> int:
    """Pivot until a freshly factored basis is optimal, at most `limit` times. Return the count.

    The responses and slopes may have changed since the last call.
    """
    pivots, arrivals, stale = 0, 0, True
    while True:
        refactor(t)
        interpolate(t)
        if stale:
            refresh(t)
        period = _REFACTOR_PERIOD + 4 * len(t.basis)
        made = descend(t, min(period, limit - pivots))
        if not made:
            return pivots
        pivots, arrivals = pivots + made, arrivals + (made < period)
        stale = made < period and arrivals <= _MOST_REFRESHES


@kernel
def descend(t: Tableau, limit: int) -> int:
    """Pivot while the loss falls, at most `limit` times, updating the inverse. Return the count."""
    pivots, rates = 0, t.long[0]
    while True:
        score(t)
        slot, slope = _steepest_edge(t)
        row = _line_search(t, slot, slope, rates) if slot >= 0 and pivots < limit else -1
        if row < 0:
            interpolate(t)
            return pivots
        exchange(t, slot, row, rates)
        pivots += 1


@kernel
def optimize_each(
    t: Tableau,
    ys: Floats,
    limit: int,
    coefs: Floats,
    duals: Floats,
    bases: Indices,
    counts: Indices,
) -> None:
    """Solve for each row of `ys` from scratch, into the same row of the last four arrays."""
    y, residuals, dual = t.y, t.residuals, t.dual
    for k in range(len(ys)):
        for i in range(len(y)):
            y[i] = residuals[i] = ys[k, i]
        crash(t)
        counts[k] = optimize(t, limit)
        for i in range(len(y)):
            duals[k, i] = dual[i]
        for j in range(len(t.coef)):
            coefs[k, j], bases[k, j] = t.coef[j], t.basis[j]


@kernel
def score(t: Tableau) -> None:
    """Put each score at the bound that its residual picks, and balance them with the basic ones."""
    columns, residuals, dual, lower, upper = t.columns, t.residuals, t.dual, t.lower, t.upper
    edges, forces, sizes = t.edges, t.short[0], t.short[1]
    for i in range(len(dual)):
        dual[i] = upper[i] * (residuals[i] > 0) + lower[i] * (residuals[i] < 0)
    for k in range(len(forces)):
        force = size = 0.0
        for i in range(len(dual)):
            force += columns[k, i] * dual[i]
            size += abs(columns[k, i] * dual[i])
        forces[k], sizes[k] = force, size
    for j in range(len(forces)):
        row = t.basis[j]
        balance, size = 0.0, upper[row] - lower[row]
        for k in range(len(forces)):
            balance -= edges[j, k] * forces[k]
            size += abs(edges[j, k]) * sizes[k]
        dual[row], t.margins[j] = balance, _ROUNDING * size


@routine
def _steepest_edge(t: Tableau) -> tuple[int, float]:
    """The slot whose edge descends fastest (-1 at the optimum), and the slope along that edge."""
    slot, slope, steepest = -1, 0.0, 0.0
    for j in range(len(t.basis)):
        row = t.basis[j]
        excess = t.dual[row] - min(max(t.dual[row], t.lower[row]), t.upper[row])
        if abs(excess) > t.margins[j]:
            squares = 0.0
            for k in range(len(t.basis)):
                squares += t.edges[j, k] * t.edges[j, k]
            steepness = abs(excess) / np.sqrt(squares)
            if steepness > steepest:
                slot, slope, steepest = j, excess, steepness
    return slot, slope


@routine
def _line_search(t: Tableau, slot: int, slope: float, rates: Floats) -> int:
    """The row at which the loss stops falling along an edge. Fill `rates` for `exchange`."""
    residuals, norms, lower, upper = t.residuals, t.norms, t.lower, t.upper
    steps, gains, rows = t.long[1], t.long[2], t.rows
    combine(t.columns, t.edges[slot], rates)
    downhill, least = 1.0 if slope < 0 else -1.0, _LEAST_PIVOT / norms[t.basis[slot]]
    for i in range(len(rates)):
        rates[i] *= downhill * (abs(rates[i]) > least * norms[i])
        gains[i] = abs(rates[i]) * (upper[i] - lower[i])
    count = 0
    for i in range(len(rates)):
        rows[count] = i
        count += residuals[i] * rates[i] > 0
    for k in range(count):
        steps[k] = residuals[rows[k]] / rates[rows[k]]
    return _weighted_select(steps[:count], rows, gains, abs(slope) - t.margins[slot] / 2)


@routine
def _weighted_select(steps: Floats, rows: Indices, gains: Floats, need: float) -> int:
    """The row at which the gains, summed in order of the steps, reach `need`, or -1."""
    start, end = 0, len(steps)
    while start < end:
        middle = (start + end) // 2
        split, row = steps[middle], rows[middle]
        steps[middle], rows[middle] = steps[end - 1], rows[end - 1]
        cut, gained = start, 0.0
        for k in range(start, end - 1):
            step, other = steps[k], rows[k]
            # Equal steps alternate between the sides, which keeps the halves even.
            before = (step < split) | ((step == split) & (k % 2 == 0))
            steps[k], rows[k] = steps[cut], rows[cut]
            steps[cut], rows[cut] = step, other
            gained += gains[other] * before
            cut += before
        if gained >= need:
            end = cut
        elif gained + gains[row] >= need:
            return row
        else:
            start, end, need = cut, end - 1, need - gained - gains[row]
    return -1
