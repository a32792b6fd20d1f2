"""triqr against its peers: warm, medians, in one run, with each objective beside its time."""

import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import triqr
from benchmarks import problems
from benchmarks.common import Timing, header, in_new_process, row, run, spread, timed
from benchmarks.peers import PEERS, Skipped, run_r

_COLUMNS = ("Problem", "Solver", "Seconds", "Objective", "Time over triqr's")
_ALONE = "triqr, one thread"


def _race(
    name: str,
    ours: Callable[..., Any],
    X: Any,
    y: Any,
    peers: Sequence[str],
    repeats: int,
    rounds: int = 1,
) -> float:
    """With several `rounds` the solvers take turns, so that a machine's swings hit them alike.

    A round then also has triqr on one thread.
    """
    calls = {"triqr": partial(timed, ours)}
    calls |= {_ALONE: partial(timed, partial(ours, n_jobs=1))} if rounds > 1 else {}
    calls |= {peer: partial(PEERS[peer], X, y) for peer in peers}
    found: dict[str, list[Timing]] = {solver: [] for solver in calls}
    for solver in list(calls) * rounds:
        try:
            if solver in found:
                found[solver].append(calls[solver](repeats))
        except Skipped as reason:
            row(name, solver, f"skipped: {reason}", "", "")
            del found[solver]
    seconds = {solver: np.array([t.seconds for t in own]) for solver, own in found.items()}
    for solver, own in found.items():
        value, median = own[-1].value, np.median(seconds[solver])
        if solver in peers:
            objective = np.abs(y - X @ np.ravel(value)).sum() / 2
            ratios = [seconds[solver] / seconds[at] for at in ("triqr", _ALONE) if at in seconds]
            note = "; on one thread ".join(map(spread, ratios)) if rounds > 1 else ratios[0][0]
        else:
            objective, note = value.objective, "not certified" * (not value.converged)
        row(name, solver, median, f"{objective:.9g}", note)
    return float(np.median(seconds["triqr"]))


def triogram(options: Namespace) -> None:
    """The whole triogram call (data mesh, lam 1), against solvers given its pseudo-design."""
    header(*_COLUMNS)
    for n in [256] if options.quick else [1024, 4096, 16_384, 50_000]:
        ours = partial(triqr.triogram, *problems.surface(n), lam=1, mesh="data")
        peers = ["R sfn", "Clarabel", "HiGHS"] if n <= 1024 else ["R sfn"]
        repeats, rounds = (1, 1) if options.quick else (max(1, 10_000 // n), 5)
        _race(f"n = {n:,}", ours, *problems.pseudo_design(n), peers, repeats, rounds)


def linear(options: Namespace) -> None:
    """Linear median regression."""
    header(*_COLUMNS)
    thin = ["R pfn", "pyqreg2 preprocessing", "pinball-qr pfn", "statsmodels"]
    every = [*thin, "R fn", "pyqreg2", "pinball-qr fn", "scikit-learn"]
    sizes = [(1_000_000, 10, thin), (10_000, 10, every), (10_000, 200, every)]
    for n, p, peers in [(2000, 5, every)] if options.quick else sizes:
        X, y = problems.linear(n, p)
        seconds = _race(
            f"{n:,} x {p}",
            partial(triqr.solve, X, y),
            X,
            y,
            peers,
            41 if n * p <= 100_000 and not options.quick else 5,
        )
        least = timed(partial(np.linalg.lstsq, X, y)).seconds
        row(f"{n:,} x {p}", "least squares (numpy)", least, "", least / seconds)
    n, groups = (2000, 100) if options.quick else (100_000, 5000)
    X, y = problems.fixed_effects(n, groups)
    ours = partial(triqr.solve, X, y)
    _race(f"{n:,} rows, {groups:,} fixed effects", ours, X, y, ["R sfn", "scikit-learn"], 5)


def responses(options: Namespace) -> None:
    """Many responses of 90 rows on one design: one call, against a loop."""
    X, _ = problems.linear(90, 3)
    Y = np.random.default_rng(0).normal(size=(90, 50 if options.quick else 5000))
    header("Responses", "Solver", "Seconds", "Sum of objectives")
    seconds, found = timed(partial(triqr.solve, X, Y))
    row(Y.shape[1], "triqr, one call", seconds, f"{found.objective.sum():.9g}")
    script = """X <- matrix(X, 90); Y <- matrix(Y, 90)
    timed(function() sum(apply(Y, 2, function(y) sum(abs(rq.fit.br(X, y)$residuals)))) / 2, 3)"""
    try:
        seconds, total = run_r("quantreg", script, X=X, Y=Y)
        row(Y.shape[1], "R br, a loop", seconds, f"{total:.9g}")
    except Skipped as reason:
        row(Y.shape[1], "R br, a loop", f"skipped: {reason}", "")


def selection(options: Namespace) -> None:
    """Selecting lambda for a surface, against one fit at the lambda selected."""
    header("n", "Mesh", "Selection, s", "One fit, s", "Ratio")
    cases = [(1000, "auto"), (10_000, "auto"), (100_000, "auto"), (4096, "data"), (16_384, "data")]
    for n, mesh in [(300, "auto")] if options.quick else cases:
        call = partial(triqr.triogram, *problems.surface(n), mesh=mesh)
        searching, fit = timed(call, 3)
        single = timed(partial(call, lam=fit.lambdas.item()), 3).seconds
        row(f"{n:,}", mesh, searching, single, searching / single)


def _large_fit(n: int, mesh: str) -> tuple[float, triqr.Solution, float]:
    triqr.triogram(*problems.surface(100), lam=1, mesh=mesh)
    data, began = problems.surface(n), time.perf_counter()
    fit = triqr.triogram(*data, lam=1, mesh=mesh)
    seconds, began = time.perf_counter() - began, time.perf_counter()
    fit.predict(np.random.default_rng(1).uniform(-0.1, 1.1, (n, 2)))
    return seconds, fit.solution, time.perf_counter() - began


def million(options: Namespace) -> None:
    """A million points at lam 1, each mesh in a new process, and as many predictions."""
    header("n", "Mesh", "Seconds", "Peak GB", "Objective", "Status", "Predicting, s")
    n = 3000 if options.quick else 1_000_000
    for mesh in ("auto", "data"):
        (seconds, found, predicting), peak = in_new_process(_large_fit, n, mesh)
        row(f"{n:,}", mesh, seconds, peak, f"{found.objective:.9g}", found.status, predicting)


if __name__ == "__main__":
    run(__doc__, [triogram, linear, responses, selection, million])
