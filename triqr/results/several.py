"""One model fitted at several taus."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
from scipy.special import ndtr

from triqr._core.arrays import Floats
from triqr._core.caching import cached_property
from triqr._core.checks import check_choice
from triqr._core.choices import Density, Errors, Noncrossing, Outside, PlotKind
from triqr.predictive.shared import Shared
from triqr.results import judging
from triqr.results.any_fit import BaseFit
from triqr.results.extrapolation import warn_if_too_far
from triqr.results.fit import Fit
from triqr.results.observed import Observed
from triqr.results.predictor import Predictor
from triqr.results.state import predict_all

if TYPE_CHECKING:
    import pandas as pd

    from triqr.inference.hypotheses import TestResult
    from triqr.results.summary import Summaries, Summary


One = TypeVar("One", bound=BaseFit)


class Fits(Mapping[float, One]):
    """A mapping from each tau to its fit, in the order in which the taus were given.

    Examples
    --------
    >>> import triqr
    >>> fits = triqr.rq("y ~ 1", {"y": [1, 2, 3, 4, 5]}, tau=[0.1, 0.9])
    >>> fits[0.9].params.round(4).to_dict(), fits.fitted.shape
    ({'Intercept': 5.0}, (5, 2))
    """

    def __init__(
        self, fits: Sequence[One], noncrossing: Noncrossing = None, known: Shared | None = None
    ) -> None:
        self._fits, self._noncrossing, self._known = list(fits), noncrossing, known

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor([fit._state for fit in self._fits], self._known)

    def __getitem__(self, tau: float) -> One:
        for fit in self._fits:
            if isinstance(tau, Real) and abs(fit.tau - float(tau)) < 1e-12:
                return fit
        raise KeyError(f"There is no fit at tau={tau!r}. The taus are {list(self)}.")

    def __iter__(self) -> Iterator[float]:
        return (fit.tau for fit in self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def taus(self) -> Floats:
        """The quantiles, shape (k,)."""
        return np.array(list(self))

    @property
    def chosen_formula(self) -> str:
        """As `Fit.chosen_formula`. All taus share it."""
        return self._fits[0]._data.reader.formula

    @property
    def params(self) -> "pd.DataFrame":
        """The linear coefficients, with a column per tau."""
        import pandas as pd

        return pd.DataFrame({fit.tau: fit.params for fit in self._fits}).rename_axis(columns="tau")

    @property
    def fitted(self) -> Floats:
        """The fitted quantiles at the rows used, shape (n, k)."""
        return self._side_by_side([fit.fitted for fit in self._fits])

    @property
    def objective(self) -> float:
        """The sum of the fits' objectives, which a joint fit minimizes."""
        return sum(fit.objective for fit in self._fits)

    @property
    def converged(self) -> bool:
        """Whether every fit is certified."""
        return all(fit.converged for fit in self._fits)

    def predict(self, data: Any = None, **options: Any) -> Any:
        """Predict at each tau, with the options of `Fit.predict`.

        With ``noncrossing="sort"`` each row is rearranged to increase with tau.

        Returns
        -------
        ndarray of shape (m, k)
            With `interval`, a DataFrame whose columns are pairs of a tau and fit, lower or upper.

        Examples
        --------
        >>> import triqr
        >>> data = {"x": [0, 0, 0, 1, 1, 1], "y": [0, 1, 2, 1, 3, 5]}
        >>> triqr.rq("y ~ x", data, tau=[0.2, 0.8]).predict({"x": [0.5]}).round(4)
        array([[0.5, 3.5]])
        """
        first, outside = self._fits[0], options.get("outside")
        if isinstance(first, Fit) and data is not None and options.keys() <= {"outside"}:
            states, reading = [fit._state for fit in self._fits], first._data.reading(data)
            values = predict_all(states, reading, outside)
            if outside != "extend":
                warn_if_too_far(states, values, reading, self._noncrossing == "sort")
            return self._side_by_side(list(first._data.model.scale.inverse(values).T))
        results = [fit.predict(data, **options) for fit in self._fits]
        if options.get("interval") is None:
            return self._side_by_side(results)
        import pandas as pd

        parts = {name: self._side_by_side([band[name] for band in results]) for name in results[0]}
        return pd.DataFrame(
            {(tau, name): parts[name][:, k] for k, tau in enumerate(self) for name in parts}
        )

    def z_scores(self, data: Any = None, *, outside: Outside = None) -> Floats:
        """Where each row's response stands among the fitted quantiles, as a standard normal score.

        Between two taus the score is linear in the response. Beyond the outer ones it goes on with
        a tail as heavy or as short as that of the fitted rows. On a point mass it is that of the
        middle of the mass's chance.

        Parameters
        ----------
        data : table of m rows, optional
            With the response. By default, the rows used. A missing value gives NaN.
        outside : {"extend", "nan", "raise"}, optional
            As in `Fit.predict`.

        Returns
        -------
        ndarray of shape (m,)

        Examples
        --------
        >>> import numpy as np, triqr
        >>> y = np.random.default_rng(0).normal(10, 2, 5000)
        >>> triqr.rq("y ~ 1", {"y": y}, tau=[0.1, 0.5, 0.9]).z_scores({"y": [8, 14]}).round(1)
        array([-1.,  2.])
        """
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
        """Draw responses from each row's distribution, which is that of `cdf`.

        Rows of one cluster, or near in time, have the correlation that was fitted.

        Parameters
        ----------
        data : table or mapping of m rows, optional
            By default, the rows used.
        size : int
            The draws per row.
        seed : int or numpy.random.Generator, optional
            The source of the draws.
        outside : {"extend", "nan", "raise"}, optional
            As in `Fit.predict`.
        clusters, time : str, array of shape (m,) or False, optional
            As in `rqss`. By default, the columns that the fit took them from.

        Returns
        -------
        ndarray of shape (m, size)

        Examples
        --------
        >>> import numpy as np, triqr
        >>> y = np.random.default_rng(0).normal(10, 2, 5000)
        >>> fits = triqr.rq("y ~ 1", {"y": y}, tau=[0.1, 0.5, 0.9])
        >>> fits.sample({"y": [0]}, 10_000, seed=0).std().round(1).item()
        2.0
        """
        return self._predictor.sample(
            data, size, seed, outside, {"clusters": clusters, "time": time}
        )

    def cdf(self, data: Any = None, *, outside: Outside = None) -> Floats:
        """The chance of a response at most that of each row, shape (m,). See `z_scores`.

        It includes the whole of a point mass at that response.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> y = np.random.default_rng(0).normal(10, 2, 5000)
        >>> triqr.rq("y ~ 1", {"y": y}, tau=[0.1, 0.5, 0.9]).cdf({"y": [8, 10]}).round(1)
        array([0.2, 0.5])
        """
        laws, rows = judging.observed(self._predictor, data, outside)
        return ndtr(laws.scores(rows.y[:, None])[:, 0])

    def summary(self, method: Errors = None, **options: Any) -> "Summaries":
        """Each fit's summary, by tau, with the arguments of `Fit.summary`."""
        from triqr.results.summary import Summaries

        return Summaries({fit.tau: fit.summary(method, **options) for fit in self._fits})

    def table(self, method: Errors = None, **options: Any) -> "pd.DataFrame":
        """All taus' coefficients in one tidy table, with the arguments of `Fit.summary`.

        Returns
        -------
        DataFrame with a row per tau and coefficient
            Its columns are tau, term, estimate, std_error, lower, upper, t_value and p_value.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> x, noise = np.random.default_rng(0).random((2, 500))
        >>> table = triqr.rq("y ~ x", {"x": x, "y": x + noise}, tau=[0.25, 0.75]).table()
        >>> table[["tau", "term"]].values.tolist()
        [[0.25, 'Intercept'], [0.25, 'x'], [0.75, 'Intercept'], [0.75, 'x']]
        """
        level = options.pop("level", 0.95)
        tables = self._stacked(lambda fit: fit._coefficients(method, options).table(level))
        return tables.rename_axis(["tau", "term"]).reset_index()

    def confidence_intervals(self, method: Errors = None, **options: Any) -> "pd.DataFrame":
        """Each fit's `Fit.confidence_intervals`, stacked under the index level tau."""
        return self._stacked(lambda fit: fit.confidence_intervals(method, **options))

    def calibration(self, data: Any = None, *, level: float = 0.95) -> "pd.DataFrame":
        """The tables of `Fit.calibration`, one below the other, under the index level tau."""
        import pandas as pd

        from triqr.results.calibration import calibration

        pairs = zip(self._fits, self._observed(data), strict=True)
        tables = {
            fit.tau: calibration(fit._state, observed, data, level) for fit, observed in pairs
        }
        return pd.concat(tables, names=["tau"])

    def effects(self, data: Any = None, **options: Any) -> "pd.DataFrame":
        """The tables of `Fit.effects`, side by side, under the column level tau."""
        return self._stacked(lambda fit: fit.effects(data, **options), axis=1)

    def contrast(self, a: Any, b: Any, **options: Any) -> Any:
        """`Fit.contrast` at each tau, laid out as `predict` does. No row is rearranged.

        Returns
        -------
        ndarray of shape (m, k), or with `interval` a DataFrame

        Examples
        --------
        >>> import triqr
        >>> data = {"x": [0, 0, 0, 1, 1, 1], "y": [0, 1, 2, 1, 3, 5]}
        >>> triqr.rq("y ~ x", data, tau=[0.2, 0.8]).contrast({"x": [1]}, {"x": 0}).round(4)
        array([[1., 3.]])
        """
        return self._by_tau(lambda fit: fit.contrast(a, b, **options), options)

    def slopes(self, data: Any, column: str, **options: Any) -> Any:
        """`Fit.slopes` at each tau, laid out as `predict` does.

        Returns
        -------
        ndarray of shape (m, k), or with `interval` a DataFrame

        Examples
        --------
        >>> import triqr
        >>> data = {"x": [0, 0, 0, 1, 1, 1], "y": [0, 1, 2, 1, 3, 5]}
        >>> triqr.rq("y ~ x", data, tau=[0.2, 0.8]).slopes({"x": [0.5]}, "x").round(4)
        array([[1., 3.]])
        """
        return self._by_tau(lambda fit: fit.slopes(data, column, **options), options)

    def _by_tau(self, of: Callable[[Any], Any], options: Mapping[str, Any]) -> Any:
        if options.get("interval") is None:
            return np.column_stack(list(map(of, self._fits)))
        return self._stacked(of, axis=1)

    def regression_table(
        self, method: Errors = None, *, omit: Any = (), digits: int = 3, **options: Any
    ) -> "pd.DataFrame":
        """A table for a paper: a column per tau, and each standard error in brackets below.

        Parameters
        ----------
        method, **options
            As in `Fit.standard_errors`.
        omit : str or list of str
            The terms or coefficients to leave out, such as a factor with all its dummies.
        digits : int
            After the point.

        Returns
        -------
        DataFrame of text, shape (2 p + 1, k)
            Its last row counts the observations. ``.to_latex(escape=True)`` typesets it.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 500))
        >>> fits = triqr.rq("y ~ x", {"x": x, "y": x + noise}, tau=[0.25, 0.75])
        >>> fits.regression_table(omit="Intercept", digits=1).loc["x"].tolist()
        ['1.0', '1.0']
        """
        from triqr.results.coefficients import regression_table

        methods = {fit.tau: fit._coefficients(method, options) for fit in self._fits}
        return regression_table(methods, self._fits[0]._data.columns(omit), digits)

    def loss(self, data: Any = None) -> "pd.Series":
        """`Fit.loss` at each tau, shape (k,)."""
        import pandas as pd

        losses = {tau: seen.loss(tau) for tau, seen in zip(self, self._observed(data), strict=True)}
        return pd.Series(losses, name="loss").rename_axis("tau")

    def _observed(self, data: Any) -> list[Observed]:
        """Each tau's comparison with the responses, for the quantiles that `predict` gives."""
        each = [fit._state.observed(data) for fit in self._fits]
        ordered = self._side_by_side([observed.predicted for observed in each])
        return [
            observed._replace(predicted=predicted)
            for observed, predicted in zip(each, ordered.T, strict=True)
        ]

    def _stacked(self, table_of: Callable[[Any], Any], axis: Literal[0, 1] = 0) -> "pd.DataFrame":
        import pandas as pd

        return pd.concat({fit.tau: table_of(fit) for fit in self._fits}, axis=axis, names=["tau"])

    def equal_slopes_test(self, terms: Any = None, *, method: Density = None) -> "TestResult":
        """Test that the coefficients of a linear model are the same at every tau.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, all but the intercept.
        method : {"iid", "nid", "kernel"}, optional
            How the errors are estimated, as in `Fit.standard_errors`.

        Returns
        -------
        (statistic, df, p_value)
            An F test.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> x, noise = np.random.default_rng(0).random((2, 500))
        >>> fits = triqr.rq("y ~ x", {"x": x, "y": (1 + 3 * x) * noise}, tau=[0.25, 0.75])
        >>> fits.equal_slopes_test().p_value < 0.001
        True
        """
        from triqr.inference.hypotheses import TestResult, equal_slopes

        check_choice("method", method, Density)
        model_data = self._fits[0]._data
        if len(self) < 2 or model_data.reader.axes.keys() - model_data.reader.gap_counts():
            raise ValueError("The test needs at least two taus, and a model without qss terms.")
        # The test compares scores across taus, so dependence in time is treated as clusters too.
        by_clusters = method is None and self._fits[0]._state.analysis.is_dependent
        methods = [
            fit._coefficients("cluster" if by_clusters else method, {}) for fit in self._fits
        ]
        slopes = [name for name in model_data.names if name != "Intercept"]
        columns = reduce(
            np.intersect1d, (m.columns(slopes if terms is None else terms) for m in methods)
        )
        if not len(columns):
            return TestResult(np.nan, 0, np.nan)
        sandwiches = [
            f._state.analysis.sandwich(m.options) for f, m in zip(self._fits, methods, strict=True)
        ]
        return equal_slopes(sandwiches, columns, methods[0].residual_df, by_clusters)

    def plot(self, kind: PlotKind | Literal["coefficients"] = "terms", **options: Any) -> Any:
        """Draw curves as a fan, and surfaces side by side on one colour scale.

        Parameters
        ----------
        kind : str
            One of those of `Fit.plot`, or ``"coefficients"`` for each coefficient against tau.
        **options
            As in `Fit.plot`. ``"coefficients"`` takes `terms`, `ax`, and the arguments of
            `Fit.confidence_intervals`.

        Returns
        -------
        Axes, or an array of them for several panels

        Examples
        --------
        >>> import numpy as np, triqr
        >>> x, noise = np.random.default_rng(0).random((2, 500))
        >>> fits = triqr.rq("y ~ x", {"x": x, "y": x * noise}, tau=[0.25, 0.5, 0.75])
        >>> [ax.get_title() for ax in fits.plot("coefficients")]
        ['Intercept', 'x']
        """
        from triqr.results.figures.diagnostics import draw_coefficients

        fits = sorted(self._fits, key=lambda fit: fit.tau)
        if kind == "coefficients":
            return draw_coefficients(fits, **options)
        return fits[0]._draw(fits, kind, **options)

    def to_raster(self, path: str | os.PathLike[str], *, resolution: float, **options: Any) -> None:
        """Write a GeoTIFF with a band per tau, with the arguments of `Fit.to_raster`.

        With `interval`, each tau has three: its fit, and the lower and upper bounds.

        Examples
        --------
        >>> import numpy as np, rasterio, tempfile, triqr
        >>> x, y, z = np.random.default_rng(0).random((3, 200))
        >>> fits = triqr.triogram(x, y, z, tau=[0.5, 0.9], lam=10)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fits.to_raster(f"{folder}/map.tif", resolution=0.1)
        ...     with rasterio.open(f"{folder}/map.tif") as raster:
        ...         raster.descriptions
        ('fit_0.5', 'fit_0.9')
        """
        from triqr.results.raster import to_raster

        states = [fit._state for fit in self._fits]
        to_raster(states, self.predict, path, resolution=resolution, **options)

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write all the fits to one file, as `Fit.save` does."""
        from triqr.storage.encoding import save

        record = self._fits[0]._state.record([fit._state for fit in self._fits], data)
        needs_laws = len(self) > 1 and (self._known or not record.keeps_rows)
        shared = self._predictor.shared() if needs_laws else None
        save(record._replace(several=True, noncrossing=self._noncrossing, shared=shared), path)

    def __repr__(self) -> str:
        return str(self._outline())

    def _repr_html_(self) -> str:
        return self._outline()._repr_html_()

    def _outline(self) -> "Summary":
        from triqr.results.summary import outline_several

        return outline_several([fit._state for fit in self._fits], self._noncrossing)

    def _side_by_side(self, columns: Sequence[Any]) -> Floats:
        """Stack a column per tau, and sort each row if ``noncrossing`` calls for that."""
        values = np.column_stack(columns)
        # A joint fit does not order the quantiles of a population of levels.
        is_random = any(block.term.is_random for block in self._fits[0]._data.model.blocks)
        if self._noncrossing == "sort" or (self._noncrossing and is_random):
            values[:, np.argsort(self.taus)] = np.sort(values, axis=1)
        return values
