"""A linear, additive or triogram model fitted at one tau."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, overload

from triqr._core.arrays import Floats
from triqr._core.choices import Interval, Marks, Outside, PlotKind
from triqr.model.prediction import evaluate, on_all_rows
from triqr.results.base import BaseFit
from triqr.results.fitted import CONSTANT, BandOptions, FittedModel
from triqr.selection.criteria import sic
from triqr.selection.options import Selection, Trial
from triqr.terms.surface.view import FittedSurface

if TYPE_CHECKING:
    import pandas as pd


class Fit(BaseFit):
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
        """Each smooth term's `FittedCurve` or `FittedSurface`; with ``by=``, one per level.

        Beside an intercept, a term has mean zero over the data.
        """
        blocks = self._data.model.blocks
        return {blocks[index].label: self._state.view(index) for index in range(1, len(blocks))}

    @property
    def surface(self) -> FittedSurface:
        """The fitted quantile, intercept included, of a model that is a single surface."""
        lone = self._data.is_single_term and self._data.reader.axes
        if not (lone and self._state.view(1).picture == "map"):
            raise AttributeError("This fit is not a single surface. Look in fit.terms.")
        return self._state.view(1, self._estimate.coefs[0].sum())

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
            table["fit"] = [Fit(FittedModel(self._data, Selection(one))) for one in estimates]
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
    ) -> "pd.DataFrame": ...
    def predict(
        self,
        data: Any = None,
        *,
        outside: Outside = None,
        interval: Interval | None = None,
        level: float = 0.95,
        clusters: Any = None,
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
            ``domain=``, and otherwise a continuous extension, with a warning where its band is
            wider than the responses' range.
        interval : {"pointwise", "uniform"}, optional
            A confidence band for the quantile: at each point, or at all points within the data.
        level : float
        clusters : array of shape (n,) or str, optional
            For a band, the groups of the fitted rows within which errors may be correlated.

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
        reading = self._data.reading(data)
        values = self._state.predict(reading, outside)
        if data is not None and outside != "extend":
            self._state.warn_if_too_far(values, reading)
        if interval is None:
            return self._data.model.scale.inverse(values)
        return self._state.band(values, reading, BandOptions(interval, level, clusters))

    def effects(self, data: Any = None, *, outside: Outside = None) -> "pd.DataFrame":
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

        reading = self._data.reading(data)
        parts, valid = evaluate(self._estimate, reading, outside)
        effects = {CONSTANT: self._state.population_shift(reading, parts)}
        effects |= self._state.by_term(reading.inputs, parts)
        centred = {name: values - self._state.means[name] for name, values in effects.items()}
        return pd.DataFrame(
            {k: on_all_rows(v, valid, reading.complete) for k, v in centred.items()}
        )

    def calibration(self, data: Any = None, *, level: float = 0.95) -> "pd.DataFrame":
        """The share of rows below the fit: overall, by the fit's height, and along each covariate.

        Parameters
        ----------
        data : table of m rows, optional
            With the response. By default the rows used, which flatter the fit: hold some out.
        level : float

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

        return calibration(self._state, data, level)

    def to_raster(
        self,
        path: str | os.PathLike[str],
        *,
        resolution: float,
        bounds: Sequence[float] | None = None,
        crs: Any = None,
        covariates: Any = None,
        interval: Interval | None = None,
        level: float = 0.95,
        clusters: Any = None,
        outside: Outside = None,
    ) -> None:
        """Write the fitted quantile at each pixel's centre as a GeoTIFF. Needs the extra ``geo``.

        Parameters
        ----------
        path : str or path
            It is written block by block, and appears whole or not at all.
        resolution : float
            A pixel's side, in the map's units: metres, if degrees were projected for the fit.
        bounds : (left, bottom, right, top), optional
            In the map's units. By default the whole surface, on multiples of `resolution`.
        crs : str, int or pyproj.CRS, optional
            The map's system, by default the fit's. For plain coordinates it says what they are.
        covariates : mapping, table or list of them, optional
            The model's other columns: each a value or the name of a GeoTIFF; or a table of one
            row; or a table of places, of which each pixel takes the nearest.
        interval, level, clusters
            As in `predict`. An interval adds bands of its lower and upper bounds.
        outside : {"extend", "nan", "raise"}, optional
            As in `predict`, but by default there is no data beyond the domain or else the mesh.

        Examples
        --------
        >>> import numpy as np, rasterio, tempfile, triqr
        >>> x, y = np.mgrid[0:5, 0:5].reshape(2, -1)
        >>> fit = triqr.triogram(x, y, x + 10 * y, lam=1, mesh="data")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.to_raster(f"{folder}/map.tif", resolution=2, crs=32633)
        ...     with rasterio.open(f"{folder}/map.tif") as raster:
        ...         raster.read(1).round(3).tolist()
        [[31.0, 33.0], [11.0, 13.0]]
        """
        from triqr.results.raster import to_raster

        to_raster(
            [self._state],
            self.predict,
            path,
            resolution=resolution,
            bounds=bounds,
            crs=crs,
            covariates=covariates,
            interval=interval,
            level=level,
            clusters=clusters,
            outside=outside,
        )

    def plot(
        self,
        kind: PlotKind = "terms",
        *,
        terms: str | Sequence[str] | None = None,
        ax: Any = None,
        data: Marks | Any = "points",
        interval: Interval | None = None,
        level: float = 0.95,
        clusters: Any = None,
        cmap: str = "viridis",
    ) -> Any:
        """Draw the fit. A model of one term is shown on the scale of the response.

        Parameters
        ----------
        kind : {"terms", "contour", "surface", "mesh", "error", "path", "calibration"}
            A panel per term; or for each surface its filled contours, a 3-D view, its mesh and
            creases, or a map of its standard error; or the criterion against each lambda;
            or the shares of `calibration` within their limits.
        terms : str or list of str, optional
            By default all, but no more linear terms than fill twelve panels.
        ax : Axes or array of Axes, optional
            One per panel.
        data : {"points", "rug", None}
            How to show the data. Beside other terms, points are partial residuals. For
            ``"calibration"``, a table to judge the fit on.
        interval : {"pointwise", "uniform"}, optional
            Add a band to each curve, and a map of the band's half-width beside each surface.
        level : float
        clusters : array of shape (n,) or str, optional
            For a band, the groups of the fitted rows within which errors may be correlated.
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
        style = {
            "data": data,
            "interval": interval,
            "level": level,
            "cmap": cmap,
            "clusters": clusters,
        }
        return self._draw([self], kind, terms=terms, ax=ax, **style)

    def _draw(self, fits: Sequence["Fit"], *arguments: Any, **options: Any) -> Any:
        from triqr.results.drawing import draw

        return draw([fit._state for fit in fits], *arguments, **options)
