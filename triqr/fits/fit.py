"""A linear, additive or triogram model fitted at one tau."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..estimation.selection import Selection, Trial
from ..locks import cached_property
from ..reading import Input, Study
from ..solver.arrays import Floats
from ..terms import Curve, Surface
from .base import BaseFit
from .prediction import evaluate, on_all_rows
from .smooths import FittedCurve, FittedSurface

if TYPE_CHECKING:
    import pandas as pd

CONSTANT = "(constant)"


class Fit(BaseFit):
    """The result of `triogram`, `rqss` or `rq` at one tau. Printing it gives an overview.

    Examples
    --------
    >>> import triqr
    >>> fit = triqr.rq("y ~ x", {"x": [0, 1, 2, 3, 4], "y": [1, 3, 5, 7, 100]})
    >>> fit.converged, round(fit.objective, 4), fit.edf
    (True, 45.5, 2)
    """

    def __init__(self, study: Study, selection: Selection, criterion: str) -> None:
        super().__init__(study, selection.estimate)
        self._trials, self._criterion = selection.trials, criterion

    @property
    def formula(self) -> str:
        """The formula that was fitted."""
        return self._study.reader.formula

    @property
    def lambdas(self) -> "pd.Series":
        """The lambda of each smooth term, by name, and of the lasso if there is one."""
        import pandas as pd

        return pd.Series(self._estimate.lams, dtype=float)

    @property
    def terms(self) -> dict[str, Any]:
        """Each smooth term's `FittedCurve` or `FittedSurface`; with ``by=``, one per level.

        Beside an intercept, a term has mean zero over the data.
        """
        blocks = self._study.model.blocks
        return {blocks[index].label: self._smooth(index) for index in range(1, len(blocks))}

    @property
    def surface(self) -> FittedSurface:
        """The fitted quantile, intercept included, of a model that is a single surface."""
        if not (self._study.is_single_term and isinstance(self._estimate.terms[-1], Surface)):
            raise AttributeError("This fit is not a single surface. Look in fit.terms.")
        centred = self._smooth(1)
        return replace(centred, values=centred.values + self._estimate.coefs[0].sum())

    @property
    def path(self) -> "pd.DataFrame":
        """A row per choice of lambdas that was tried. For a grid, the column fit holds each `Fit`.

        The other columns are the lambdas, edf, fidelity, objective, the criterion (sic, aic or cv),
        converged and chosen.
        """
        import pandas as pd

        lams, name = self._estimate.lams, self._criterion if self._trials else "sic"
        trials = self._trials or [
            Trial(lams, self.edf, self.fidelity, self.objective, self.sic, self.converged, None)
        ]
        table = pd.DataFrame(
            {
                **trial.lams,
                "edf": trial.edf,
                "fidelity": trial.fidelity,
                "objective": trial.objective,
            }
            | {name: trial.score, "converged": trial.converged, "chosen": trial.lams == lams}
            for trial in trials
        )
        if estimates := [trial.estimate for trial in self._trials if trial.estimate]:
            table["fit"] = [Fit(self._study, Selection(one), self._criterion) for one in estimates]
        return table

    def predict(
        self,
        data: Any = None,
        *,
        outside: str | None = None,
        interval: str | None = None,
        level: float = 0.95,
    ) -> Any:
        """The fitted quantile at new data. A row with a missing value gives NaN.

        Parameters
        ----------
        data : table or mapping of m rows, optional
            By default, the rows used. A `triogram` fit takes the columns x and y, or an array of
            shape (m, 2).
        outside : {"extend", "nan", "raise"}, optional
            What to do beyond a curve's range or a surface's mesh. By default NaN outside a
            ``domain=``, and a continuous extension otherwise.
        interval : {"pointwise", "uniform"}, optional
            A confidence band for the quantile: at each point, or at all points within the data.
        level : float

        Returns
        -------
        ndarray of shape (m,), or with `interval` a DataFrame with the columns fit, lower and upper

        Examples
        --------
        >>> import triqr
        >>> fit = triqr.rq("y ~ x", {"x": [0, 1, 2, 3, 4], "y": [1, 3, 5, 7, 100]})
        >>> fit.predict({"x": [10, None]}).round(4)
        array([21., nan])
        """
        reading = self._study.reading(data)
        parts, valid = evaluate(self._estimate, reading, outside)
        values = on_all_rows(np.sum(parts, axis=0), valid, reading.complete)
        if interval is None:
            return values
        inputs = [(item.values, item.rows) for item in reading.inputs]
        return self._band(values, inputs, reading.complete, interval, level)

    def effects(self, data: Any = None, *, outside: str | None = None) -> "pd.DataFrame":
        """Split predictions into a constant and an effect per term, with arguments as in `predict`.

        Returns
        -------
        DataFrame of shape (m, 1 + terms)
            Each row sums to the prediction. Each effect has mean zero over the rows used.

        Examples
        --------
        >>> import triqr
        >>> fit = triqr.rq("y ~ x", {"x": [0, 1, 2, 3, 4], "y": [1, 3, 5, 7, 100]})
        >>> fit.effects({"x": [3]}).round(4).to_dict("list")
        {'(constant)': [5.0], 'x': [2.0]}
        """
        import pandas as pd

        reading = self._study.reading(data)
        parts, valid = evaluate(self._estimate, reading, outside)
        effects = {CONSTANT: np.zeros(len(valid)), **self._by_term(reading.inputs, parts)}
        centred = {name: values - self._means[name] for name, values in effects.items()}
        return pd.DataFrame(
            {k: on_all_rows(v, valid, reading.complete) for k, v in centred.items()}
        )

    def plot(
        self,
        kind: str = "terms",
        *,
        terms: str | Sequence[str] | None = None,
        ax: Any = None,
        data: str | None = "points",
        interval: str | None = None,
        level: float = 0.95,
        cmap: str = "viridis",
    ) -> Any:
        """Draw the fit. A model of one term is shown on the scale of the response.

        Parameters
        ----------
        kind : {"terms", "contour", "surface", "mesh", "error", "path"}
            A panel per term; or for each surface its filled contours, a 3-D view, its mesh and
            creases, or a map of its standard error; or the criterion against each lambda.
        terms : str or list of str, optional
            By default all, but no more linear terms than fill twelve panels.
        ax : Axes or array of Axes, optional
            One per panel.
        data : {"points", "rug", None}
            How to show the data. Beside other terms, points are partial residuals.
        interval : {"pointwise", "uniform"}, optional
            Add a band to each curve, and a map of the band's half-width beside each surface.
        level : float
        cmap : str

        Returns
        -------
        Axes, or an array of them for several panels

        Examples
        --------
        >>> import triqr
        >>> fit = triqr.rq("y ~ x", {"x": [0, 1, 2, 3, 4], "y": [1, 3, 5, 7, 100]})
        >>> fit.plot().get_xlabel()
        'x'
        """
        style = {"data": data, "interval": interval, "level": level, "cmap": cmap}
        return self._draw([self], kind, terms=terms, ax=ax, **style)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with the columns that it was fitted to, for `triqr.load`.

        The file appears whole or not at all. See `triqr.load` for an example.
        """
        from ..storage import save

        save([self], path)

    def _draw(self, fits: Sequence["Fit"], *arguments: Any, **options: Any) -> Any:
        from .drawing import draw

        return draw(fits, *arguments, **options)

    def _smooth(self, index: int) -> Any:
        estimate, group = self._estimate, self._study.model.blocks[index].group
        term = estimate.terms[index]
        assert isinstance(term, Curve | Surface)
        kind: Any = FittedCurve if isinstance(term, Curve) else FittedSurface
        return kind(
            term,
            self._study.reader.axes[group],
            term.bends(estimate.flat[index], estimate.binding[index]),
            estimate.coefs[index],
            values=term.evaluate(term.nodes)[0] @ estimate.coefs[index]
            if kind is FittedCurve
            else estimate.coefs[index].copy(),
            lam=estimate.lams[group],
            edf=self._freedom.terms[index] - 1,
            variation=estimate.variations[index],
        )

    def _by_term(self, inputs: list[Input], parts: list[Floats]) -> dict[str, Floats]:
        linear, coef = inputs[0].values, self._estimate.coefs[0]
        effects = {k: linear[:, at] @ coef[at] for k, at in self._study.reader.linear_terms.items()}
        for item, part in zip(inputs[1:], parts[1:], strict=True):
            effects[item.group] = effects.get(item.group, 0.0) + part
        return effects

    @cached_property
    def _means(self) -> dict[str, float]:
        """What to subtract from each term, and from zero for the constant."""
        reading, weights = self._study.own_reading(), self._study.model.weights
        parts, _ = evaluate(self._estimate, reading, "extend")
        effects = {CONSTANT: -np.sum(parts, axis=0), **self._by_term(reading.inputs, parts)}
        return {name: float(np.average(v, weights=weights)) for name, v in effects.items()}
