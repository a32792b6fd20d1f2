"""The methods of a fit that take its predictions apart, or compare them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from triqr._core.choices import Interval, Outside
from triqr.results.any_fit import BaseFit
from triqr.results.widths import BandOptions

if TYPE_CHECKING:
    import pandas as pd


class ComparingFit(BaseFit):
    """Contrasts, slopes and effects, with their bands and plots."""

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
