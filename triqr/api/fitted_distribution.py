"""What `triqr.distribution` returns. It is among the entry points, since `update` fits."""

import os
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from triqr._core.arrays import Floats
from triqr._core.checks import as_floats, as_tau, check_level
from triqr._core.choices import Outside
from triqr._core.labels import aligned, row_labels
from triqr._core.warning import warn
from triqr.api.anchors import Anchors, fit_anchors
from triqr.api.recipe import Recipe
from triqr.predictive import scores
from triqr.results import judging
from triqr.results.extrapolation import warn_if_unseen
from triqr.results.fit import Fit
from triqr.results.several import Fits
from triqr.results.summary import Summary, summarize_distribution


class Distribution:
    """The distribution of a new response, given its covariates.

    Each method takes a table or a mapping of m rows, by default the rows used. Under
    ``missing="drop"`` a row with a gap gives NaN. ``outside=`` is as in `Fit.predict`.

    Examples
    --------
    >>> import numpy as np, triqr
    >>> counts = np.random.default_rng(0).poisson(2, 3000)
    >>> law = triqr.distribution("y ~ 1", {"y": counts})
    >>> law.quantile({"y": [0]}, [0.05, 0.5, 0.9]), law.cdf({"y": [1, 2]}).round(1)
    (array([[0., 2., 4.]]), array([0.4, 0.7]))
    """

    def __init__(self, anchors: Anchors, recipe: Recipe | None) -> None:
        self._anchors, self._recipe = anchors, recipe
        self._fits = Fits(list(map(Fit, anchors.fits)), "sort", anchors.shared)
        self._predictor = self._fits._predictor

    @property
    def fits(self) -> Fits[Fit]:
        """The underlying quantile fits, for effects, bands and tests.

        For counts they fit the jittered response, and with a hurdle only the responses above it.
        """
        return self._fits

    @property
    def chosen_formula(self) -> str:
        """As `Fit.chosen_formula`."""
        return self._fits.chosen_formula

    @property
    def converged(self) -> bool:
        """Whether every underlying fit has converged."""
        return self._fits.converged

    def quantile(self, data: Any = None, tau: Any = 0.5, *, outside: Outside = None) -> Floats:
        """The quantiles at any tau. They never cross, and keep within the limits.

        Returns
        -------
        ndarray of shape (m,) for a number, or (m, k) for a list

        Examples
        --------
        >>> import numpy as np, triqr
        >>> y = np.random.default_rng(0).normal(10, 2, 5000)
        >>> triqr.distribution("y ~ 1", {"y": y}).quantile({"y": [0]}, [0.5, 0.999]).round()
        array([[10., 16.]])
        """
        if (taus := as_tau(tau)).ndim > 1:
            raise ValueError(f"tau must be a number or a list; got shape {taus.shape}.")
        quantiles = self._predictor.laws(data, outside).quantiles(ndtri(taus).reshape(1, -1))
        self._warn_if_unseen(quantiles, outside)
        return quantiles if taus.ndim else quantiles[:, 0]

    def interval(
        self, data: Any = None, level: float = 0.9, *, outside: Outside = None
    ) -> pd.DataFrame:
        """The central interval that holds a new response with the chance `level`.

        Returns
        -------
        DataFrame of m rows, with the columns lower and upper

        Examples
        --------
        >>> import numpy as np, triqr
        >>> y = np.random.default_rng(0).normal(10, 2, 5000)
        >>> triqr.distribution("y ~ 1", {"y": y}).interval({"y": [0]}, 0.95).round()
           lower  upper
        0    6.0   14.0
        """
        check_level(level)
        laws, radii = self._predictor.laws(data, outside), self._anchors.shared.radii
        radius = ndtri((1 + level) / 2) if radii is None else scores.conformal_radius(radii, level)
        if radius < np.inf:
            limits = laws.quantiles(np.array([[-radius, radius]]))
            self._warn_if_unseen(limits, outside)
        else:
            warn(
                f"The rows that calibrated this interval cannot bound it at level={level:g}: that "
                f"takes {np.ceil(level / (1 - level)):.0f} or more, with possible responses. Give "
                "conformalize more rows, or lower the level."
            )
            limits = laws.quantiles(np.zeros((1, 1))) + np.array([-np.inf, np.inf])
        labels = row_labels(data) if isinstance(data, pd.DataFrame) else None
        return pd.DataFrame(limits, labels, ["lower", "upper"])

    def cdf(self, data: Any = None, y: Any = None, *, outside: Outside = None) -> Floats:
        """P(Y <= y), with the whole of any point mass at y.

        Parameters
        ----------
        data : table of m rows, optional
            By default, the rows used.
        y : float or array, optional
            One value, one per row, or k for every row. By default, each row's own response.

        Returns
        -------
        ndarray of shape (m,); or (m, k) for k values, unless there is just one row

        Examples
        --------
        >>> import numpy as np, triqr
        >>> y = np.random.default_rng(0).normal(10, 2, 5000)
        >>> triqr.distribution("y ~ 1", {"y": y}).cdf({"y": [8, 10]}).round(1)
        array([0.2, 0.5])
        """
        if y is None:
            return self._fits.cdf(data, outside=outside)
        return ndtr(self._scores(data, "y", y, outside))

    def exceedance(self, data: Any, threshold: Any, *, outside: Outside = None) -> Floats:
        """P(Y > threshold), with the shapes of `cdf`. A small chance keeps its digits.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> y = np.random.default_rng(0).normal(10, 2, 5000)
        >>> triqr.distribution("y ~ 1", {"y": y}).exceedance({"y": [0]}, 14).round(2)
        array([0.02])
        """
        return ndtr(-self._scores(data, "threshold", threshold, outside))

    def _warn_if_unseen(self, values: Floats, outside: Outside, what: str = "quantiles") -> None:
        if outside != "extend":
            warn_if_unseen(self._predictor.data, values, what)

    def _scores(self, data: Any, name: str, given: Any, outside: Outside) -> Floats:
        """The normal scores of the values `given`, in the shapes that `cdf` describes."""
        laws = self._predictor.laws(data, outside)
        values, count = as_floats(name, aligned(name, given, row_labels(data))), laws.count
        if values.ndim > 2 or (values.ndim == 2 and len(values) not in (1, count)):
            raise ValueError(
                f"{name} must be a number, a list, or have shape ({count}, k); got {values.shape}."
            )
        self._warn_if_unseen(values[np.isfinite(values)], outside, "thresholds")
        if values.shape in ((), (count,)):
            return laws.scores(values.reshape(-1, 1))[:, 0]
        z_scores = laws.scores(np.atleast_2d(values))
        return (
            z_scores[0]
            if count == values.ndim == 1
            else z_scores[:, 0]
            if values.shape == (1,)
            else z_scores
        )

    def z_scores(self, data: Any = None, *, outside: Outside = None) -> Floats:
        """Each row's response as a standard normal score, shape (m,), as in `Fits.z_scores`."""
        return judging.z_scores(self._predictor, data, outside)

    def sample(
        self,
        data: Any = None,
        size: int = 1,
        *,
        seed: Any = None,
        outside: Outside = None,
        clusters: Any = None,
        time: Any = None,
    ) -> Floats:
        """Joint draws, shape (m, size), with the arguments of `Fits.sample`.

        Each column is one scenario. Rows of one cluster, or near in time, have the correlation that
        was fitted, so sums over a column have the right spread.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> y = np.random.default_rng(0).normal(10, 2, 5000)
        >>> triqr.distribution("y ~ 1", {"y": y}).sample({"y": [0]}, 9999, seed=0).std().round()
        np.float64(2.0)
        """
        return self._predictor.sample(
            data, size, seed, outside, {"clusters": clusters, "time": time}
        )

    def crps(self, data: Any = None) -> float:
        """The mean continuous ranked probability score, in the response's units. Lower is better.

        Rows without a response or a prediction are left out. The rows used flatter the fit.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> old, new = np.random.default_rng(0).normal(size=(2, 5000))
        >>> round(triqr.distribution("y ~ 1", {"y": old}).crps({"y": new}), 1)
        0.6
        """
        return judging.mean_crps(self._predictor, data)

    def calibration(self, data: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """The table of `Fits.calibration`, for its quantiles at the taus of `fits`."""
        return pd.concat(judging.calibrations(self._predictor, data, level), names=["tau"])

    def conformalize(self, data: Any) -> "Distribution":
        """A copy whose `interval` is calibrated on n rows that were not fitted.

        If a new row is exchangeable with those, the interval at any level holds it with a chance
        of at least that level, however wrong the model is. Without ties, the chance is at most
        ``level + 1 / (n + 1)``. This is a mean over rows and over calibration sets.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> old, new = np.random.default_rng(0).normal(size=(2, 5000))
        >>> law = triqr.distribution("y ~ 1", {"y": old}).conformalize({"y": 1.5 * new})
        >>> law.interval({"y": [0]}, 0.95).round()
           lower  upper
        0   -3.0    3.0
        """
        radii = judging.conformal_radii(self._predictor, data)
        shared = self._anchors.shared._replace(radii=radii)
        return Distribution(self._anchors._replace(shared=shared), self._recipe)

    def update(
        self, data: Any, *, weights: Any = None, clusters: Any = None, time: Any = None
    ) -> "Distribution":
        """A fit to `data`, which is all the rows now. It keeps the terms, and starts from this one.

        If rows have only been added, the quantiles are corrected for those, which is quick. Once
        the rows have grown by half, or if any has gone, the smoothness is chosen again. The result
        is not conformalized. `weights`, `clusters` and `time` are needed if they were arrays.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> y = np.random.default_rng(0).normal(10, 2, 1100)
        >>> law = triqr.distribution("y ~ 1", {"y": y[:1000]}).update({"y": y})
        >>> law.quantile({"y": [0]}).round()
        array([10.])
        """
        if not self._recipe:
            raise ValueError(
                "update cannot repeat this fit: a model file holds only options that are written "
                "out as numbers or text. Call triqr.distribution again."
            )
        given = {"weights": weights, "clusters": clusters, "time": time}
        specification = self._recipe.specification(data, given, self._predictor.fits[0])
        n_jobs, memory = self._recipe.options.get("n_jobs"), self._anchors.memory
        return Distribution(
            fit_anchors(specification, data, n_jobs, self._predictor, memory), self._recipe
        )

    def summary(self) -> Summary:
        """The terms in order of importance, the scale, the tails and any correlation.

        For coefficients with their errors, and for tests, use ``fits.summary()``.
        """
        return summarize_distribution(self._predictor.fits, self._predictor.shared())

    def plot(self, kind: str | None = None, **options: Any) -> Any:
        """Draw a fan, or judge the fit.

        Parameters
        ----------
        kind : str, optional
            ``"fan"`` draws the median within its 50%, 80% and 98% intervals. ``"pit"`` draws the
            histogram of the probability integral transform, and ``"calibration"`` adds the panels
            of `Fit.plot`. Any other kind is that of `Fits.plot`. The default is ``"fan"`` for one
            covariate or with a table, and otherwise ``"terms"``, a fan per term.
        **options
            ``data``, a table to draw; ``along``, the column on a fan's axis; ``ax``; and the
            properties of a line. Without a table, a fan holds other columns at typical values.

        Returns
        -------
        Axes, or an array of them for several panels

        Examples
        --------
        >>> import numpy as np, triqr
        >>> x, noise = np.random.default_rng(0).random((2, 500))
        >>> triqr.distribution("y ~ qss(x)", {"x": x, "y": x * noise}).plot().get_xlabel()
        'x'
        """
        from triqr.results.figures.fans import KINDS, default_kind

        kind = kind or default_kind(self._predictor, options)
        if kind in KINDS:
            return KINDS[kind](self._predictor, **options)
        return self._fits.plot(kind, **options)  # type: ignore[arg-type]

    def to_raster(
        self,
        path: str | os.PathLike[str],
        *,
        resolution: float,
        tau: Any = None,
        above: Any = None,
        **options: Any,
    ) -> None:
        """Write a GeoTIFF with a band for each `tau`, and for the chance of passing each `above`.

        By default it is the median. The options are `bounds`, `crs`, `covariates` and `outside`,
        as in `Fit.to_raster`.

        Examples
        --------
        >>> import numpy as np, rasterio, tempfile, triqr
        >>> x, y, z = np.random.default_rng(0).random((3, 200))
        >>> law = triqr.distribution("z ~ qss(x, y)", {"x": x, "y": y, "z": x + z})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     law.to_raster(f"{folder}/map.tif", resolution=0.1, tau=0.9, above=1)
        ...     with rasterio.open(f"{folder}/map.tif") as raster:
        ...         raster.descriptions
        ('quantile_0.9', 'above_1')
        """
        from triqr.results.raster import to_raster

        for name in options.keys() - {"bounds", "crs", "covariates", "outside"}:
            raise TypeError(
                f"A distribution's to_raster has no option {name}=. Use tau= or above=."
            )
        taus = as_tau(0.5 if tau is None and above is None else [] if tau is None else tau).ravel()
        levels = as_floats("above", [] if above is None else above).ravel()
        names = [f"quantile_{k:.15g}" for k in taus] + [f"above_{k:.15g}" for k in levels]
        values = partial(self._columns, taus, levels)
        to_raster(self._predictor.fits, values, path, resolution=resolution, names=names, **options)

    def _columns(
        self, taus: Floats, levels: Floats, data: Any, outside: Outside, **_: Any
    ) -> Floats:
        laws = self._predictor.laws(data, outside)
        return np.hstack([laws.quantiles(ndtri(taus)[None]), ndtr(-laws.scores(levels[None]))])

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write it for `triqr.load`, as `Fit.save` does."""
        from triqr.storage.encoding import save

        fits, parsed = self._predictor.fits, self._predictor.data.reader.parsed  # type: ignore[attr-defined]
        recipe = self._recipe.saved(parsed) if self._recipe else {"options": None}
        record = fits[0].record(fits, data)._replace(shared=self._predictor.shared(), recipe=recipe)
        save(record._replace(several=True, noncrossing="sort", memory=self._anchors.memory), path)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
