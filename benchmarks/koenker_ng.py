"""Figures 1 to 6 of Koenker and Ng, "A Frisch-Newton algorithm for sparse quantile regression"."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
from cvxopt import amd, cholmod, matrix, spmatrix
from scipy import sparse

import triqr
from benchmarks import problems
from benchmarks.common import header, in_new_process, panels, peak_gb, row, run, save, slope, timed
from triqr.linalg.cholesky.backends import analyze

_solve = partial(triqr.solve)


def _sizes(low: float, high: float) -> list[int]:
    return [round(2**power) for power in np.arange(low, high + 0.1, 0.5)]


def _lines(ax: Any, series: dict[str, dict[int, float]], unit: str) -> None:
    for name, values in series.items():
        ax.loglog(
            list(values),
            list(values.values()),
            "o-",
            ms=3,
            label=f"{name}, slope {slope(values, values.values()):.2f}",
        )
    ax.set(xlabel="n", ylabel=unit)
    ax.legend(fontsize="small")


def patterns(options: Namespace) -> None:
    """Figures 1 and 2: the pseudo-design and the normal matrix."""
    X, _ = problems.pseudo_design(200)
    axes = panels(2)
    for ax, shown, title in zip(
        axes, (X, X.T @ X), ("Pseudo-design", "Normal matrix"), strict=True
    ):
        ax.spy(shown, markersize=0.7, aspect="auto")
        ax.set_title(f"{title}, n = 200")
        ax.xaxis.tick_bottom()
    X, _ = problems.pseudo_design(1000 if options.quick else 50_000)
    header("n", "Nonzeros in a row of the normal matrix", "Paper")
    row(X.shape[1], (abs(X).T @ abs(X)).nnz / X.shape[1], "about 13")
    save(axes, options.out, "patterns.png")


def _step_times(n: int) -> dict[str, float]:
    X, y = problems.pseudo_design(n)
    upper = sparse.triu(X.T @ X, format="csc").sorted_indices()
    entries = upper.tocoo()
    A = spmatrix(entries.data, entries.row.tolist(), entries.col.tolist())
    ordering = timed(partial(amd.order, A, uplo="U"))
    saved, cholmod.options = cholmod.options, {"nmethods": 1}
    symbolic = timed(partial(cholmod.symbolic, A, p=matrix(ordering.value), uplo="U"))
    cholmod.options = saved
    factor = analyze(upper, "auto")
    factor.values[:] = upper.data
    numeric, solving = timed(factor.factorize), timed(partial(factor.solve, X.T @ y))
    timings = {"ordering": ordering, "symbolic": symbolic, "numeric": numeric, "solve": solving}
    return {name: timing.seconds for name, timing in timings.items()}


def steps(options: Namespace) -> None:
    """Figure 3: the seconds of each step of one sparse solve."""
    times = {
        n: _step_times(n)
        for n in ([500, 1000] if options.quick else [1000, 2000, 5000, 10_000, 20_000, 50_000])
    }
    header("n", *times[1000])
    for n, seconds in times.items():
        row(n, *seconds.values())
    ax = panels(1)
    _lines(ax, {name: {n: times[n][name] for n in times} for name in times[1000]}, "seconds")
    save(ax, options.out, "steps.png")


def scaling(options: Namespace) -> None:
    """Figures 4 and 5: the solver on the sparse and on the dense pseudo-design."""
    times: dict[str, dict[int, float]] = {"sparse": {}, "dense": {}}
    header("n", "Sparse, s", "Objective", "Dense, s", "Objective", "Ratio")
    for n in _sizes(6, 7 if options.quick else 14):
        X, y = problems.pseudo_design(n)
        times["sparse"][n], found = timed(partial(_solve, X, y), 3)
        cells = ["", "", ""]
        if n <= 1024:
            times["dense"][n], dense = timed(partial(_solve, X.toarray(), y), 3)
            cells = [
                times["dense"][n],
                f"{dense.objective:.8g}",
                times["dense"][n] / times["sparse"][n],
            ]
        row(n, times["sparse"][n], f"{found.objective:.8g}", *cells)
    print(f"\nSlope of the sparse times: {slope(times['sparse'], times['sparse'].values()):.2f}")
    ax = panels(1)
    _lines(ax, times, "seconds")
    save(ax, options.out, "scaling.png")


def _megabytes(n: int, dense: bool) -> float:
    """How far one solve raises the peak memory of a warm process."""
    X, y = problems.pseudo_design(n)
    small, response = problems.pseudo_design(320)
    _solve(small[:, :9].toarray() if dense else small, response)
    before = peak_gb(reset=True)
    _solve(X.toarray() if dense else X, y)
    return 1000 * (peak_gb() - before)


def memory(options: Namespace) -> None:
    """Figure 6: peak memory, each in a new process."""
    sizes = {"sparse": _sizes(12, 16)[::2], "dense": _sizes(9, 11)[::2]}
    used: dict[str, dict[int, float]] = {"sparse": {}, "dense": {}}
    header("Storage", "n", "MB")
    for name, values in used.items():
        for n in sizes[name][: 2 if options.quick else None]:
            values[n] = in_new_process(_megabytes, n, name == "dense")[0]
            row(name, n, values[n])
    print(
        "\nSlopes:",
        *(f"{name} {slope(values, values.values()):.2f}" for name, values in used.items()),
    )
    ax = panels(1)
    _lines(ax, used, "MB")
    save(ax, options.out, "memory.png")


if __name__ == "__main__":
    run(__doc__, [patterns, steps, scaling, memory])
