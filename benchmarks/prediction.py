"""Held-out check loss and time of the default fits, beside R's qgam, on public data."""

import re
import time
import warnings
from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd

import triqr
from benchmarks import problems
from benchmarks.accuracy import NOISES, _draw, _spline_error
from benchmarks.common import (
    dots,
    geometric,
    header,
    in_new_process,
    replicate,
    row,
    run,
    slope,
    spread,
    timed,
)
from benchmarks.peers import Skipped, run_r
from benchmarks.tables import FOLDS, MIXED, SMALL, cases

TAUS, ESTIMATORS = (0.05, 0.5, 0.95), ("exact", "smoothed")


def _in_r(formula: str, table: pd.DataFrame, body: str, by_default: bool = False) -> np.ndarray:
    """Run qgam with 20 basis functions for a lone curve, else 10, and 60 for a surface.

    Its default has 10 and 30. It needs fewer than a covariate has values.
    """
    size = 20 if formula.count("qss") == 1 and not by_default else 10
    model = re.sub(
        r"qss\((\w+)\)", lambda x: f"s({x[1]}, k = {min(size, table[x[1]].nunique() - 1)})", formula
    )
    model = model.replace("qss(u, v)", "s(u, v)" if by_default else "s(u, v, k = 60)")
    setup = f"d <- data.frame({', '.join(table)}); model <- {model}\n"
    return run_r("qgam", setup + body, **{name: table[name].to_numpy() for name in table})


