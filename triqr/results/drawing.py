"""The methods of a fit that turn it into a picture or a raster."""

import os
from collections.abc import Sequence
from typing import Any

from triqr._core.choices import Interval, Marks, Outside, PlotKind
from triqr.results.any_fit import BaseFit


class _Unset(str):
    """A default string that ``is`` can tell from the same string passed by the user."""


_COLOUR_MAP = _Unset("viridis")


class DrawingFit(BaseFit):
    """Plots of the terms, and maps for a GIS."""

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

    def _draw(self, fits: Sequence["DrawingFit"], *arguments: Any, **options: Any) -> Any:
        from triqr.results.figures.layout import draw

        return draw([fit._state for fit in fits], *arguments, **options)
