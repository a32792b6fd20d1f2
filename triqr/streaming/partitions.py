"""Solve a problem whose observations lie in Dask partitions, without gathering them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from triqr._core import checks
from triqr._core.arrays import Floats, Matrix
from triqr._core.checks import check_choice
from triqr.linalg import rank
from triqr.linalg.design import Design
from triqr.solver.preprocess import band
from triqr.solver.preprocess.method import solve_rows
from triqr.solver.problem import Problem, concatenate
from triqr.solver.settings import Settings
from triqr.solver.solution import Solution, Status, warn_unless_converged

_SAMPLED = 5000
"""The rows sampled to find redundant columns, to which ten per column are added."""


@dataclass(frozen=True)
class Partitions:
    """Delayed problems, `count` rows in all. Each pass computes them anew, on the workers."""

    blocks: Sequence[Any]
    count: int

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """``function(block, index, *arguments)`` for each block, in order."""
        return each(self.blocks, function, *arguments)


def each(parts: Sequence[Any], function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """Compute ``function(part, index, *arguments)`` for each delayed part."""
    import dask

    return list(dask.compute(*lazily(parts, function, *arguments)))


def lazily(parts: Sequence[Any], function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """The delayed calls that `each` computes. All calls share one copy of the arguments."""
    import dask

    shared = dask.delayed(_Sealed(arguments), traverse=False)
    return [dask.delayed(_call)(function, part, k, shared) for k, part in enumerate(parts)]


class _Sealed:
    """Hides arguments from Dask, which would otherwise search them for collections."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments


def _call(function: Callable[..., Any], part: Any, index: int, sealed: _Sealed) -> Any:
    return function(part, index, *sealed.arguments)


class Reduced(NamedTuple):
    """A reduced problem and its solution, whose `residuals` and `dual` are for that problem.

    The problem holds the observations near the fit, followed by all penalties and inequalities.
    """

    problem: Problem
    solution: Solution


def solve_partitions(rows: Partitions, rest: Problem, settings: Settings) -> Reduced:
    """Solve for the observations in `rows`, with the penalties and inequalities in `rest`."""
    check_choice("With Dask collections, method", settings.method, ("auto", "preprocess"))
    sample = _spanning_sample(rows, rest, settings.backend)
    _, transform, redundant = rank.reduce(sample.design, settings.backend)
    if transform is not None:
        rows = replace(rows, blocks=lazily(rows.blocks, _transformed, transform))
        rest = _transformed(rest, 0, transform)
    observed = slice(sample.design.observations)
    tau = float(sample.upper[observed].sum() / sample.weights[observed].sum())
    result, parts, _, objective, gap = solve_rows(rows, rest, tau, settings)
    reduced = concatenate([*(part.problem for part in parts), rest])
    stopped = Status.ITERATION_LIMIT if result.exhausted else Status.STALLED
    solution = Solution(
        coef=result.coef if transform is None else transform @ result.coef,
        residuals=reduced.y - reduced.design.dot(result.coef),
        dual=result.dual[: len(reduced.y)],
        objective=objective,
        gap=gap,
        iterations=result.iterations,
        status=Status.OPTIMAL if gap <= settings.tol else stopped,
        method="preprocess",
        redundant=redundant,
    )
    return Reduced(reduced, solution)


def _spanning_sample(rows: Partitions, rest: Problem, backend: str) -> Problem:
    """A sample of the rows, joined to `rest`, that has the same row space as all the rows."""
    samples = rows.map(band.sample, (_SAMPLED + 10 * rest.design.shape[1]) / rows.count, 0)
    while True:
        sample = concatenate([*samples, rest])
        null = rank.null_space(sample.design, backend)
        extra = rows.map(_witnesses, null) if null.size else []
        if not any(len(part.y) for part in extra):
            return sample
        if rank.null_space(concatenate([*samples, *extra, rest]).design, backend).size == null.size:
            return sample
        samples += extra


def breaking_rows(matrix: Matrix, null: Floats) -> np.ndarray:
    """The rows of `matrix` that show a column of `null` not to be in its null space.

    For each column it is the row with the largest product, unless that is mere rounding.
    """
    magnitudes, rows = abs(matrix), set()
    for vector in null.T if matrix.shape[0] else ():
        excess = np.abs(matrix @ vector) - 1e-9 * (magnitudes @ np.abs(vector)).max()
        rows |= {excess.argmax()} if excess.max() > 0 else set()
    return np.array(sorted(rows), int)


def _witnesses(block: Problem, index: int, null: Floats) -> Problem:
    return block.take(breaking_rows(block.design.matrix, null))


def _transformed(block: Problem, index: int, transform: Matrix) -> Problem:
    return replace(block, design=Design(block.design.matrix @ transform, block.design.observations))


def weighted_block(matrix: Matrix, y: Floats, tau: Any, weights: Floats) -> Problem:
    """The problem on the rows of a partition that have weight."""
    if np.any(weights < 0) or not np.isfinite(weights).all():
        raise ValueError("weights must be finite and not negative. Give zero to leave a row out.")
    block = Problem.of(Design(matrix), y, tau, weights)
    return block if weights.all() else block.take(np.flatnonzero(weights))


def solve_arrays(
    X: Any, y: Any, tau: Any, weights: Any, constraints: Any, settings: Settings
) -> Solution:
    """`triqr.solve` for a Dask array."""
    import dask
    import dask.array as da

    X = X.to_dask_array(lengths=True) if hasattr(X, "to_dask_array") else X
    if X.ndim != 2 or np.isnan(X.shape).any():
        raise ValueError("X must be two-dimensional with known chunks. Call compute_chunk_sizes().")
    X = X.rechunk({1: -1})
    given = {"y": y, "tau": tau, "weights": 1.0 if weights is None else weights}
    vectors = []
    for name, values in given.items():
        values = values.to_dask_array(lengths=True) if hasattr(values, "to_dask_array") else values
        if np.shape(values) not in ((), X.shape[:1]):
            raise ValueError(f"{name} must have shape {X.shape[:1]}; got {np.shape(values)}.")
        vectors.append(da.broadcast_to(da.asarray(values), X.shape[:1]).rechunk(X.chunks[:1]))
    chunks = zip(*(array.to_delayed().ravel() for array in (X, *vectors)), strict=True)
    blocks = [dask.delayed(_array_block)(*chunk) for chunk in chunks]
    count = int(da.count_nonzero(vectors[2]).compute())
    if not count:
        raise ValueError("All weights are zero. Give at least one row a positive weight.")
    rest = Problem.of(Design(np.zeros((0, X.shape[1]))), np.zeros(0), 0.5)
    if constraints is not None:
        rest = rest.subject_to(*checks.as_constraints(constraints, X.shape[1]))
    reduced, solution = solve_partitions(Partitions(blocks, count), rest, settings)
    warn_unless_converged(solution)
    multipliers = solution.dual[reduced.design.observations :]
    return replace(
        solution,
        residuals=vectors[0] - X @ solution.coef,
        dual=np.zeros(0),
        multipliers=multipliers,
    )


def _array_block(X: Any, y: Any, tau: Any, weights: Any) -> Problem:
    matrix = checks.as_matrix("A chunk of X", X)
    response = checks.as_vector("A chunk of y", y, matrix.shape[0])
    return weighted_block(matrix, response, checks.as_tau(tau), np.asarray(weights, np.float64))
