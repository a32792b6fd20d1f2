"""The default choice of lambdas: read off the posterior under the smoothed loss."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from triqr.estimators.fitter import Fitter, Lambdas
from triqr.model.estimate import Estimate
from triqr.selection.options import Request, Selection, Trial, as_trial, at_end_of_grid

_PATH = 2.0 ** np.array([-3, -2, -1, 1, 2, 3])
"""The multiples of each chosen lambda that a path shows."""
_STRAIGHT = 0.5
"""A term with less edf than this has no bend that a greater lambda could remove."""


def criterion(fitter: Fitter, tau: float, lams: Mapping[str, float]) -> float:
    """Minus the log marginal likelihood at some lambdas, with the others at their best.

    It is measured from its value at the default's choice.
    """
    posterior = fitter.posterior(tau)
    translation, names = posterior.translation(), posterior.own.working.lambdas
    wanted = [lams.get(*pair) for pair in zip(names, translation.lambdas, strict=True)]
    precisions = translation.precisions(np.array(wanted))
    # Use the design effect of the terms whose lambdas have moved.
    moves = np.abs(posterior.own.working.mean(np.log(precisions / posterior.own.precisions)))
    effect = float(np.average(posterior.own.effects.groups, weights=moves)) if moves.any() else 1.0
    there, best = (translation.criterion(p, effect) for p in (precisions, posterior.own.precisions))
    return there - best


def select_auto(fitter: Fitter, tau: float, request: Request) -> Selection:
    """Fit at the best lambdas. Every point of a grid is fitted, and the most likely one chosen."""
    searched = [name for name, value in request.items() if not isinstance(value, float)]
    grids: dict[str, Any] = {k: v if isinstance(v, list) else [v] for k, v in request.items()}
    points = [dict(zip(grids, point, strict=True)) for point in product(*grids.values())]
    if len(points) == 1:
        return Selection(fitter.fit(tau, points[0]), "auto", searched=tuple(searched))
    trials = _trials(fitter, tau, points, searched)
    wanted = fitter.lambdas(tau, dict.fromkeys(searched))
    best = min(trials, key=lambda trial: trial.score)
    assert best.estimate
    at_tau = fitter.posterior(tau).own
    edf = {name: at_tau.edf[group] for name, group in at_tau.working.lambdas.items()}
    for name in (name for name in searched if request[name]):
        lam = best.lams[name]
        too_rough = lam == max(grids[name]) < wanted[name] / 2 and edf.get(name, 0) > _STRAIGHT
        if too_rough or lam == min(grids[name]) > 2 * wanted[name]:
            return Selection(best.estimate, "auto", trials, at_end_of_grid(name, lam))
    return Selection(best.estimate, "auto", trials)


def path_around(fitter: Fitter, selection: Selection) -> list[Trial]:
    """Fits at multiples of each searched lambda in turn, for display. They affect no choice."""
    chosen, names = selection.estimate, selection.searched
    lams = dict(chosen.lams)
    points = [lams | {name: float(lams[name] * factor)} for name in names for factor in _PATH]
    trials = [_trial(fitter, chosen, names), *_trials(fitter, chosen.tau, points, names)]
    return sorted((t._replace(estimate=None) for t in trials), key=lambda t: list(t.lams.values()))


def _trials(
    fitter: Fitter, tau: float, points: Sequence[Lambdas], names: Iterable[str]
) -> list[Trial]:
    trials: list[Trial] = []
    for lams in points:
        estimate = fitter.fit(tau, lams, trials[-1].estimate if trials else None)
        trials.append(_trial(fitter, estimate, names))
    return trials


def _trial(fitter: Fitter, estimate: Estimate, names: Iterable[str]) -> Trial:
    return as_trial(
        fitter.model,
        estimate,
        criterion(fitter, estimate.tau, {k: estimate.lams[k] for k in names}),
    )
