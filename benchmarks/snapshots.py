"""Lambdas, edf, predictions and bands of the default fits, on every situation.

The tests compare today's with those kept in ``tests/snapshots.json``. After a change that is meant
to move them, judge it on held-out rows, and then run this with ``--only rewrite``.
"""

import json
import warnings
from argparse import Namespace
from itertools import product
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import triqr
from benchmarks.common import header, row, run
from benchmarks.situations import SIMULATIONS, TABLES, TAIL, split

FILE = Path(__file__).parents[1] / "tests" / "snapshots.json"
CASES = [f"{name}: {e}" for name, e in product([*SIMULATIONS, *TABLES], ("exact", "smoothed"))]
_POINTS = 5

Snapshot = dict[str, list[float]]


def take(case: str) -> Snapshot:
    """The quantities of one case, at the median and then at an upper tau."""
    name, estimator = case.split(": ")
    formula, train, test = split(name, 0)
    taus = [0.5, 1 - (SIMULATIONS[name].tail if name in SIMULATIONS else TAIL)]
    with warnings.catch_warnings(action="ignore"):
        options = {"weights": train.get("w"), "estimator": estimator, "n_jobs": 1}
        fits = triqr.rqss(formula, train, tau=taus, **options).values()
        bands = [fit.predict(test[:_POINTS], interval="pointwise") for fit in fits]
    found = {
        "lambdas": [fit.lambdas for fit in fits],
        "edf": [fit.edf for fit in fits],
        "predictions": [band.fit for band in bands],
        "half_widths": [(band.upper - band.lower) / 2 for band in bands],
    }
    return {key: [float(f"{v:.7g}") for v in np.ravel(own)] for key, own in found.items()}


def changes(old: Snapshot, new: Snapshot) -> dict[str, float]:
    """The greatest change in each quantity: of a prediction in half-widths, else relative."""
    units = {"predictions": np.mean(old["half_widths"]), "edf": np.add(old["edf"], 1)}
    units["half_widths"] = units["predictions"]
    return {
        key: float(np.max(np.abs(np.subtract(new[key], before)) / units.get(key, before)))
        for key, before in old.items()
    }


def _all(cases: list[str]) -> dict[str, Snapshot]:
    return dict(zip(cases, Parallel(-1)(map(delayed(take), cases)), strict=True))


def compare(options: Namespace) -> None:
    """The greatest change in each quantity since the snapshots were kept."""
    kept = json.loads(FILE.read_text())
    found = {
        k: changes(kept[k], new) for k, new in _all(CASES[: 2 if options.quick else None]).items()
    }
    header("Quantity", "Greatest change", "In", "Median change")
    for key in kept[CASES[0]]:
        own = {case: found[case][key] for case in found}
        worst = max(own, key=own.__getitem__)
        row(key, own[worst], worst, float(np.median(list(own.values()))))


def rewrite(options: Namespace) -> None:
    """Keep today's snapshots."""
    lines = [f"{json.dumps(case)}: {json.dumps(found)}" for case, found in _all(CASES).items()]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    run(__doc__, [compare], [rewrite])
