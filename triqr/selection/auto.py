"""The default choice of lambdas: read off the posterior under the smoothed loss."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from triqr.model.estimators import Fitter
from triqr.model.model import Model
from triqr.model.smoothing.quantile import QuantilePosterior, posterior_at
from triqr.selection.options import Request, Selection, Trial, as_trial, at_end_of_grid

_PATH = 2.0 ** np.array([-3, -2, -1, 1, 2, 3])
"""The multiples of each chosen lambda that a path shows."""


class Choice(NamedTuple):
    """The best lambdas, and how sharply the data determine them."""

    lams: dict[str, float]
    edf: dict[str, float]

    def score(self, lams: Mapping[str, float]) -> float:
        """The loss of log marginal likelihood, by Laplace's approximation.

        A log precision has the information edf / 2, and grows twice as fast as log lambda.
        """
        logs = {name: np.log(max(lams[name], 1e-300) / best) for name, best in self.lams.items()}
        return float(sum((1 + self.edf[name]) * log**2 for name, log in logs.items()))


def choose(model: Model, tau: float, names: Iterable[str], growth: float = 1.0) -> Choice:
    """The lambdas `names`, for `growth` times as many rows as the model holds."""
    return choice_of(posterior_at(model, tau), names, growth)


def choice_of(posterior: QuantilePosterior, names: Iterable[str], growth: float = 1.0) -> Choice:
    """The same from a posterior. A term that cannot bend gets the weight of one observation."""
    groups = list(posterior.working.kinds)
    lams = dict(zip(groups, posterior.lambdas(growth).tolist() if groups else [], strict=True))
    edf = dict(zip(groups, posterior.own.edf.tolist(), strict=True))
    return Choice(
        {name: lams.get(name, posterior.pilot.unit) for name in names},
        {name: edf.get(name, 0.0) for name in names},
    )


def select_auto(model: Model, tau: float, request: Request, fitter: Fitter) -> Selection:
    """Fit at the best lambdas. Every point of a grid is fitted, and the nearest one chosen."""
    searched = [name for name, value in request.items() if not isinstance(value, float)]
    choice = choose(model, tau, searched)
    grids = {k: np.ravel(choice.lams[k] if v is None else v).tolist() for k, v in request.items()}
    points = [dict(zip(grids, point, strict=True)) for point in product(*grids.values())]
    if len(points) == 1:
        return Selection(fitter(model, tau, points[0], None), "auto", searched=tuple(searched))
    trials = _trials(model, tau, points, choice, fitter)
    best = min(trials, key=lambda trial: trial.score)
    assert best.estimate
    for name in searched:
        lam, wanted = best.lams[name], choice.lams[name]
        too_rough = lam == max(grids[name]) < wanted / 2 and choice.edf[name] > 0.5
        if too_rough or lam == min(grids[name]) > 2 * wanted:
            return Selection(best.estimate, "auto", trials, at_end_of_grid(name, lam))
    return Selection(best.estimate, "auto", trials)


def path_around(model: Model, selection: Selection, fitter: Fitter) -> list[Trial]:
    """Fits at multiples of each searched lambda in turn. The choice itself needed none of them."""
    chosen, names = selection.estimate, selection.searched
    lams = dict(chosen.lams)
    choice = choose(model, chosen.tau, names)._replace(lams={name: lams[name] for name in names})
    points = [lams | {name: float(lams[name] * factor)} for name in names for factor in _PATH]
    trials = [as_trial(model, chosen, 0.0), *_trials(model, chosen.tau, points, choice, fitter)]
    return sorted((t._replace(estimate=None) for t in trials), key=lambda t: list(t.lams.values()))


def _trials(
    model: Model, tau: float, points: list[dict[str, float]], choice: Choice, fitter: Fitter
) -> list[Trial]:
    trials: list[Trial] = []
    for lams in points:
        found = fitter(model, tau, lams, trials[-1].estimate if trials else None)
        trials.append(as_trial(model, found, choice.score(lams)))
    return trials
