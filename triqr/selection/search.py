"""Search for the lambdas that minimize SIC, AIC or the cross-validated loss."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any, TypeAlias, cast

import numpy as np

from triqr._core.advice import option
from triqr._core.workers import Runner, runner
from triqr.estimators.fitter import Fitter
from triqr.model.estimate import Estimate, check_loss
from triqr.model.model import Model
from triqr.selection.criteria import TrimmedCriterion, independent_size
from triqr.selection.options import (
    Request,
    Selection,
    SelectionOptions,
    Trial,
    as_trial,
    at_end_of_grid,
)

Point: TypeAlias = tuple[float, ...]
"""Per lambda, an index into its grid, or the number of doublings from its start if it is free."""

_MOST_DOUBLINGS = 24
"""A free lambda is doubled or halved at most this many times from its start."""
_MOST_SWEEPS = 4
"""The most passes over the free lambdas, if there are several."""


def select_by_search(
    fitter: Fitter, tau: float, request: Request, rule: SelectionOptions
) -> Selection:
    """Fit one tau at the best of the requested lambdas."""
    if rule.criterion == "cv" and rule.folds > fitter.model.dependence.count:
        raise ValueError(f"There are fewer distinct rows than the {rule.folds} folds. Lower folds.")
    with runner("Choosing lambda", rule.n_jobs) as run:
        search = _Search(fitter, tau, request, rule, run)
        search.run()
    assert search.leader is not None
    return Selection(
        search.leader,
        rule.criterion,
        [search.trials[p] for p in sorted(search.trials)],
        search.caution(),
    )


@dataclass
class _Search:
    """A search that moves one lambda at a time. `leader` is the fit at the `best` point so far."""

    fitter: Fitter
    tau: float
    request: Request
    rule: SelectionOptions
    runner: Runner
    trials: dict[Point, Trial] = field(default_factory=dict)
    leader: Estimate | None = None
    best: Point = ()

    def __post_init__(self) -> None:
        # Start from the engine's lambdas: from a straight line, no small step would find a cycle.
        free = [name for name, value in self.request.items() if value is None]
        self.model, starts = self.fitter.model, self.fitter.lambdas(self.tau, dict.fromkeys(free))
        values: dict[str, Any] = {**self.request, **starts}
        self.grids = {name: np.ravel(value) for name, value in values.items()}
        self.free = [axis for axis, value in enumerate(self.request.values()) if value is None]
        self.keep = any(len(grid) > 1 for grid in self.grids.values())
        self.least = sum(block.term.null_space.shape[1] for block in self.model.blocks)
        # Towards interpolation the information criteria fall without end. Held-out loss does not.
        rows = _informative_rows(self.model) if self.rule.criterion != "cv" else np.inf
        self.most = max((rows + self.least) / 2, self.least)
        self.judge = TrimmedCriterion(self.fitter, self.rule.criterion)

    def run(self) -> None:
        """Try the grids in full, then walk along each free lambda until nothing improves."""
        self.visit(product(*(range(len(grid)) for grid in self.grids.values())))
        for _ in range(_MOST_SWEEPS if len(self.free) > 1 else 1):
            before = self.best
            for axis in self.free:
                self.walk(axis)
            if self.best == before:
                break
        for step, axis in product((0.5, 0.25), self.free):
            self.visit([_moved(self.best, axis, sign * step) for sign in (-1, 1)])

    def walk(self, axis: int) -> None:
        """Halve and double one lambda until the score is clearly worse in both directions."""
        ends = dict.fromkeys((-1, 1), self.best)
        while ends:
            moved = {step: _moved(point, axis, step) for step, point in ends.items()}
            self.visit(moved.values())
            ends = {
                step: point
                for step, point in moved.items()
                if abs(point[axis]) < _MOST_DOUBLINGS and self.promising(point, axis, step)
            }

    def promising(self, point: Point, axis: int, step: int) -> bool:
        """Whether a better score may lie beyond `point`."""
        trial, previous = self.trials[point], self.trials[_moved(point, axis, -step)]
        if trial.edf > self.most:
            return step > 0
        if np.isclose(trial.fidelity, previous.fidelity, rtol=1e-6, atol=1e-12 * self.model.spread):
            # A plateau ends the walk, unless the walk is on its way off a fit without any bends.
            return step < 0 and trial.edf <= self.least and self.best[axis] - point[axis] < 4
        margin = 1.5 * np.sqrt(self.trials[self.best].edf) + 2
        return self.standing(point)[1] <= self.standing(self.best)[1] + margin

    def standing(self, point: Point) -> tuple[float, float, float]:
        """Sort key: first stay clear of interpolation, then the score, then smoothness."""
        trial = self.trials[point]
        score = trial.score
        if self.rule.criterion == "cv":
            score = independent_size(self.fitter) * np.log(max(score, 1e-9 * self.model.spread))
        return max(trial.edf - self.most, 0), score, -sum(point)

    def visit(self, points: Iterable[Point]) -> None:
        """Fit the points that are new, all from the same start, and update the leader."""
        new = [point for point in points if point not in self.trials]
        parts = range(-1, self.rule.folds if self.rule.criterion == "cv" else 0)
        work = partial(_evaluate, self.fitter, self.tau, self.rule, self.leader)
        results = self.runner.map(work, list(product(map(self.lams, new), parts)))
        groups = [
            results[start : start + len(parts)] for start in range(0, len(results), len(parts))
        ]
        for point, (trial, *held_out) in zip(new, groups, strict=True):
            if held_out:
                converged = all(part.converged for part in (trial, *held_out))
                trial = trial._replace(score=sum(f.score for f in held_out), converged=converged)
            else:
                trial = trial._replace(score=self.judge(cast(Estimate, trial.estimate), trial.edf))
            self.trials[point] = trial if self.keep else trial._replace(estimate=None)
            if self.leader is None or _ahead(
                self.standing(point), self.standing(self.best), self.model
            ):
                self.best, self.leader = point, trial.estimate

    def lams(self, point: Point) -> dict[str, float]:
        """The lambdas at a point."""
        return {
            name: float(grid[0] * 2.0**at if axis in self.free else grid[int(at)])
            for axis, ((name, grid), at) in enumerate(zip(self.grids.items(), point, strict=True))
        }

    def caution(self) -> str | None:
        """Say so if a better lambda may lie beyond those that could be tried."""
        chosen = self.trials[self.best]
        for axis, (name, grid) in enumerate(self.grids.items()):
            rougher = self.trials.get(_moved(self.best, axis, -0.25))
            if rougher and rougher.edf > self.most and rougher.score < chosen.score:
                if chosen.edf > self.least and chosen.fidelity > 0:
                    return (
                        f"The criterion was still falling when the fit of {name} neared "
                        f"interpolation, so the search stopped at lam={chosen.lams[name]:.4g}. "
                        f"Look at the fit, and give lam or use {option('criterion', 'cv')} if it "
                        "is too rough."
                    )
            elif len(grid) > 1 and (at := int(self.best[axis])) in (0, len(grid) - 1):
                inner = self.trials[_moved(self.best, axis, -1 if at else 1)]
                if inner.edf != chosen.edf and not (at and chosen.edf <= self.least):
                    return at_end_of_grid(name, grid[at])
        return None


def _informative_rows(model: Model) -> int:
    """The number of distinct rows, where all those with the commonest response count as one."""
    rows = np.unique((model.y + 1j * model.cells)[model.weights > 0])
    return len(rows) + 1 - int(np.unique(rows.real, return_counts=True)[1].max())


def _moved(point: Point, axis: int, step: float) -> Point:
    return (*point[:axis], point[axis] + step, *point[axis + 1 :])


def _ahead(new: tuple[float, float, float], old: tuple[float, float, float], model: Model) -> bool:
    """Compare standings. Scores within the solver's accuracy of each other are tied."""
    if new[0] == old[0] and abs(new[1] - old[1]) <= model.settings.tol * model.size:
        return new[2] < old[2]
    return new < old


def _evaluate(
    fitter: Fitter,
    tau: float,
    rule: SelectionOptions,
    start: Estimate | None,
    task: tuple[dict[str, float], int],
) -> Trial:
    """Fit all the data (fold -1), or all but one fold, whose loss is then the score."""
    model, (lams, fold) = fitter.model, task
    if fold < 0:
        return as_trial(model, fitter.fit(tau, lams, start), np.nan)
    held_out = fitter.dependence.fold(fold, rule.folds, rule.seed)
    fit = fitter.resampled(model.y, model.weights * ~held_out).fit(tau, lams, start)
    loss = check_loss(model.y - fit.fitted, tau, model.weights * held_out) / model.weights.sum()
    return Trial(lams, 0, fit.fidelity, fit.objective, loss, fit.solution.converged, None)