def _qgam(
    formula: str, table: pd.DataFrame, tau: float, by_default: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    body = f"""p <- y; seconds <- c()
    for (k in 0:4) {{
      time <- system.time(m <- qgam(model, data = d[fold != k, ], qu = {tau}))
      seconds <- c(seconds, time[[3]])
      p[fold == k] <- predict(m, d[fold == k, ])
    }}
    c(p, seconds)"""
    found = _in_r(formula, table, body, by_default)
    return found[:-FOLDS], found[-FOLDS:]


def _triqr(
    estimator: str, formula: str, table: pd.DataFrame, tau: float, n_jobs: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    predictions, seconds = np.empty(len(table)), np.empty(FOLDS)
    for fold in range(FOLDS):
        held, began = (table.fold == fold).to_numpy(), time.perf_counter()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The data cannot support|.* (time|clusters)=")
            fit = triqr.rqss(formula, table[~held], tau=tau, estimator=estimator, n_jobs=n_jobs)
        seconds[fold] = time.perf_counter() - began
        predictions[held] = fit.predict(table[held], outside="extend")
    return predictions, seconds


def held_out(options: Namespace) -> None:
    """Five-fold check loss over qgam's at tau 0.05, 0.5 and 0.95."""
    methods = {name: partial(_triqr, name) for name in ESTIMATORS} | {"qgam": _qgam}
    records = []
    for name, formula, table in cases(options, SMALL):
        for tau, (method, call) in ((tau, pair) for tau in TAUS for pair in methods.items()):
            try:
                predictions = call(formula, table, tau)[0]
            except Skipped as reason:
                print(f"qgam skipped: {reason}")
                return
            r = table.y.to_numpy() - predictions
            loss, miss = np.mean(r * (tau - (r < 0))), abs(np.mean(r < 0) - tau)
            records.append((method, name, tau, loss, miss))
    found = pd.DataFrame(records, columns=["method", "set", "tau", "loss", "miss"])
    found = found.set_index(["method", "set", "tau"]).sort_index()
    peer, tails = found.loc["qgam"], found.loc["qgam"].index.get_level_values("tau") != 0.5
    header("Method", "Tails", "Median", "Worst", "Miss of the share below, tails")
    for method in methods:
        ratios = (own := found.loc[method]).loss / peer.loss
        losses = geometric(ratios[tails]), geometric(ratios[~tails]), ratios.max()
        row(method, *(f"{value:.3f}" for value in losses), own.miss[tails].mean())
    ratios = {name: (found.loc[name].loss / peer.loss).unstack() for name in ESTIMATORS}
    dots(ratios, list(ratios["exact"].index), "qgam", options.out)


def default_fit(options: Namespace) -> None:
    """The default fit at tau 0.9, beside qgam's default: a run per fold, and its held-out loss."""
    header("Data", "Seconds", "qgam's", "Times faster", "On one thread", "Loss over qgam's")
    ratios = []
    for name, formula, table in cases(options, SMALL + MIXED):
        try:
            predictions, theirs = _qgam(formula, table, 0.9, by_default=True)
        except Skipped as reason:
            row(name, f"qgam skipped: {reason}", "", "", "", "")
            continue
        (ours, two), (_, one) = (_triqr("exact", formula, table, 0.9, jobs) for jobs in (None, 1))
        losses = [np.mean((r := table.y - p) * (0.9 - (r < 0))) for p in (ours, predictions)]
        ratios.append([theirs / two, theirs / one])
        row(name, np.median(two), np.median(theirs), *map(spread, ratios[-1]), np.divide(*losses))
    if ratios:
        row("Geometric mean", "", "", *map(spread, geometric(ratios, 0)), "")


def nine_taus(options: Namespace) -> None:
    """Seconds for the smoothed deciles on all rows, beside mqgam."""
    header("Data", "triqr", "mqgam", "Times faster")
    for name, formula, table in cases(options, SMALL):
        ours = timed(
            partial(triqr.rqss, formula, table, tau=np.arange(1, 10) / 10, estimator="smoothed"), 3
        ).seconds
        try:
            theirs = _in_r(
                formula, table, "system.time(mqgam(model, data = d, qu = 1:9 / 10))[[3]]"
            )
            row(name, ours, theirs.item(), theirs.item() / ours)
        except Skipped as reason:
            row(name, ours, f"skipped: {reason}", "")


def _surface_errors(noise: str, seed: int) -> list[float]:
    *data, truth = _draw("papers'", "uniform", 1000, noise, seed)
    return [np.mean((triqr.triogram(*data, estimator=e).fitted - truth) ** 2) for e in ESTIMATORS]


def surface(options: Namespace) -> None:
    """Mean squared error on the papers' surface, n = 1,000, beside mgcv's least squares."""
    header("Noise", *ESTIMATORS, "mgcv")
    count = 2 if options.quick else 40
    for noise in (name for name in NOISES if name in ("normal", "t(2)")):
        errors = replicate(partial(_surface_errors, noise), count).mean(axis=0)
        row(noise, *errors, _spline_error(("papers'", "uniform", 1000, noise), count))


def _curves(n: int, count: int) -> tuple[float, float, float]:
    data = problems.curves(n, count)
    names = [name for name in data if name != "y"]
    formula = "y ~ " + " + ".join(f"qss({name}, lam=lams.get({name!r}))" for name in names)
    fit = partial(triqr.rqss, formula, data)
    triqr.rqss(formula, problems.curves(300, count), context={"lams": {}})
    chosen, found = timed(partial(fit, context={"lams": {}}), 1)
    given = timed(partial(fit, context={"lams": dict(zip(names, found.lambdas, strict=True))}), 1)
    return chosen, given.seconds, found.objective


def cost(options: Namespace) -> None:
    """Seconds with the lambdas chosen, and with the same ones given, each in a new process."""
    header("Curves", "n", "Chosen", "Given", "Ratio", "Objective", "Peak GB")
    sizes, found = [1000, 3000] if options.quick else [10_000, 100_000, 1_000_000], []
    for n, count in [(sizes[0], 10), *((n, 3) for n in sizes)]:
        (chosen, given, objective), peak = in_new_process(_curves, n, count)
        row(count, f"{n:,}", chosen, given, chosen / given, f"{objective:.9g}", peak)
        found.append(chosen)
    row(3, "log-log slope", slope(sizes, found[1:]), "", "", "", "")


if __name__ == "__main__":
    run(__doc__, [held_out, default_fit, nine_taus, surface, cost])
