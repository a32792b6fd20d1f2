"""Additive models: against R's rqss, as n grows, and the memory of confidence bands."""

import time
from argparse import Namespace
from functools import partial

import triqr
from benchmarks import problems
from benchmarks.common import header, in_new_process, peak_gb, row, run, slope, timed
from benchmarks.peers import Skipped, run_r

_THREE = "y ~ qss(x0, lam=1) + qss(x1, lam=1) + qss(x2, lam=1)"


def against_r(options: Namespace) -> None:
    """Three curves at lam 1, against R's rqss with its workspace raised."""
    data = problems.curves(100 if options.quick else 2000, 3)
    header("n", "Solver", "Seconds", "Objective", "Time over triqr's")
    ours, fit = timed(partial(triqr.rqss, _THREE, data))
    row(len(fit.fitted), "triqr", ours, f"{fit.objective:.9g}", "")
    script = """d <- data.frame(x0, x1, x2, y)
    room <- sfn.control(nsubmax = 3e7, nnzlmax = 3e7, tmpmax = 1e7)
    model <- y ~ qss(x0, lambda = 1) + qss(x1, lambda = 1) + qss(x2, lambda = 1)
    timed(function() sum(abs(rqss(model, data = d, control = room)$resid)) / 2, 1)"""
    try:
        theirs, objective = run_r("quantreg", script, **data)
        row(len(fit.fitted), "R rqss", theirs, f"{objective:.9g}", theirs / ours)
    except Skipped as reason:
        row(len(fit.fitted), "R rqss", f"skipped: {reason}", "", "")


def _three_curves(n: int) -> tuple[float, float, triqr.Solution]:
    triqr.rqss(_THREE, problems.curves(500, 3))
    data, before, began = problems.curves(n, 3), peak_gb(reset=True), time.perf_counter()
    fit = triqr.rqss(_THREE, data)
    return time.perf_counter() - began, 1000 * (peak_gb() - before), fit.solution


def growth(options: Namespace) -> None:
    """Three curves at lam 1 as n grows, each in a new process."""
    header("n", "Seconds", "MB above the start", "Objective", "Status")
    sizes, found = [2000, 10_000] if options.quick else [10_000, 100_000, 1_000_000], []
    for n in sizes:
        (seconds, megabytes, solution), _ = in_new_process(_three_curves, n)
        row(f"{n:,}", seconds, megabytes, f"{solution.objective:.9g}", solution.status)
        found.append((seconds, megabytes))
    row("log-log slope", *(slope(sizes, values) for values in zip(*found, strict=True)), "", "")


def _band(n: int, mesh: str | None) -> float:
    if mesh is None:
        fit = triqr.rqss("y ~ qss(x0, lam=1)", problems.curves(n, 1))
    else:
        fit = triqr.triogram(*problems.surface(n), lam=1, mesh=mesh)
    began = time.perf_counter()
    fit.predict(interval="uniform")
    return time.perf_counter() - began


def bands(options: Namespace) -> None:
    """A uniform band at every observation, each in a new process."""
    header("Model", "n", "Band, s", "Peak GB, with the fit")
    cases = [(100_000, None), (50_000, "auto"), (50_000, "data")]
    for n, mesh in [(500, None)] if options.quick else cases:
        row(
            f"surface, mesh={mesh!r}" if mesh else "curve",
            f"{n:,}",
            *in_new_process(_band, n, mesh),
        )


if __name__ == "__main__":
    run(__doc__, [against_r, growth, bands])
