"""The engine's speed and held-out loss on one thread, beside the release before it had one result.

Assemblies of X'WX and factors are counted too, since counts do not depend on the machine. With
``--cases``, the folder must hold the folders `prediction`, `tabular` and `surfaces`.
"""

import time
from argparse import Namespace
from collections.abc import Iterable, Sequence
from statistics import median
from typing import Any

import pandas as pd

from benchmarks import kriging, problems, trees
from benchmarks.common import geometric, header, row, run
from benchmarks.releases import Job, checkout, run_jobs
from benchmarks.tables import FOLDS, MIXED, SMALL, Case, cases

RELEASE = "328a803"
_SMOOTHED = {"tau": [0.05, 0.5, 0.95], "estimator": "smoothed"}
_NEW_ROWS = 2000


def _compare(named: Iterable[tuple[str, list[Job]]], options: Namespace) -> None:
    if not (released := checkout(RELEASE, options.out)):
        print(f"Skipped: git does not have the commit {RELEASE}.")
        return
    header("Data", "Seconds", "Times faster", "Loss over the release's", "Assemblies", "Factors")
    ratios = []
    for name, jobs in named:
        ours, theirs = (pd.DataFrame(run_jobs(jobs, *at)) for at in ([], [released]))
        losses = geometric(sum(ours.losses) / sum(theirs.losses))
        ratios.append([theirs.seconds.median() / ours.seconds.median(), losses])
        counts = (f"{ours[count].mean():.0f}" for count in ("assemblies", "factors"))
        row(name, ours.seconds.median(), ratios[-1][0], f"{losses:.3f}", *counts)
    faster, losses = geometric(ratios, 0)
    row("Geometric mean", "", faster, f"{losses:.3f}", "", "")


def _folds(case: Case, options: Namespace, formula: str = "", **fit: Any) -> tuple[str, list[Job]]:
    table, folds = case.table.drop(columns="fold"), case.table.fold
    held = [folds == k for k in range(1 if options.quick else FOLDS)]
    return case.name, [(formula or case.formula, table[~own], table[own], fit) for own in held]


def _cases(options: Namespace, folder: str, sets: Sequence[tuple[str, ...]]) -> list[Case]:
    return list(
        cases(Namespace(quick=options.quick, cases=options.cases and options.cases / folder), sets)
    )


def default_fit(options: Namespace) -> None:
    """The exact fit at tau 0.9, with its lambdas chosen."""
    tables = _cases(options, "prediction", SMALL)
    _compare((_folds(case, options, tau=0.9) for case in tables), options)


def auto(options: Namespace) -> None:
    """Three smoothed taus of ``y ~ auto(.)``, with ``transform="auto"``."""
    fit = {**_SMOOTHED, "transform": "auto"}
    tables = _cases(options, "tabular", MIXED)
    _compare((_folds(case, options, "y ~ auto(.)", **fit) for case in tables), options)


def auto_beside_trees(options: Namespace) -> None:
    """The same fit's time over CatBoost's, which finds its number of trees by early stopping."""
    header("Data", "Seconds", "CatBoost's", "Ratio")
    ratios = []
    for case in _cases(options, "tabular", MIXED):
        name, jobs = _folds(case, options, "y ~ auto(.)", **_SMOOTHED, transform="auto")
        ours, theirs = pd.DataFrame(run_jobs(jobs)).seconds.median(), []
        for _, train, test, _ in jobs:
            began = time.perf_counter()
            trees.catboost("", train, test.drop(columns="y"), thread_count=1)
            theirs.append(time.perf_counter() - began)
        ratios.append(ours / median(theirs))
        row(name, ours, median(theirs), ratios[-1])
    row("Geometric mean", "", "", geometric(ratios))


def surfaces(options: Namespace) -> None:
    """Three smoothed taus of a surface."""
    maps = _cases(options, "surfaces", []) if options.cases else _public_maps()
    _compare(
        (_folds(case, options, **_SMOOTHED) for case in maps[: options.quick or None]), options
    )


def _public_maps() -> list[Case]:
    return [
        Case(name, "y ~ qss(u, v, rescale=False)", t) for name, t in kriging.public_maps().items()
    ]


def curves(options: Namespace) -> None:
    """The exact median of many rows and of many curves, with the lambdas chosen."""

    def jobs(n: int, count: int) -> tuple[str, list[Job]]:
        table = pd.DataFrame(problems.curves(n + _NEW_ROWS, count))
        formula = "y ~ " + " + ".join(f"qss({name})" for name in table if name != "y")
        return f"{count} curves, {n:,} rows", [(formula, table[:n], table[n:], {"tau": 0.5})]

    sizes = [(500, 2)] if options.quick else [(1_000_000, 3), (2000, 40)]
    _compare((jobs(*size) for size in sizes), options)


if __name__ == "__main__":
    run(__doc__, [default_fit, auto, auto_beside_trees, surfaces, curves])
