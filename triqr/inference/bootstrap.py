"""Bootstrap replicates of the linear coefficients."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats, Indices
from triqr._core.warning import ConvergenceWarning, warn
from triqr._core.workers import runner
from triqr.censoring.completion import completed
from triqr.estimators.fitter import Fitter
from triqr.model.estimate import Estimate
from triqr.model.model import Model

_BATCH = 10
"""The number of replicates in one task for a worker."""


class Refitting(NamedTuple):
    """The rows to resample, and how to fit a resample."""

    model: Model
    refit: Callable[[Floats, Floats], tuple[Floats, bool]]
    """From a response and weights to the coefficients, and whether their fit converged."""


def refit_model(
    fitter: Fitter, estimate: Estimate, y: Floats, weights: Floats
) -> tuple[Floats, bool]:
    """Refit at the same lambdas. Censored responses are imputed again, under the new weights."""
    y = (
        completed(replace(fitter.model, weights=weights, weight_type="sampling")).y
        if fitter.model.ranges
        else y
    )
    refitted = fitter.resampled(y, weights).fit(estimate.tau, estimate.lams, estimate)
    return refitted.coefs[0], refitted.solution.converged


def replicate(
    refitting: Refitting,
    estimate: Estimate,
    *,
    wild: bool,
    clusters: Indices | None,
    replications: int,
    seed: int,
    n_jobs: int | None,
) -> Floats:
    """The coefficients of each replicate, in rows. The result does not depend on `n_jobs`."""
    model, refit = refitting
    if wild and model.ranges:
        raise ValueError("The wild bootstrap does not respect censoring. Use resampling='pairs'.")
    if (
        wild
        and model.has_frequencies
        and model.weights.max() > 1
        and model.dependence.codes is None
    ):
        raise ValueError("The wild bootstrap cannot split repeated rows. Use resampling='pairs'.")
    clusters = model.dependence.codes if clusters is None else clusters
    draw = partial(_wild if wild else _pairs, model, estimate, clusters)
    seeds = np.random.SeedSequence(seed).spawn(replications)
    batches = [seeds[start : start + _BATCH] for start in range(0, replications, _BATCH)]
    with runner("Bootstrap", n_jobs, len(batches)) as run:
        results = [
            result for batch in run.map(partial(_batch, draw, refit), batches) for result in batch
        ]
    if failures := sum(not converged for _, converged in results):
        warn(f"{failures} of {replications} bootstrap fits did not converge.", ConvergenceWarning)
    return np.array([coef for coef, _ in results])


def _batch(draw: Callable, refit: Callable, seeds: list) -> list[tuple[Floats, bool]]:
    return [refit(*draw(np.random.default_rng(seed))) for seed in seeds]


def _pairs(
    model: Model, estimate: Estimate, clusters: Indices | None, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Exponential weights in place of counts: no row drops out, so the rank never does."""
    if clusters is not None:
        return model.y, model.weights * generator.exponential(size=clusters.max() + 1)[clusters]
    if model.has_frequencies:
        return model.y, generator.gamma(model.weights)
    return model.y, model.weights * generator.exponential(size=len(model.y))


def _wild(
    model: Model, estimate: Estimate, clusters: Indices | None, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Feng, He and Hu's two-point multipliers, whose tau-quantile is zero."""
    tau, sizes = estimate.tau, np.abs(model.y - estimate.fitted)
    others = sizes[~estimate.interpolated]
    if len(others):
        # An interpolated row's residual is zero by construction, so it borrows another's.
        sizes[estimate.interpolated] = generator.choice(others, len(sizes) - len(others))
    codes = np.arange(len(sizes)) if clusters is None else clusters
    below = generator.random(codes.max() + 1)[codes] < tau
    return estimate.fitted + sizes * np.where(below, -2 * tau, 2 * (1 - tau)), model.weights
