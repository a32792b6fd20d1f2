"""A vertex of the check loss, and the linear algebra of its basis.

A vertex interpolates p rows. Every other row has a residual that is not zero: a tie is given a
negative one far below rounding. Steps of that size order the ties and leave every other residual as
it was. This is the lexicographic rule, so each pivot makes progress and none can repeat.
"""

from typing import NamedTuple

import numpy as np

from triqr._core.arrays import EPS, Floats, Indices
from triqr._core.jit import kernel, routine

NUDGE = 1e-200
"""The size of a tie's residual, for responses of size 1."""
_TIE = 1e-250
"""A residual no larger than this is a tie, and is replaced by its row's nudge."""
_DRIFT = 8 * EPS
"""The rounding error allowed in a residual, relative to the terms that it sums."""
_FIRM = 0.05
"""The first basis takes only pivots of at least this share of the largest."""


class Tableau(NamedTuple):
    """A problem of n rows and p columns, and one of its vertices. Kernels change it in place."""

    columns: Floats
    """The design transposed, (p, n)."""
    norms: Floats
    y: Floats
    lower: Floats
    upper: Floats
    nudges: Floats
    """The residual that each row takes in a tie."""
    basis: Indices
    edges: Floats
    """The inverse of the basis: ``edges[j]`` raises the fit at ``basis[j]`` alone, by 1."""
    coef: Floats
    sizes: Floats
    """For each coefficient, the summed magnitudes of its terms, which bound its rounding."""
    residuals: Floats
    dual: Floats
    margins: Floats
    """The rounding that each basic score may carry."""
    long: Floats
    """Workspace, (3, n)."""
    short: Floats
    """Workspace, (2, p)."""
    rows: Indices
    """Workspace, (n,)."""


@routine
def combine(columns: Floats, coef: Floats, out: Floats) -> None:
    """``out = X @ coef``."""
    for i in range(len(out)):
        out[i] = 0.0
    for k in range(len(coef)):
        factor = coef[k]
        for i in range(len(out)):
            out[i] += factor * columns[k, i]


@routine
def _express(columns: Floats, edges: Floats, row: int, out: Floats) -> None:
    """Write a row of the design as a combination of the basic rows."""
    for j in range(len(out)):
        total = 0.0
        for k in range(len(out)):
            total += edges[j, k] * columns[k, row]
        out[j] = total


@routine
def _eliminate(edges: Floats, shares: Floats, slot: int) -> None:
    """Update the inverse for a row, expressed as `shares`, that takes over `slot`."""
    for k in range(len(shares)):
        edges[slot, k] /= shares[slot]
    for j in range(len(shares)):
        factor = shares[j]
        if j != slot and factor != 0:
            for k in range(len(shares)):
                edges[j, k] -= factor * edges[slot, k]


@routine
def _reset(edges: Floats) -> None:
    for j in range(len(edges)):
        for k in range(len(edges)):
            edges[j, k] = j == k


@routine
def exchange(t: Tableau, slot: int, row: int, rates: Floats) -> None:
    """Follow the edge of `slot`, along which the fit changes at `rates`, until it meets `row`."""
    residuals, nudges, basis, shares = t.residuals, t.nudges, t.basis, t.short[0]
    step = residuals[row] / rates[row]
    for i in range(len(residuals)):
        moved = residuals[i] - step * rates[i]
        residuals[i] = moved if abs(moved) > _TIE else nudges[i]
    basis[slot] = row
    for j in range(len(basis)):
        residuals[basis[j]] = 0.0
    _express(t.columns, t.edges, row, shares)
    _eliminate(t.edges, shares, slot)


@kernel
def crash(t: Tableau) -> None:
    """Move from the point with the present residuals to a vertex nearby, a column at a time."""
    residuals, norms, rates = t.residuals, t.norms, t.long[0]
    _reset(t.edges)
    for slot in range(len(t.basis)):
        combine(t.columns, t.edges[slot], rates)
        largest, nearest, row = 0.0, np.inf, slot
        for i in range(len(rates)):
            largest = max(largest, abs(rates[i]) / norms[i])
        for i in range(len(rates)):
            rate = abs(rates[i])
            if rate > _FIRM * largest * norms[i] and abs(residuals[i]) < nearest * rate:
                nearest, row = abs(residuals[i]) / rate, i
        for unfilled in range(slot, len(t.basis)):
            t.basis[unfilled] = row
        exchange(t, slot, row, rates)


@routine
def refactor(t: Tableau) -> None:
    """Invert the basis afresh, by Gauss-Jordan elimination with pivoting."""
    edges, shares = t.edges, t.short[0]
    _reset(edges)
    for slot in range(len(shares)):
        _express(t.columns, edges, t.basis[slot], shares)
        best = slot
        for j in range(slot, len(shares)):
            if abs(shares[j]) > abs(shares[best]):
                best = j
        shares[slot], shares[best] = shares[best], shares[slot]
        for k in range(len(shares)):
            edges[slot, k], edges[best, k] = edges[best, k], edges[slot, k]
        _eliminate(edges, shares, slot)


@routine
def interpolate(t: Tableau) -> None:
    """Solve for the coefficients that fit the basic rows, and refine them once."""
    columns, edges, coef, sizes = t.columns, t.edges, t.coef, t.sizes
    misfits, terms = t.short[0], t.short[1]
    for k in range(len(coef)):
        coef[k] = sizes[k] = 0.0
    for _ in range(2):
        for j in range(len(coef)):
            row = t.basis[j]
            misfits[j], terms[j] = t.y[row], 0.0
            for k in range(len(coef)):
                misfits[j] -= columns[k, row] * coef[k]
                terms[j] += abs(columns[k, row] * coef[k])
        for j in range(len(coef)):
            for k in range(len(coef)):
                coef[k] += misfits[j] * edges[j, k]
                sizes[k] += terms[j] * abs(edges[j, k])


@routine
def refresh(t: Tableau) -> None:
    """Recompute the residuals that are off by more than rounding. Ties keep their order."""
    columns, y, residuals, fresh, terms = t.columns, t.y, t.residuals, t.long[0], t.long[1]
    for i in range(len(y)):
        fresh[i], terms[i] = y[i], abs(y[i])
    for k in range(len(t.coef)):
        factor, size = t.coef[k], t.sizes[k]
        for i in range(len(y)):
            fresh[i] -= factor * columns[k, i]
            terms[i] += size * abs(columns[k, i])
    for j in range(len(t.basis)):
        fresh[t.basis[j]] = 0.0
    for i in range(len(y)):
        noise = _DRIFT * terms[i]
        if abs(fresh[i]) > noise and abs(fresh[i] - residuals[i]) > noise:
            residuals[i] = fresh[i]
