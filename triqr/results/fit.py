"""A linear, additive or triogram model fitted at one tau."""

from typing import TYPE_CHECKING, Any, overload

from triqr._core.arrays import Floats
from triqr._core.choices import Interval, Outside
from triqr.formula.undoing import in_original_units
from triqr.results.comparing import ComparingFit
from triqr.results.drawing import DrawingFit
from triqr.results.extrapolation import warn_if_too_far, warn_if_unseen
from triqr.results.state import FittedModel
from triqr.results.widths import BandOptions, prediction_band
from triqr.selection.criteria import sic
from triqr.selection.options import Selection, Trial
from triqr.terms.surface.view import FittedSurface

if TYPE_CHECKING:
    import pandas as pd


class Fit(ComparingFit, DrawingFit):
    """The result of `triogram`, `rqss` or `rq` at one tau. Printing it gives an overview.

    Examples
    --------
    >>> import triqr
    >>> fit = triqr.rq("y ~ x", {"x": [0, 1, 2, 3, 4], "y": [1, 3, 5, 7, 100]})
    >>> fit.converged, round(fit.objective, 4), fit.edf
    (True, 45.5, 2)
    """

    @property
    def formula(self) -> str:
        """The formula that was fitted."""
        return self._data.asked or self.chosen_formula

    @property
    def chosen_formula(self) -> str:
        """`formula` with the terms that ``auto(...)`` chose. It gives the same fit."""
        return self._data.reader.formula

    @property
    def transform(self) -> str:
        """The response on the scale that was fitted, such as ``"log(y + 0.5)"``."""
        return self._data.model.scale.of(self._data.reader.response)

    @property
    def lambdas(self) -> "pd.Series":
        """The lambda of each smooth term, by name, and of the lasso if there is one."""
        import pandas as pd

        return pd.Series(self._estimate.lams, dtype=float)

    @property
    def terms(self) -> dict[str, Any]:
        """Each smooth term as a function, such as a `FittedCurve`; with ``by=``, one per level.

        Beside an intercept, a term has mean zero over the data.
        """
        blocks = self._data.model.blocks
        return {blocks[index].label: self._state.view(index) for index in range(1, len(blocks))}

    @property
    def surface(self) -> FittedSurface:
        """The fitted quantile, intercept included, of a model that is a single surface."""
        lone = self._data.has_one_term and len(self._data.model.blocks) == 2
        if not (lone and self._state.view(1).picture == "map"):
            raise AttributeError("This fit is not a single surface. Look in fit.terms.")
        return self._state.view(1, self._estimate.coefs[0].sum(), self._data.model.scale)

    @property
    def path(self) -> "pd.DataFrame":
        """A row per choice of lambdas that was tried. For a grid, the column fit holds each `Fit`.

        The other columns are the lambdas, edf, fidelity, objective, the criterion, converged and
        chosen. Under ``"auto"`` there is also sic, and the fits are only made when you first ask.
        """
        import pandas as pd

        lams, tried = self._estimate.lams, self._state.trials
        name = self._state.selection.criterion if tried else "sic"
        trials = tried or [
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
        if name == "auto":
            extent = self._data.streamed or self._data.model
            table.insert(len(lams) + 3, "sic", [sic(extent, t.fidelity, t.edf) for t in trials])
        if estimates := [trial.estimate for trial in tried if trial.estimate]:
            table["fit"] = [
                Fit(FittedModel(self._data, Selection(estimate), self._state.fitter))
                for estimate in estimates
            ]
        return table

    @overload
    def predict(
        self,
        data: Any = None,
        *,
        outside: Outside = None,
        interval: None = None,
        level: float = 0.95,
        clusters: Any = None,
        original_units: bool = False,
    ) -> Floats: ...
    @overload
    def predict(
        self,
        data: Any = None,
        *,
        outside: Outside = None,
        interval: Interval,
        level: float = 0.95,
        clusters: Any = None,
        original_units: bool = False,
    ) -> "pd.DataFrame": ...
    def predict(
        self,
        data: Any = None,
        *,
        outside: Outside = None,
        interval: Interval | None = None,
        level: float = 0.95,
        clusters: Any = None,
        original_units: bool = False,
    ) -> Any:
        """The fitted quantile at new data. A row with a missing value gives NaN.

        For a level of ``re(g)`` that the fit has not seen, or a table without g, it is the quantile
        of the population of levels.

        Parameters
        ----------
        data : table or mapping of m rows, optional
            By default, the rows used. A `triogram` fit takes the columns x and y, or an array of
            shape (m, 2).
        outside : {"extend", "nan", "raise"}, optional
            What to do beyond a curve's range or a surface's mesh. By default NaN outside a
            ``domain=``, and otherwise a continuous extension, with a warning where the doubt
            from extrapolating is as large as the noise.
        interval : {"pointwise", "uniform"}, optional
            A confidence band for the quantile: at each point, or at all points within the data.
        level : float
            The coverage of the intervals.
        clusters : array of shape (n,) or str, optional
            For a band, the groups of the fitted rows within which errors may be correlated.
        original_units : bool
            Undo a logarithm or a square root in the formula's response, as in ``log(y) ~ ...``.

        Returns
        -------
        ndarray of shape (m,), or with `interval` a DataFrame with the columns fit, lower and upper

        Examples
        --------
        >>> import triqr
        >>> fit = triqr.rq("y ~ x", {"x": [0, 1, 2, 3, 4], "y": [1, 3, 5, 7, 100]})
        >>> fit.predict({"x": [2.5, None]}).round(4)
        array([ 6., nan])
        """
        reading = self._data.reading(data)
        values = self._state.predict(reading, outside)
        if data is not None and outside != "extend":
            warn_if_too_far([self._state], values[:, None], reading)
        elif outside != "extend":
            warn_if_unseen(self._data, self._state.fitted)
        if interval is None:
            predictions = self._data.model.scale.inverse(values)
        else:
            predictions = prediction_band(
                self._state, values, reading, BandOptions(interval, level, clusters)
            )
        return in_original_units(self._data.reader, predictions) if original_units else predictions

    def loss(self, data: Any = None) -> float:
        """The mean check loss, on the response's own scale. Lower is better.

        Parameters
        ----------
        data : table of m rows, optional
            With the response. Rows without a response or a prediction are left out. By default the
            rows used, with their weights, which flatter the fit.

        Examples
        --------
        >>> import triqr
        >>> fit = triqr.rq("y ~ x", {"x": [0, 1, 2, 3, 4], "y": [1, 3, 5, 7, 100]})
        >>> round(fit.loss({"x": [0, 1], "y": [1, 7]}), 4)
        1.0
        """
        return self._state.observed(data).loss(self.tau)

    def calibration(self, data: Any = None, *, level: float = 0.95) -> "pd.DataFrame":
        """The share of rows below the fit: overall, by the fit's height, and along each covariate.

        Parameters
        ----------
        data : table of m rows, optional
            With the response. By default the rows used, which flatter the fit: hold some out.
        level : float
            The chance that a correct fit's share lies within the limits.

        Returns
        -------
        DataFrame
            A row per bin, under the index (by, bin); the first is ``"(all)"``. The columns are at
            (the bin's middle), rows, below (the share), lower and upper (the binomial limits of
            that share, if the fit is right), and holds (whether it is within them).

        Examples
        --------
        >>> import numpy as np, triqr
        >>> x, y = np.random.default_rng(0).random((2, 2000))
        >>> fit = triqr.rq("y ~ x", {"x": x[:1000], "y": y[:1000]}, tau=0.9)
        >>> overall = fit.calibration({"x": x[1000:], "y": y[1000:]}).iloc[0]
        >>> round(float(overall.below), 1), int(overall.rows)
        (0.9, 1000)
        """
        from triqr.results.calibration import calibration

        return calibration(self._state, self._state.observed(data), data, level)
