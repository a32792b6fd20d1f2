"""Choose and order the rows that a method works on."""

import numpy as np
from scipy import sparse

from triqr._core.arrays import Flags, Floats, Indices, canonical
from triqr._core.caching import kept
from triqr.linalg import csr
from triqr.linalg.design import Design
from triqr.solver.problem import Problem

_STIFF = 300.0
"""An observation dwarfs the others if its row is this many times longer than theirs."""
_SAMPLE = 128
"""Roughly how many rows are sampled to find a typical row's length."""


def weighted_rows(problem: Problem) -> tuple[Indices | None, Problem]:
    """The rows that have weight (None for all), and the problem on them."""
    weighted = problem.upper > problem.lower
    if weighted.all():
        return None, problem
    rows = np.flatnonzero(weighted)
    design = _on_rows(problem.design, weighted.tobytes())
    return rows, Problem(design, problem.y[rows], problem.lower[rows], problem.upper[rows])


@kept
def _on_rows(design: Design, flags: bytes) -> Design:
    return design.take(np.flatnonzero(np.frombuffer(flags, bool)))


def arrange(problem: Problem) -> tuple[Indices | None, Problem]:
    """Like `weighted_rows`, but observations that dwarf the others are put among the penalties.

    The observations set the scale of each column, and that scale prices infeasibility in the
    certificate. A user's own penalty rows, or a code such as 999999999, would make it meaningless.
    """
    rows, active = weighted_rows(problem)
    reordered = _stiff_last(active.design, (active.y[: active.design.observations] != 0).tobytes())
    if reordered is None:
        return rows, active
    order, design = reordered
    arranged = Problem(design, active.y[order], active.lower[order], active.upper[order])
    return order if rows is None else rows[order], arranged


@kept
def _stiff_last(design: Design, has_response: bytes) -> tuple[Indices, Design] | None:
    """The row order that moves stiff observations behind the others, and the design in it.

    None if there are no stiff ones. The flags come as bytes so that `kept` can compare them.
    """
    count, y = design.observations, np.frombuffer(has_response, bool)
    stiff = _stiff(design, y) if count and design.shape[1] else np.zeros(0, bool)
    if not stiff.any():
        return None
    order = np.r_[np.argsort(stiff, kind="stable"), np.arange(count, design.shape[0])]
    return order, Design(design.matrix[order], count - int(stiff.sum()), design.heights)


def _stiff(design: Design, has_response: Flags) -> Flags:
    """The long rows that also exceed, by far, what the other rows have in some column."""
    typical = np.flatnonzero(has_response) if has_response.any() else np.arange(len(has_response))
    typical = typical[:: max(1, len(typical) // _SAMPLE)]
    squares = design.row_squares(_units(design, typical) ** -2.0)[: len(has_response)]
    sizes = squares[typical]
    long = squares > _STIFF**2 * (np.median(sizes[sizes > 0]) if sizes.any() else np.inf)
    if long.any():
        others = sparse.csr_array(design.matrix[np.flatnonzero(~long)])
        peaks = csr.column_peaks(*csr.parts(canonical(others)), *others.shape)
        factors = np.divide(1, peaks**2, out=np.zeros(len(peaks)), where=peaks > 0)
        long &= design.row_squares(factors)[: len(has_response)] > _STIFF**2
    return long


def _units(design: Design, rows: Indices) -> Floats:
    """A size for each column that a few rows cannot inflate. Sparse columns are left alone."""
    if design.is_sparse:
        return np.ones(design.shape[1])
    medians = np.sort(np.abs(design.matrix[rows]), axis=0)[len(rows) // 2]
    return medians if medians.all() else np.where(medians > 0, medians, design.column_scales)
