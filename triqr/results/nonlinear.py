"""Fits of nonlinear and of censored models."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from triqr._core.checks import as_floats, check_choice
from triqr._core.choices import Interval
from triqr.model.model import LASSO, Input
from triqr.model.prediction import Reading
from triqr.nonlinear.smooth import derivatives
from triqr.results.any_fit import BaseFit
from triqr.results.fit import Fit
from triqr.results.linearized import FittedFunction
from triqr.results.widths import BandOptions, prediction_band


class NonlinearFit(BaseFit):
    """The result of `nlrq` at one tau. `converged` certifies a local minimum."""

    def __init__(self, state: FittedFunction) -> None:
        super().__init__(state)
        self._function = state.function

    def predict(
        self, data: Any = None, *, interval: Interval | None = None, level: float = 0.95
    ) -> Any:
        """The model at a new x, by default the one it was fitted to.

        Parameters
        ----------
        data : array of shape (m,) or (k, m), optional
            The covariates, in the form that the model takes.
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
        reading = Reading([Input("linear", LASSO, jacobian)], np.ones(len(values), bool))
        return prediction_band(self._state, values, reading, BandOptions(interval, level))

    def plot(
        self, *, ax: Any = None, interval: Interval | None = None, level: float = 0.95, **style: Any
    ) -> Any:
        """Draw the model of a one-dimensional x over the data, as `Fit.plot` does."""
        return self._draw([self], "terms", ax=ax, interval=interval, level=level, **style)

    def _draw(
        self,
        fits: Sequence[Any],
        kind: str,
        *,
        ax: Any = None,
        interval: Interval | None = None,
        level: float = 0.95,
        **style: Any,
    ) -> Any:
        from triqr.plotting import axes, curves
        from triqr.plotting.rulers import Ruler

        check_choice("kind", kind, ("terms",))
        x, y, style = self._function.x, self._data.model.y, curves.checked_style(style)
        if np.shape(x) != y.shape:
            raise ValueError(
                "Only a model of a one-dimensional x can be drawn. Plot predict's values."
            )
        grid, profiles = np.linspace(x.min(), x.max(), 300), []
        for fit in fits:
            band = fit.predict(grid, interval=interval, level=level)
            limits = band[["lower", "upper"]].to_numpy().T if interval else None
            profiles.append(curves.Profile(Ruler("x"), grid, fit.predict(grid), limits, x, y))
        (panel,) = axes.panels(ax, 1)
        curves.fan(panel, profiles, [fit.tau for fit in fits], "points", style)
        axes.label(panel, y="y")
        return panel


def as_covariates(x: Any) -> Any:
    """Lists, arrays and columns as floats. Anything else goes to the user's model as it is."""
    return as_floats("x", x) if isinstance(x, list | tuple | np.ndarray) or np.ndim(x) == 1 else x


class CensoredFit(Fit):
    """The result of `crq` at one tau.

    `predict`, `effects` and `plot` show the quantile of the response before censoring, whereas
    `fitted` is censored at each row's limit. `converged` certifies a local minimum.
    """
