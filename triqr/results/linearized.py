"""The state behind nonlinear and censored fits. Their inference is that of the linearized model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.caching import cached_property
from triqr.estimators.fitter import Fitter
from triqr.formula.model_data import ModelData
from triqr.inference.analysis import Analysis
from triqr.inference.bootstrap import Refitting
from triqr.model.estimate import Estimate
from triqr.model.freedom import Freedom
from triqr.model.model import Model
from triqr.nonlinear.powell import Censoring
from triqr.nonlinear.result import NonlinearResult
from triqr.nonlinear.smooth import minimize
from triqr.results.state import FittedModel
from triqr.selection.options import Selection
from triqr.storage.record import Record
from triqr.terms.term import Restrictions


def as_estimate(result: NonlinearResult, model: Model, tau: float) -> Estimate:
    """Describe a local minimum in the terms of a linear fit."""
    solution = result.solution
    return Estimate(
        tau=tau,
        lams={},
        terms=[model.blocks[0].term],
        coefs=[solution.coef],
        zero=[Restrictions(np.zeros(0, bool), result.at_bounds)],
        variations=[0.0],
        fitted=model.y - solution.residuals,
        fidelity=solution.objective,
        objective=solution.objective,
        interpolated=(np.abs(solution.residuals) <= 1e-6 * model.spread) & (model.weights > 0),
        redundant=solution.redundant,
        undetermined=0,
        overlap=0,
        solution=solution,
    )


@dataclass(frozen=True, eq=False)
class UserModel:
    """A user's ``model(x, *params)``, with its x and the options of the search."""

    model: Callable[..., Any]
    jac: Callable[..., Any] | None
    x: Any
    options: dict[str, Any]

    def at(self, x: Any, params: Floats) -> Any:
        """The model's values."""
        return self.model(x, *params)

    def minimize(self, start: Floats, tau: float, y: Floats, weights: Floats) -> NonlinearResult:
        """Fit a response."""
        jac = self.jac
        jacobian = None if jac is None else lambda params: jac(self.x, *params)
        function = partial(self.at, self.x)
        return minimize(
            function, y, start, tau=tau, weights=weights, jacobian=jacobian, **self.options
        )


class _LocalMinimum(FittedModel):
    """A fit whose edf is the number of parameters that are neither at a bound nor redundant."""

    @cached_property
    def freedom(self) -> Freedom:
        free = self.model.linear.dimension(self.estimate.zero[0], "auto") - len(self.redundant)
        return Freedom(free, [free])


class FittedFunction(_LocalMinimum):
    """A user's function at a local minimum."""

    def __init__(self, data: ModelData, selection: Selection, function: UserModel) -> None:
        super().__init__(data, selection)
        self.function = function

    @cached_property
    def analysis(self) -> Analysis:
        solve = partial(self.function.minimize, self.estimate.coefs[0], self.estimate.tau)
        refitting = Refitting(self.model, partial(_refit, solve))
        return Analysis(self.fitter, self.estimate, self.freedom, refitting)

    def record(self, others: Sequence[FittedModel], keeps_rows: bool) -> Record:
        raise ValueError(
            "A nonlinear fit cannot be saved: its model is a function, and a model file holds no "
            "code. Keep fit.params instead."
        )


class FittedCensored(_LocalMinimum):
    """Powell's estimator at a local minimum."""

    def __init__(
        self,
        data: ModelData,
        selection: Selection,
        censoring: Censoring,
        means: dict[str, float] | None = None,
    ) -> None:
        super().__init__(data, selection, means=means)
        self._censoring = censoring

    @property
    def misses(self) -> Floats:
        return self.model.y - self.predict(self.data.own_reading(), None)

    @property
    def censored(self) -> Floats:
        is_at_limit = np.isclose(self.model.y, self._censoring.limit, 0, 1e-9 * self.model.spread)
        return is_at_limit * (1.0 if self._censoring.side == "right" else -1.0)

    @cached_property
    def analysis(self) -> Analysis:
        """Powell's covariance: that of a linear fit to the rows whose quantile is not censored."""
        self.data.require_rows("A standard error, band or test")
        model, estimate = self.model, self.estimate
        free = np.abs(estimate.fitted - self._censoring.limit) > 1e-6 * model.spread
        informative = replace(model, weights=model.weights * free)
        estimate = replace(estimate, interpolated=estimate.interpolated & free)
        refit = partial(_refit_censored, model, self._censoring, estimate.tau)
        return Analysis(
            Fitter.of(informative, "exact"), estimate, self.freedom, Refitting(model, refit)
        )

    def record(self, others: Sequence[FittedModel], keeps_rows: bool) -> Record:
        return super().record(others, keeps_rows)._replace(censoring=self._censoring)


def _refit(
    solve: Callable[..., NonlinearResult], y: Floats, weights: Floats
) -> tuple[Floats, bool]:
    solution = solve(y, weights).solution
    return solution.coef, solution.converged


def _refit_censored(
    model: Model, censoring: Censoring, tau: float, y: Floats, weights: Floats
) -> tuple[Floats, bool]:
    if not np.array_equal(y, model.y):
        raise ValueError("The wild bootstrap does not respect censoring. Use resampling='pairs'.")
    return _refit(partial(censoring.minimize, model, tau), y, weights)
