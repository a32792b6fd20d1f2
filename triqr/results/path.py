"""The exact fit at every lambda, with names."""

from typing import Any

import numpy as np
import pandas as pd

from triqr._core.arrays import Floats
from triqr._core.checks import as_floats
from triqr.estimators.path import ExactPath
from triqr.formula.model_data import ModelData
from triqr.results.fit import Fit
from triqr.results.state import FittedModel
from triqr.selection.criteria import sic
from triqr.selection.options import Selection
from triqr.solver.solution import warn_unless_converged


class LambdaPath:
    """The result of `lambda_path`. The fit is constant between breakpoints."""

    def __init__(self, model_data: ModelData, path: ExactPath) -> None:
        self._data, self._path = model_data, path

    @property
    def lambdas(self) -> Floats:
        """The breakpoints, shape (m,): positive and increasing. Past the last, nothing changes."""
        return np.array([segment.start for segment in self._path.segments[1:]])

    @property
    def gap(self) -> float:
        """How far `objective_at` may lie from the optimum at any lambda, relative to its value."""
        return self._path.gap

    @property
    def table(self) -> pd.DataFrame:
        """The edf, fidelity, variation and sic on each of the m + 1 intervals of lambda."""
        index = pd.IntervalIndex.from_breaks([0.0, *self.lambdas, np.inf], name="lam")
        table = pd.DataFrame(self._path.segments, index)[["edf", "fidelity", "variation"]]
        return table.assign(
            sic=[sic(self._data.model, s.fidelity, s.edf) for s in self._path.segments]
        )

    def objective_at(self, lam: Any) -> Any:
        """The least objective, in the shape of `lam`."""
        lams = _as_lambdas(lam)
        lines = np.array([(s.fidelity + s.fixed, s.variation) for s in self._path.segments])
        fidelity, variation = lines.T[:, np.searchsorted(self.lambdas, lams)]
        return fidelity + lams / 2 * variation

    def fit_at(self, lam: float) -> Fit:
        """The fit at one lambda. At a breakpoint, the fits on either side are optimal."""
        if (lams := _as_lambdas(lam)).ndim:
            raise ValueError("fit_at takes one lambda. Call it for each.")
        segment = self._path.segments[np.searchsorted(self.lambdas, lams)]
        estimate = self._path.estimate(float(lams), segment)
        warn_unless_converged(estimate.solution)
        return Fit(FittedModel(self._data, Selection(estimate)))

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the edf and SIC against lambda, on two axes, and mark the least SIC.

        SIC falls without end towards interpolation, so it is shown up to an edf of half the rows.
        """
        from triqr.plotting import axes, curves

        table, inner = self.table, self.lambdas if len(self.lambdas) else np.ones(1)
        edges = np.r_[inner[0] / 2, self.lambdas, inner[-1] * 2]
        scores = table.sic.where(table.edf <= max(self._data.model.size / 2, table.edf.min()))
        best = np.sqrt(edges[:-1] * edges[1:])[scores.argmin()]
        panels = axes.panels(ax, 2)
        for panel, values, name in zip(panels, (table.edf, scores), ("edf", "SIC"), strict=True):
            curves.stairs(
                panel, edges, values.to_numpy(), best, (f"lambda of {self._path.name}", name)
            )
        return axes.result(panels)

    def __repr__(self) -> str:
        return f"LambdaPath({self._data.reader.formula!r}, {len(self.lambdas)} breakpoints)"


def _as_lambdas(lam: Any) -> Floats:
    lams = as_floats("lam", lam)
    if not np.all((lams >= 0) & (lams < np.inf)):
        raise ValueError(f"lam must be a finite number of at least 0; got {lam!r}.")
    return lams
