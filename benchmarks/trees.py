"""``y ~ auto(.)`` beside boosted trees and a quantile forest, on public tables."""

import time
import warnings
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import triqr
from benchmarks import raw_tables
from benchmarks.common import dots, geometric, header, in_new_process, replicate, row, run, spread
from benchmarks.tables import FOLDS, MIXED, Case, cases

TAUS = np.array([0.05, 0.5, 0.95])
_DECILES, _RAW_FOLDS = np.array([0.1, 0.5, 0.9]), 4


def _ours(formula: str, train: pd.DataFrame, new: pd.DataFrame, **options: Any) -> Any:
    return triqr.rqss(formula, train, tau=TAUS, estimator="smoothed", **options).predict(new)


def _auto(formula: str, train: pd.DataFrame, new: pd.DataFrame) -> Any:
    return _ours("y ~ auto(.)", train, new, transform="auto")


def catboost(
    formula: str, train: pd.DataFrame, new: pd.DataFrame, taus: Any = TAUS, **options: Any
) -> Any:
    """The number of trees by early stopping on a sixth of the rows, and then a fit to all."""
    from catboost import CatBoostRegressor

    loss = f"MultiQuantile:alpha={','.join(map(str, taus))}"
    model = partial(
        CatBoostRegressor,
        loss_function=loss,
        eta=0.06,
        verbose=0,
        allow_writing_files=False,
        **options,
    )
    X, y = train[new.columns], train.y
    held = np.random.default_rng(0).permutation(len(y)) % 6 == 0
    trial = model(iterations=1000, early_stopping_rounds=50)
    trial.fit(X[~held], y[~held], eval_set=(X[held], y[held]))
    return model(iterations=trial.tree_count_).fit(X, y).predict(new)


def _lightgbm(formula: str, train: pd.DataFrame, new: pd.DataFrame) -> Any:
    from lightgbm import LGBMRegressor

    models = (LGBMRegressor(objective="quantile", alpha=tau, verbose=-1) for tau in TAUS)
    return np.column_stack([one.fit(train[new.columns], train.y).predict(new) for one in models])


def _forest(formula: str, train: pd.DataFrame, new: pd.DataFrame) -> Any:
    from quantile_forest import RandomForestQuantileRegressor

    model = RandomForestQuantileRegressor(min_samples_leaf=10, max_features=0.7, random_state=0)
    return model.fit(train[new.columns], train.y).predict(new, quantiles=list(TAUS))


METHODS = {
    "auto": _auto,
    "additive": _ours,
    "CatBoost": catboost,
    "LightGBM": _lightgbm,
    "Quantile forest": _forest,
}


def _judge(case: Case) -> np.ndarray:
    """Per method and fold: the losses, the shares below, and the seconds. Methods take turns."""
    found, table = np.empty((len(METHODS), FOLDS, 7)), case.table.drop(columns="fold")
    for fold in range(FOLDS):
        train, test = table[case.table.fold != fold], table[case.table.fold == fold]
        for k, method in enumerate(METHODS.values()):
            began = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                r = test[["y"]].to_numpy() - method(case.formula, train, test.drop(columns="y"))
            means = np.mean([r * (TAUS - (r < 0)), r < 0], axis=1).ravel()
            found[k, fold] = *means, time.perf_counter() - began
    return found


def held_out(options: Namespace) -> None:
    """Five-fold check loss over CatBoost's at tau 0.05, 0.5 and 0.95, and the time over its."""
    header("Data", *METHODS, "auto, s", "CatBoost, s")
    found, names, peer = [], [], list(METHODS).index("CatBoost")
    for case in cases(options, MIXED):
        found.append(_judge(case))
        names.append(case.name)
        losses, seconds = found[-1][..., :3].mean(axis=1), np.median(found[-1][..., 6], axis=1)
        row(case.name, *geometric(losses / losses[peer], 1), seconds[0], seconds[peer])
    print()
    header("Method", "Tails", "Median", "Worst", "Miss of the share below, tails", "Time")
    means, seconds = np.mean(found, axis=2), np.array(found)[..., 6]
    for k, name in enumerate(METHODS):
        ratios = means[:, k, :3] / means[:, peer, :3]
        losses = geometric(ratios[:, ::2]), geometric(ratios[:, 1]), ratios.max()
        miss = np.abs(means[:, k, 3:6] - TAUS)[:, ::2].mean()
        times = spread(geometric(seconds[:, k] / seconds[:, peer], 0))
        row(name, *(f"{value:.3f}" for value in losses), miss, times)
    others = {name: means[:, k, :3] / means[:, peer, :3] for k, name in enumerate(METHODS)}
    del others["CatBoost"]
    dots(others, names, "CatBoost", options.out)


def _raw_losses(name: str, fold: int) -> list[float]:
    """The mean check losses of a distribution and of CatBoost, and their seconds."""
    table, found = raw_tables.table(name), []
    is_new = np.arange(len(table)) % _RAW_FOLDS == fold
    train, new = table[~is_new], table[is_new].drop(columns="y")
    for method in _distribution, _raw_catboost:
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            r = table.y.to_numpy()[is_new, None] - method(train, new)
        found += [np.mean(r * (_DECILES - (r < 0))), time.perf_counter() - began]
    return found


def _distribution(train: pd.DataFrame, new: pd.DataFrame) -> Any:
    return triqr.distribution("y ~ auto(.)", train, n_jobs=1).quantile(new, _DECILES)


def _raw_catboost(train: pd.DataFrame, new: pd.DataFrame) -> Any:
    texts = list(new.select_dtypes(exclude="number"))
    train, new = (t.assign(**{k: t[k].astype(str).fillna("") for k in texts}) for t in (train, new))
    return catboost("", train, new, _DECILES, cat_features=texts, thread_count=1)


def raw(options: Namespace) -> None:
    """A distribution's loss at tau 0.1, 0.5 and 0.9 over CatBoost's, on tables as they come."""
    header("Data", "Rows", "Columns", "Rows with a gap", "Loss", "Seconds", "CatBoost's")
    ratios = []
    for name in list(raw_tables.RAW)[: 1 if options.quick else None]:
        runs = replicate(partial(_raw_losses, name), 1 if options.quick else _RAW_FOLDS)
        (ours, seconds, peer, its), table = runs.mean(axis=0), raw_tables.table(name)
        ratios.append(ours / peer)
        gaps = f"{table.isna().any(axis=1).mean():.0%}"
        row(name, len(table), table.shape[1] - 1, gaps, f"{ratios[-1]:.3f}", seconds, its)
    row("Geometric mean", "", "", "", f"{geometric(ratios):.3f}", "", "")


def _wide(n: int, count: int) -> tuple[float, str]:
    r = np.random.default_rng(0)
    table = pd.DataFrame(r.random((n, count))).add_prefix("x")
    mean = np.sin(6 * table.x0) + table.x1 + 4 * (table.x2 - 0.5) * (table.x3 - 0.5)
    began, table["y"] = time.perf_counter(), mean + 0.5 * r.normal(size=n)
    fits = triqr.rqss("y ~ auto(.)", table, tau=TAUS, estimator="smoothed", transform="auto")
    return time.perf_counter() - began, fits.chosen_formula


def wide(options: Namespace) -> None:
    """Three taus of a table in which a curve, a line and a pair matter, in a new process."""
    header("Rows", "Columns", "Seconds", "Chosen", "Peak GB")
    n, count = (500, 5) if options.quick else (100_000, 50)
    found, peak = in_new_process(_wide, n, count)
    row(f"{n:,}", count, *found, peak)


if __name__ == "__main__":
    run(__doc__, [held_out, raw, wide])
