"""The whole quantile process of a linear model, with names."""

from typing import Any

import numpy as np
import pandas as pd

from triqr._core.arrays import Floats
from triqr.formula.model_data import ModelData
from triqr.solver.simplex.process import Process


class QuantileProcess:
    """The result of `quantile_process`: the regression quantiles for every tau from 0 to 1."""

    def __init__(self, model_data: ModelData, process: Process) -> None:
        self._data, self._process = model_data, process

    @property
    def taus(self) -> Floats:
        """The breakpoints, shape (m + 1,), increasing from 0 to 1."""
        return self._process.taus.copy()

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, shape (m, p). Each row is optimal on its interval of tau."""
        index = pd.IntervalIndex.from_breaks(self._process.taus, name="tau")
        return pd.DataFrame(self._process.coefs, index, list(self._data.names), copy=True)

    def params_at(self, tau: float) -> pd.Series:
        """The coefficients at one tau, by name. At a breakpoint, those to its left."""
        return pd.Series(self._process.coef_at(float(tau)), list(self._data.names))

    def objective_at(self, tau: Any) -> Any:
        """The least weighted sum of check losses, in the shape of `tau`."""
        return self._process.objective_at(tau)

    def rank_scores(self, tau: Any = None) -> Floats:
        """The regression rank scores, of shape (n,) or (len(tau), n); by default at `taus`.

        A score is 1 above the fit and 0 below it, and linear between breakpoints.
        """
        return self._process.rank_scores(tau)

    def plot(self, *, terms: Any = None, ax: Any = None) -> Any:
        """Draw each coefficient against tau. The arguments and result are as in `Fit.plot`."""
        from triqr.plotting import axes, curves

        names, coefs = self._data.names, self._process.coefs
        columns = (
            np.arange(len(names))[: axes.MOST_PANELS]
            if terms is None
            else self._data.columns(terms)
        )
        panels = axes.panels(ax, len(columns))
        for panel, column in zip(panels, columns, strict=True):
            values = np.append(coefs[:, column], coefs[-1, column])
            curves.coefficient(panel, self.taus, values, None, names[column], steps=True)
        return axes.result(panels)

    def __repr__(self) -> str:
        return f"QuantileProcess({self._data.reader.formula!r}, {len(self.taus) - 1} intervals)"
