"""What the entry points share: their options, and the way from a specification to a result."""

import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

from triqr._core import team
from triqr._core.arrays import Floats
from triqr._core.checks import as_tau, check_choice, is_lazy
from triqr._core.choices import (
    Backend,
    Criterion,
    Estimator,
    Method,
    Noncrossing,
    Transform,
    WeightType,
)
from triqr._core.warning import ConvergenceWarning, warn
from triqr.estimators.fitter import Fitter, with_meshes
from triqr.formula.model_data import ModelData
from triqr.formula.specification import Specification
from triqr.results import cautions
from triqr.results.fit import Fit
from triqr.results.several import Fits, One
from triqr.results.state import FittedModel, share_outlook
from triqr.selection.options import SelectionOptions
from triqr.selection.quantiles import select_all
from triqr.selection.response import prepared, with_point_masses
from triqr.solver.driver import InfeasibleError
from triqr.solver.settings import Settings
from triqr.solver.solution import warn_unless_converged

Taus: TypeAlias = Sequence[float] | NDArray[np.floating[Any]]
Lambda: TypeAlias = float | Sequence[float] | Literal["auto"] | None
Limits: TypeAlias = Sequence[float | None] | None


class SolverOptions(TypedDict, total=False):
    """The keywords that `triqr.solve` describes."""

    method: Method
    tol: float
    max_iter: int | None
    correctors: int | None
    backend: Backend


class FitOptions(SolverOptions, total=False):
    """The keywords of both `triqr.rqss` and `triqr.triogram`."""

    weights: Any
    weight_type: WeightType
    clusters: Any
    time: Any
    through: Any
    transform: Transform
    limits: Limits
    noncrossing: Noncrossing
    estimator: Estimator
    criterion: Criterion
    folds: int
    seed: int
    n_jobs: int | None


def fit_specification(
    specification: Specification,
    data: Any,
    tau: Any,
    rule: SelectionOptions,
    noncrossing: Noncrossing,
) -> "Fit | Fits[Fit]":
    """Fit a table that is in memory or in Dask partitions, and give the warnings that are due."""
    check_choice("noncrossing", noncrossing, Noncrossing)
    if rule.estimator == "smoothed":
        _warn_of_solver_options(specification.options.settings)
    taus = as_taus(tau)
    built, fitter = prepare(specification, data, rule, noncrossing)
    fits = fit_prepared(specification, built, fitter, taus, rule, noncrossing)
    for fit in fits:
        if note := cautions.beyond_the_data(fit):
            warn(note)
    return gather(list(map(Fit, fits)), tau, noncrossing)


def fit_prepared(
    specification: Specification,
    built: ModelData,
    fitter: Fitter,
    taus: Sequence[float],
    rule: SelectionOptions,
    noncrossing: Noncrossing,
) -> list[FittedModel]:
    """Fit increasing taus to what `prepare` gave."""
    try:
        with team.at_most(rule.n_jobs):
            if built.streamed:  # Dask has its own workers.
                rule = replace(rule, n_jobs=1)
            request, joint = specification.request, noncrossing == "joint"
            selections = select_all(fitter, taus, request, rule, joint)
    except InfeasibleError:
        if specification.options.through is None:
            raise
        raise ValueError(
            "No fit passes through all the rows of through=. They conflict with each other, with "
            "a shape or constraint, or with the knots or mesh given. Remove or correct some."
        ) from None
    # The results get a new fitter, so that they do not keep Dask's partitions alive.
    plain_fitter = Fitter(built.model, rule.estimator, fitter.smoothness)
    fits = [FittedModel(built, selection, plain_fitter) for selection in selections]
    share_outlook(fits)
    if (selections[0].trials or selections[0].searched) and built.model.doubt_about_weights:
        warn(built.model.doubt_about_weights)
    if note := cautions.overlooked_dependence(fits[0]):
        warn(note)
    for fit in fits:
        _warn_of(fit)
    fitter.release()
    return fits


def _warn_of_solver_options(settings: Settings) -> None:
    """Warn of options that a smoothed fit ignores. An error would break existing programs."""
    for name in ("method", "correctors"):
        if (value := getattr(settings, name)) != getattr(Settings, name):
            warn(
                f"{name}={value!r} is for the linear program, and was not used: a smoothed fit is "
                f"found by conjugate gradients. Leave {name}= out, or use estimator='exact'."
            )


def prepare(
    specification: Specification,
    data: Any,
    rule: SelectionOptions,
    noncrossing: Noncrossing = None,
) -> tuple[ModelData, Fitter]:
    """The model on the data, and its fitter."""
    with team.at_most(rule.n_jobs):
        if is_lazy(data):
            from triqr.streaming.tables import prepare_table

            return prepare_table(specification, data, rule, noncrossing)
        built = specification.build(data)
        model = with_point_masses(prepared(built.model, specification.options), rule.estimator)
        model = specification.oriented(replace(built, model=model), rule.estimator).model
        seeks = None in specification.request.values()
        settings = replace(rule.engine, seeks_overlooked=seeks)
        model = with_meshes(model, rule.estimator, settings)
    return replace(built, model=model), Fitter.of(model, rule.estimator, settings)


def caller_scope(context: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """`context`, or else the variables of whoever called the function that calls this."""
    frame = sys._getframe(2)
    return ChainMap(frame.f_locals, frame.f_globals) if context is None else context


def as_settings(options: Mapping[str, Any]) -> Settings:
    """The solver's options, or an error that says where a misplaced one goes."""
    for name in options.keys() - vars(Settings()).keys():
        hint = {"quantile": "Write tau=.", "q": "Write tau=."}.get(
            name, "See help() for the options."
        )
        if name in ("lam", "shape", "order", "knots", "mesh", "domain", "anisotropy"):
            hint = f"It goes in the formula, as in qss(x, {name}=...)."
        raise TypeError(f"There is no option {name}=. {hint}")
    return Settings(**options)


def as_taus(tau: Any) -> list[float]:
    """The distinct taus in increasing order."""
    taus: Floats = as_tau(tau)
    if taus.ndim > 1 or not taus.size or len(np.unique(taus)) < taus.size:
        raise ValueError(f"tau must be a number or a list of distinct numbers; got {tau!r}.")
    return np.unique(taus).tolist()


def gather(fits: Sequence[One], tau: Any, noncrossing: Noncrossing = None) -> One | Fits[One]:
    """The one fit for a single tau; for a list of taus, `Fits` in the order of that list."""
    by_tau = {fit.tau: fit for fit in fits}
    return (
        Fits([by_tau[at] for at in as_tau(tau).tolist()], noncrossing) if np.ndim(tau) else fits[0]
    )


def _warn_of(fitted: FittedModel) -> None:
    selection, estimate = fitted.selection, fitted.estimate
    warn_unless_converged(estimate.solution)
    if estimate.solution.converged and not all(trial.converged for trial in selection.trials):
        warn("Some fits on the lambda path are not certified; see fit.path.", ConvergenceWarning)
    if selection.caution:
        warn(f"At tau={estimate.tau:g}: {selection.caution}")
    # Near the median, overfitting errs equally on both sides, so only the summary mentions it.
    is_tail = abs(estimate.tau - 0.5) >= 0.25 and not cautions.beyond_the_data(fitted)
    if is_tail and (note := cautions.lack_of_support(fitted)):
        warn(note)
    if estimate.undetermined:
        warn(
            f"The data leave {estimate.undetermined} knots or vertices undetermined, so "
            "predictions near them are arbitrary. Use a positive lam, or fewer knots or vertices."
        )
