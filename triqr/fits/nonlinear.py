"""Fits of nonlinear and of censored models. Their inference is that of the linearized model."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..estimation.estimate import Estimate
from ..estimation.freedom import Freedom
from ..estimation.model import Model
from ..estimation.nonlinear import NonlinearResult, censored, derivatives, minimize
from ..estimation.selection import Selection
from ..inference.analysis import Analysis
from ..inference.bootstrap import Refitting
from ..locks import cached_property
from ..reading import Study
from ..solver.arrays import Floats
from ..solver.settings import check_choice
from ..solver.validation import as_floats
from .base import BaseFit
from .fit import Fit


def as_estimate(result: NonlinearResult, model: Model, tau: float) -> Estimate:
    """Describe a local minimum in the terms of a linear fit."""
    solution = result.solution
    return Estimate(
        tau=tau,
        lams={},
        terms=[model.blocks[0].term],
        coefs=[solution.coef],
        flat=[np.zeros(0, bool)],
        binding=[result.at_bounds],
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
class Function:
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


class NonlinearFit(BaseFit):
    """The result of `nlrq` at one tau. `converged` certifies a local minimum."""

    def __init__(self, study: Study, estimate: Estimate, function: Function) -> None:
        super().__init__(study, estimate)
        self._function = function

    def predict(self, data: Any = None, *, interval: str | None = None, level: float = 0.95) -> Any:
        """The model at a new x, by default the one it was fitted to.

        Parameters
        ----------
        data : array of shape (m,) or (k, m), optional
        interval, level
            As in `Fit.predict`. The band is that of the linearized model.

        Returns
        -------
        ndarray of shape (m,), or with `interval` a DataFrame with the columns fit, lower and upper
        """
        function = partial(
            self._function.at, self._function.x if data is None else as_covariates(data)
        )
        params = self._estimate.coefs[0]
        values = np.atleast_1d(as_floats("The model", function(params)))
        if interval is None:
            return values
        jacobian = derivatives(function, params, self._function.options["bounds"])
        return self._band(values, [(jacobian, None)], slice(None), interval, level)

    def plot(self, *, ax: Any = None, interval: str | None = None, level: float = 0.95) -> Any:
        """Draw the model of a one-dimensional x over the data, and return the axes."""
        return self._draw([self], "terms", ax=ax, interval=interval, level=level)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Raise: the model is a function, and model files hold no code."""
        from ..storage import save

        save([self], path)

    def _draw(self, fits: Sequence[Any], kind: str, *, ax: Any = None, **band: Any) -> Any:
        from ..plotting import axes
        from .drawing import fan
        from .profiles import Profile

        check_choice("kind", kind, ("terms",))
        x, y = self._function.x, self._study.model.y
        if np.shape(x) != y.shape:
            raise ValueError(
                "Only a model of a one-dimensional x can be drawn. Plot predict's values."
            )
        grid, found = np.linspace(x.min(), x.max(), 300), []
        for fit in fits:
            values = fit.predict(grid)
            half = fit.predict(grid, **band)["upper"] - values if band.get("interval") else None
            found.append(Profile(grid, values, half, x, y, "x"))
        (panel,) = axes.panels(ax, 1)
        fan(panel, found, [fit.tau for fit in fits], "points")
        axes.label(panel, y="y")
        return panel

    @cached_property
    def _freedom(self) -> Freedom:
        return _free_parameters(self._estimate)

    @cached_property
    def _analysis(self) -> Analysis:
        refit = partial(_refit, partial(self._function.minimize, self._estimate.coefs[0], self.tau))
        model = self._study.model
        return Analysis(model, self._estimate, self._freedom, Refitting(model, refit))


def as_covariates(x: Any) -> Any:
    """Lists, arrays and columns as floats. Anything else goes to the user's model as it is."""
    return as_floats("x", x) if isinstance(x, list | tuple | np.ndarray) or np.ndim(x) == 1 else x


class Censoring(NamedTuple):
    """The limit of each row, and the side on which it censors."""

    limit: Floats
    side: str

    def minimize(self, model: Model, tau: float, y: Floats, weights: Floats) -> NonlinearResult:
        """Fit a response."""
        return censored(model.blocks[0].values, y, self.limit, self.side, tau=tau, weights=weights)


class CensoredFit(Fit):
    """The result of `crq` at one tau.

    `predict`, `effects` and `plot` show the quantile of the response before censoring, whereas
    `fitted` is censored at each row's limit. `converged` certifies a local minimum.
    """

    def __init__(self, study: Study, estimate: Estimate, censoring: Censoring) -> None:
        super().__init__(study, Selection(estimate), "sic")
        self._censoring = censoring

    @cached_property
    def _freedom(self) -> Freedom:
        return _free_parameters(self._estimate)

    @cached_property
    def _analysis(self) -> Analysis:
        """Powell's covariance: that of a linear fit to the rows whose quantile is not censored."""
        model, estimate = self._study.model, self._estimate
        free = np.abs(estimate.fitted - self._censoring.limit) > 1e-6 * model.spread
        informative = replace(model, weights=model.weights * free, shared={})
        estimate = replace(estimate, interpolated=estimate.interpolated & free)
        refit = partial(_refit_censored, model, self._censoring, self.tau)
        return Analysis(informative, estimate, self._freedom, Refitting(model, refit))


def _free_parameters(estimate: Estimate) -> Freedom:
    count = len(estimate.coefs[0]) - len(estimate.redundant) - int(estimate.binding[0].sum())
    return Freedom(count, [count])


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
