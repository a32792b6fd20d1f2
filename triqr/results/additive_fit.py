"""A linear, additive or triogram model fitted at one tau."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, overload

from triqr._core.arrays import Floats
from triqr._core.choices import Interval, Marks, Outside, PlotKind
from triqr.results.any_fit import BaseFit
from triqr.results.extrapolation import warn_if_too_far, warn_if_unseen
from triqr.results.state import BandOptions, FittedModel
from triqr.selection.criteria import sic
from triqr.selection.options import Selection, Trial
from triqr.terms.surface.view import FittedSurface

if TYPE_CHECKING:
    import pandas as pd


class _Unset(str):
    """A default that can be told from the same word, given."""


_COLOUR_MAP = _Unset("viridis")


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
                Fit(FittedModel(self._data, Selection(one), self._state.fitter))
                for one in estimates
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
            found = self._data.model.scale.inverse(values)
        else:
            found = self._state.band(values, reading, BandOptions(interval, level, clusters))
        return self._in_original_units(found) if original_units else found

    def _in_original_units(self, found: Any) -> Any:
        from triqr.formula.undoing import undone

        reader = self._data.reader
        if reader.response in reader.columns or not hasattr(reader, "parsed"):
            return found
        if not (outer := undone(reader.response, reader.columns)):
            raise ValueError(
                f"original_units undoes a logarithm or a square root of a column, and the response "
                f"is {reader.response}. Apply its inverse to the predictions."
            )
        return found.apply(outer[1].inverse) if hasattr(found, "apply") else outer[1].inverse(found)

    def contrast(
        self,
        a: Any,
        b: Any,
        *,
        interval: Interval | None = None,
        level: float = 0.95,
        clusters: Any = None,
        outside: Outside = None,
    ) -> Any:
        """The prediction for table `a` less that for table `b`, row by row.

        Parameters
        ----------
        a, b : tables or mappings of m rows
            Either may have a single row, which serves for all.
        interval : {"pointwise", "uniform"}, optional
            A confidence band for the difference: at each row, or at all these rows at once.
        level, clusters, outside
            As in `predict`.

        Returns
        -------
        ndarray of shape (m,), or with `interval` a DataFrame with the columns fit, lower and upper

        Examples
        --------
        >>> import triqr
        >>> fit = triqr.rq("y ~ x", {"x": [0, 1, 2, 3, 4], "y": [1, 3, 5, 7, 100]})
        >>> fit.contrast({"x": [1, 2]}, {"x": 0}).round(4)
        array([2., 4.])
        """
        from triqr.results.functions import contrast

        return contrast(self._state, (a, b), outside, BandOptions(interval, level, clusters))

    def slopes(
        self,
        data: Any,
        column: str,
        *,
        interval: Interval | None = None,
        level: float = 0.95,
        clusters: Any = None,
        outside: Outside = None,
    ) -> Any:
        """The derivative of the prediction in one column, through every term that reads it.

        Parameters
        ----------
        data : table or mapping of m rows
            None stands for the rows used.
        column : str
            Of numbers or dates, which count in days. At a kink, the slope is that to the right.
        interval, level, clusters, outside
            As in `contrast`.

        Returns
        -------
        ndarray of shape (m,), or with `interval` a DataFrame with the columns fit, lower and upper

        Examples
        --------
        >>> import numpy as np, triqr
        >>> x = np.linspace(0, 2, 41)
        >>> fit = triqr.rqss("y ~ qss(x, lam=0.1)", {"x": x, "y": abs(x - 1)})
        >>> fit.slopes({"x": [0.5, 1.5]}, "x").round(4)
        array([-1.,  1.])
        """
        from triqr.results.functions import slopes

        return slopes(self._state, data, column, outside, BandOptions(interval, level, clusters))

    def plot_contrast(
        self,
        a: Any,
        b: Any,
        *,
        along: str | Sequence[str] | None = None,
        interval: Interval = "uniform",
        level: float = 0.95,
        clusters: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """Draw `contrast` with its band, and mark where that excludes zero.

        Parameters
        ----------
        a, b, interval, level, clusters
            As in `contrast`.
        along : str or pair of str, optional
            The column to draw against, or two for a map. By default, those that vary in the tables.
        ax, **style
            As in `plot`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import numpy as np, triqr
        >>> x, noise = np.random.default_rng(0).random((2, 200))
        >>> fit = triqr.rqss("y ~ qss(x)", {"x": x, "y": x**2 + noise})
        >>> fit.plot_contrast({"x": np.linspace(0, 1)}, {"x": 0.5}).get_ylabel()
        'difference in y'
        """
        from triqr.results.figures.comparisons import draw_against_zero, varying
        from triqr.results.functions import paired

        columns = varying(paired(self._state, a, b), along)
        band = self.contrast(a, b, interval=interval or "uniform", level=level, clusters=clusters)
        return draw_against_zero(
            columns, band, f"difference in {self._data.reader.response}", ax, style
        )

    def plot_slopes(
        self,
        data: Any,
        column: str,
        *,
        along: str | Sequence[str] | None = None,
        interval: Interval = "uniform",
        level: float = 0.95,
        clusters: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """Draw `slopes` as `plot_contrast` does, by default against `column`.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> x, noise = np.random.default_rng(0).random((2, 200))
        >>> fit = triqr.rqss("y ~ qss(x)", {"x": x, "y": x**2 + noise})
        >>> fit.plot_slopes({"x": np.linspace(0, 1)}, "x").get_ylabel()
        'slope of y in x'
        """
        from triqr.results.figures.comparisons import draw_against_zero, varying
        from triqr.results.functions import needed

        reader = self._data.reader
        band = self.slopes(
            data, column, interval=interval or "uniform", level=level, clusters=clusters
        )
        columns = varying([needed(self._state, data)], along or reader.needed_name(column))
        return draw_against_zero(
            columns, band, f"slope of {reader.response} in {column}", ax, style
        )

    def effects(
        self,
        data: Any = None,
        *,
        outside: Outside = None,
        interval: Interval | None = None,
        level: float = 0.95,
        clusters: Any = None,
    ) -> "pd.DataFrame":
        """Split predictions into a constant and an effect per term. See `contrast` for options.

        Returns
        -------
        DataFrame of shape (m, 1 + terms)
            Each row sums to the prediction, before any `transform` is undone or `limits` apply.
            Each effect has mean zero over the rows used. With `interval`, the columns are pairs of
            a term and fit, lower or upper.

        Examples
        --------
        >>> import triqr
        >>> fit = triqr.rq("y ~ x", {"x": [0, 1, 2, 3, 4], "y": [1, 3, 5, 7, 100]})
        >>> fit.effects({"x": [3]}).round(4).to_dict("list")
        {'(constant)': [5.0], 'x': [2.0]}
        """
        from triqr.results.functions import effects

        return effects(self._state, data, outside, BandOptions(interval, level, clusters))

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
            row; or a table of places, of which each pixel takes the nearest. Several dates, or
            several values of a column that multiplies the surface, give a band each.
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
        cmap: str = _COLOUR_MAP,
        original_units: bool = False,
        **style: Any,
    ) -> Any:
        """Draw the fit. A model of one term is shown on the scale of the response.

        Parameters
        ----------
        kind : {"terms", "contour", "surface", "mesh", "error", "path", "calibration"}
            A panel per term; or for each surface its filled contours, a 3-D view, its mesh and
            creases, or a map of its standard error; or the criterion against each lambda;
            or the shares of `calibration` within their limits. For a product, ``"terms"`` shows
            the interaction alone, and ``"contour"`` adds its main effects.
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
            The coverage of the bands.
        clusters : array of shape (n,) or str, optional
            For a band, the groups of the fitted rows within which errors may be correlated.
        cmap : str
            For maps. By default, an effect that is centred on zero gets a diverging one.
        original_units : bool
            Undo the formula's logarithms and square roots, and space the axes as they do.
        **style
            Properties of the lines, such as ``color``, ``linewidth`` and ``alpha``.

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
        style |= {"data": data, "interval": interval, "level": level, "clusters": clusters}
        style |= {"cmap": None if cmap is _COLOUR_MAP else cmap, "original_units": original_units}
        return self._draw([self], kind, terms=terms, ax=ax, **style)

    def _draw(self, fits: Sequence["Fit"], *arguments: Any, **options: Any) -> Any:
        from triqr.results.figures.layout import draw

        return draw([fit._state for fit in fits], *arguments, **options)
