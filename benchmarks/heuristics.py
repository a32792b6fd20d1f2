"""What each of the engine's rules of thumb earns: held-out loss with that one switched off."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import triqr
from benchmarks.common import header, row, run
from benchmarks.situations import FOLDS, SIMULATIONS, TABLES, TAIL, split
from triqr.engine import blend, pilot, scale

_SIDES = "lower", "median", "upper"
BOTH, EXACT, SMOOTHED = ("exact", "smoothed"), ("exact",), ("smoothed",)


class Switch(NamedTuple):
    """The estimators that a rule acts on, and what to put in place of which names to remove it."""

    estimators: tuple[str, ...]
    replacements: dict[str, Any]


def _engine(estimators: tuple[str, ...], **replacements: Any) -> Switch:
    """In these names two underscores stand for a dot."""
    names = (f"engine.{name.replace('__', '.', 1)}" for name in replacements)
    return Switch(estimators, dict(zip(names, replacements.values(), strict=True)))


def _candidates(*kept: int, every: Any = blend._candidates) -> Switch:
    return _engine(SMOOTHED, blend___candidates=lambda *fits: [every(*fits)[k] for k in kept])


def _constant_scale(median: Any, working: Any, sizes: Any, *others: Any) -> Any:
    found, logs = scale.fit_scale(median, working, sizes, *others)
    return found._replace(
        level=0.0, floor=max(scale.mean_size(sizes, median.counts), found.floor)
    ), logs


def _fitted_scales(model: Any, whole: Any = pilot.pilot) -> Any:
    return whole(model)._replace(scale_changes=1.0)


def _unshifted(*arguments: Any, whole: Any = blend._weighed) -> Any:
    return whole(*arguments)[0], 0.0


SWITCHES = {
    "Copies": Switch(BOTH, {"model.dependence._FEWEST_COPIES": np.inf}),
    "Anchors": _engine(BOTH, median___HEAVY=np.inf),
    "Doubling the knots": _engine(
        BOTH, median___wanted_sizes=lambda model, fit, sizes, most: sizes
    ),
    "Graded knots": Switch(BOTH, {"terms.curve.working._GRADING": np.inf}),
    "The penalty by rank": Switch(
        BOTH,
        {
            f"terms.{kind}.by_distance_and_rank": lambda rows: np.ones((1, rows.shape[0]))
            for kind in ("curve.term", "spline")
        },
    ),
    "Reweighting": _engine(BOTH, posterior___reweighting=lambda found: np.ones(len(found.bends))),
    "The local scale": _engine(BOTH, pilot__fit_scale=_constant_scale),
    "The second alternation": _engine(BOTH, pilot___ALTERNATIONS=1),
    "The scale's floor at a point mass": _engine(BOTH, scale___AT_POINT_MASS=0.0),
    "Choosing the median's kernel": _engine(BOTH, median___BANDWIDTHS=(0.5,)),
    "A wider kernel in thin tails": _engine(BOTH, quantile___tail_bandwidth=lambda *rows: 0.0),
    "The margin for idle terms": _engine(EXACT, lambdas___idle_margin=lambda edf: 1.0),
    "The margin in the tails": _engine(EXACT, lambdas___tail_margin=lambda tau: 1.0),
    "Blending in the median": _candidates(0, 2),
    "Blending in the plain fit": _candidates(0, 1),
    "Leave-one-out scales": _engine(SMOOTHED, quantile__pilot=_fitted_scales),
    "The shift": _engine(SMOOTHED, blend___weighed=_unshifted),
    "Distrusting few rows": _engine(SMOOTHED, blend___trust=lambda working, count: 1.0),
    "Point masses": _engine(SMOOTHED, blend__point_masses=lambda y, counts: np.zeros(0)),
}


@contextmanager
def without(rule: str | None) -> Iterator[None]:
    """Switch one rule off, in this process."""
    with ExitStack() as stack:
        for name, value in (SWITCHES[rule].replacements if rule else {}).items():
            stack.enter_context(patch(f"triqr.{name}", value))
        yield


def log_losses(rule: str | None, estimator: str, name: str, samples: int) -> np.ndarray:
    """The logarithm of the mean held-out check loss at the lower tau, the median and the upper."""
    losses, tail = [], SIMULATIONS[name].tail if name in SIMULATIONS else TAIL
    taus = np.array([tail, 0.5, 1 - tail])
    for formula, train, test in map(partial(split, name), range(samples)):
        options = {"weights": train.get("w"), "estimator": estimator, "n_jobs": 1}
        with without(rule), warnings.catch_warnings(action="ignore"):
            fits = triqr.rqss(formula, train, tau=taus, **options)
            residuals = test[[formula.split()[0]]].to_numpy() - fits.predict(test)
        losses.append(np.mean(residuals * (taus - (residuals < 0)), axis=0))
    return np.log(np.mean(losses, axis=0))


def _measure(rule: str | None, estimators: tuple[str, ...], options: Namespace) -> pd.Series:
    names, samples = (["rain", "geyser"], 1) if options.quick else ([*SIMULATIONS, *TABLES], FOLDS)
    cases = list(product(estimators, names))
    found = Parallel(-1)(delayed(log_losses)(rule, *case, samples) for case in cases)
    return pd.Series(100 * np.ravel(found), pd.MultiIndex.from_product([estimators, names, _SIDES]))


def _extremes(changes: pd.Series) -> list[str]:
    pairs = ((changes[at], *at) for at in (changes.idxmax(), changes.idxmin()))
    return [f"{change:+.1f} ({name}, {estimator}, {tau})" for change, estimator, name, tau in pairs]


def ablation(options: Namespace) -> None:
    """100 log(loss without the rule / loss with it): means over the cases, and the extremes."""
    header("Without", "Simulations", "Tables", "Its best case", "Its worst case")
    whole = _measure(None, BOTH, options)
    for rule, switch in SWITCHES.items():
        changes = (_measure(rule, switch.estimators, options) - whole).dropna()
        simulated = changes.index.isin(SIMULATIONS, 1)
        means = (f"{changes[part].mean():+.2f}" for part in (simulated, ~simulated))
        row(rule, *means, *_extremes(changes))
    changes = pd.concat({"smoothed": whole["smoothed"] - whole["exact"]})
    worst, best = _extremes(changes)
    print(f"\nSmoothed over exact: {changes.mean():+.1f} on average, {worst} to {best}")


if __name__ == "__main__":
    run(__doc__, [ablation])
