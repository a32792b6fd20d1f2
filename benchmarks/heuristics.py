"""What each of the engine's rules earns: held-out loss with that one switched off."""

import warnings
from argparse import Namespace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks import kriging
from benchmarks.common import header, row, run
from benchmarks.situations import FOLDS, SIMULATIONS, TABLES, TAIL, Split, split
from triqr.api.common import fit_specification
from triqr.discovery.search import specify
from triqr.engine.settings import EngineSettings
from triqr.formula.specification import ModelOptions
from triqr.selection.options import SelectionOptions

_SIDES = "lower", "median", "upper"
BOTH, EXACT, SMOOTHED = ("exact", "smoothed"), ("exact",), ("smoothed",)

# Each setting, and the estimators that it acts on.
RULES = {
    **dict.fromkeys(["copies", "anchors", "knot_doubling", "penalty_by_rank", "reweighting"], BOTH),
    **dict.fromkeys(["cross_validation", "local_scale", "second_alternation"], BOTH),
    **dict.fromkeys(["floor_at_mass", "kernel_choice", "tail_kernel"], BOTH),
    **dict.fromkeys(["idle_margin", "tail_margin"], EXACT),
    **dict.fromkeys(["blends_median", "blends_plain", "left_out_scales"], SMOOTHED),
    **dict.fromkeys(["shift", "few_rows", "point_masses"], SMOOTHED),
}
MESH_RULES = [
    *("wide_prior", "noise_share", "local_roughness", "gross_errors"),
    *("local_stiffening", "limiter", "left_out_scales"),
]


def fitted(formula: str, table: Any, taus: Any, estimator: str, without: str | None) -> Any:
    """The fits with one rule switched off. Any weights are in the column w."""
    settings = EngineSettings(**{without: False} if without else {})
    specification = specify(formula, table, {}, ModelOptions(table.get("w")), [])
    rule = SelectionOptions(n_jobs=1, estimator=estimator, engine=settings)
    return fit_specification(specification, table, taus, rule, None)


def log_losses(rule: str | None, estimator: str, name: str, samples: int) -> np.ndarray:
    """The logarithm of the mean held-out check loss at the lower tau, the median and the upper."""
    losses, tail = [], SIMULATIONS[name].tail if name in SIMULATIONS else TAIL
    taus = np.array([tail, 0.5, 1 - tail])
    splits = split if name in SIMULATIONS or name in TABLES else _map_split
    for formula, train, test in map(partial(splits, name), range(samples)):
        with warnings.catch_warnings(action="ignore"):
            predicted = fitted(formula, train, taus, estimator, rule).predict(test)
        residuals = test[[formula.split()[0]]].to_numpy() - predicted
        losses.append(np.mean(residuals * (taus - (residuals < 0)), axis=0))
    return np.log(np.mean(losses, axis=0))


def _map_split(name: str, number: int) -> Split:
    if name in kriging.LANDSCAPES:
        found = kriging.landscape(name, 800, number)
    else:
        found = kriging.fold(kriging.public_maps()[name], number)
    train, test = (
        pd.DataFrame(points, columns=["u", "v"]).assign(y=z)
        for points, z in (found[:2], found[2:4])
    )
    return Split("y ~ qss(u, v, rescale=False)", train, test)


def _measure(
    rule: str | None, estimators: tuple[str, ...], names: list[str], samples: int
) -> pd.Series:
    cases = product(estimators, names)
    found = Parallel(-1)(delayed(log_losses)(rule, *case, samples) for case in cases)
    return pd.Series(100 * np.ravel(found), pd.MultiIndex.from_product([estimators, names, _SIDES]))


def _extremes(changes: pd.Series) -> list[str]:
    pairs = ((changes[at], *at) for at in (changes.idxmax(), changes.idxmin()))
    return [f"{change:+.1f} ({name}, {estimator}, {tau})" for change, estimator, name, tau in pairs]


def _table(rules: dict[str, Any], simulated: list[str], real: list[str], samples: int) -> None:
    header("Without", "Simulations", "Real data", "Its best case", "Its worst case")
    measure = partial(_measure, names=simulated + real, samples=samples)
    whole = measure(None, max(rules.values(), key=len))
    for rule, estimators in rules.items():
        changes = (measure(rule, estimators) - whole).dropna()
        means = (
            f"{changes[changes.index.isin(part, 1)].mean():+.2f}" for part in (simulated, real)
        )
        row(f"`{rule}`", *means, *_extremes(changes))


def ablation(options: Namespace) -> None:
    """100 log(loss without the rule / loss with it): means over the cases, and the extremes."""
    if options.quick:
        _table(RULES, ["rain"], ["geyser"], 1)
    else:
        _table(RULES, list(SIMULATIONS), list(TABLES), FOLDS)


def meshes(options: Namespace) -> None:
    """The same for the rules of refined meshes, on the maps of `benchmarks.kriging`."""
    count, samples = (1, 1) if options.quick else (None, 3)
    simulated = [name for name in kriging.LANDSCAPES if name != "Across a bay"]
    real = list(kriging.public_maps())
    _table(dict.fromkeys(MESH_RULES, SMOOTHED), simulated[:count], real[:count], samples)


if __name__ == "__main__":
    run(__doc__, [ablation, meshes])
