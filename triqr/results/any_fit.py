"""What every fit has: measures of fit, named coefficients, and inference on them."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from triqr._core.arrays import Floats
from triqr._core.choices import Errors, Resampling
from triqr.model.estimate import check_loss
from triqr.results.state import FittedModel
from triqr.solver.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

    from triqr.inference.hypotheses import TestResult
    from triqr.results.coefficients import Coefficients
    from triqr.results.summary import Summary


class ErrorOptions(TypedDict, total=False):
    """The keywords that `BaseFit.standard_errors` describes."""

    clusters: ArrayLike | str | None
    resampling: Resampling
    replications: int
    seed: int
    n_jobs: int | None


class BaseFit(ABC):
    """A model fitted at one tau."""

    def __init__(self, state: FittedModel) -> None:
        self._state, self._data, self._estimate = state, state.data, state.estimate

    @property
    def tau(self) -> float:
        """The quantile."""
        return self._estimate.tau

    @property
    def used(self) -> np.ndarray:
        """Which of the data's rows were used; the others had a missing value."""
        self._data.require_rows("used")
        return self._data.used.copy()

    @property
    def fitted(self) -> Floats:
        """The fitted quantile at the rows used, shape (n,), in the data's order."""
        self._data.require_rows("fitted")
        return self._state.fitted

    @property
    def residuals(self) -> Floats:
        """The response less `fitted`, shape (n,)."""
        self._data.require_rows("residuals")
        return self._state.residuals

    @property
    def params(self) -> "pd.Series":
        """The linear coefficients by name, the intercept first."""
        return self._state.params

    @property
    def redundant(self) -> tuple[str, ...]:
        """The linear columns that other columns or terms reproduce."""
        return self._state.redundant

    @property
    def objective(self) -> float:
        """What was minimized: `fidelity` plus the penalties."""
        return self._estimate.objective

    @property
    def fidelity(self) -> float:
        """The weighted sum of check losses."""
        return self._estimate.fidelity

    @property
    def edf(self) -> float:
        """The effective degrees of freedom: for an exact fit to untied data, the rows it meets."""
        return self._state.freedom.total

    @property
    def sic(self) -> float:
        """Schwarz's criterion, ``n log(mean check loss) + edf log(n) / 2``."""
        return self._state.sic

    @property
    def pseudo_r2(self) -> float:
        """Koenker and Machado's R1: the share of the best constant's check loss that is removed."""
        self._data.require_rows("pseudo_r2")
        y, weights = self._data.model.y, self._data.model.weights
        constant = np.quantile(y, self.tau, weights=weights, method="inverted_cdf")
        null = check_loss(y - constant, self.tau, weights)
        return 1 - self.fidelity / null if null else np.nan

    @property
    def solution(self) -> Solution:
        """The solver's result and certificate. Its `coef` joins the coefficients of all terms."""
        return self._estimate.solution

    @property
    def converged(self) -> bool:
        """Whether the optimum is certified; for a smoothed fit, whether its own test was met."""
        return self.solution.converged

    def standard_errors(
        self, method: Errors = None, **options: Unpack[ErrorOptions]
    ) -> "pd.Series":
        """The standard errors of `params`, NaN for a redundant column.

        Parameters
        ----------
        method : {"iid", "nid", "kernel", "cluster", "correlated", "bootstrap", "smoothed"}
            By default ``"cluster"`` if `clusters` is given here, ``"correlated"`` if the fit has
            clusters or found its noise to be correlated in time, ``"smoothed"`` for that
            estimator, ``"nid"`` for a linear model with many rows per coefficient, and otherwise
            ``"kernel"``.
        clusters : array of shape (n,) or str, optional
            A label per row, or the name of one of the formula's columns. By default the fit's.
        resampling : {"pairs", "wild"}
            Whether the bootstrap draws rows, or multiplies their residuals at random.
        replications : int, default 200
            The bootstrap's number of refits.
        seed : int, default 0
            The seed of its draws.
        n_jobs : int, optional
            The number of its workers.

        Returns
        -------
        Series of shape (p,)

        Warns
        -----
        UserWarning
            If standard errors are not valid for this fit, with the reason.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 400))
        >>> fit = triqr.rq("y ~ x", {"x": x, "y": x + noise})
        >>> fit.standard_errors("kernel").round(1).to_dict()
        {'Intercept': 0.1, 'x': 0.1}
        """
        return self._coefficients(method, options).standard_errors()

    def covariance(self, method: Errors = None, **options: Unpack[ErrorOptions]) -> "pd.DataFrame":
        """The covariance of `params`, shape (p, p). The arguments are those of `standard_errors`.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 400))
        >>> triqr.rq("y ~ x", {"x": x, "y": x + noise}).covariance().shape
        (2, 2)
        """
        return self._coefficients(method, options).covariance()

    def confidence_intervals(
        self, method: Errors = None, *, level: float = 0.95, **options: Unpack[ErrorOptions]
    ) -> "pd.DataFrame":
        """Intervals for `params`: a table of shape (p, 2) with the columns lower and upper.

        Parameters
        ----------
        method : str, optional
            One of those of `standard_errors`, or ``"rank"`` to invert the rank test of a linear
            model, which needs no estimate of the density.
        level : float
            The coverage of the intervals.
        **options
            As in `standard_errors`.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 400))
        >>> fit = triqr.rq("y ~ x", {"x": x, "y": x + noise})
        >>> fit.confidence_intervals("rank").loc["Intercept"].round(1).to_dict()
        {'lower': -0.1, 'upper': 0.1}
        """
        return self._coefficients(method, options).table(level)[["lower", "upper"]]

    def wald_test(
        self,
        null: "str | Sequence[str] | BaseFit",
        method: Errors = None,
        **options: Unpack[ErrorOptions],
    ) -> "TestResult":
        """Test that some terms are not needed.

        Parameters
        ----------
        null : str, list of str or Fit
            The terms or columns to test, or a smaller fit to the same rows. The smaller fit may
            also replace a curve by a line, replace a curve per group by one curve, or drop a
            product and keep its main effects.
        method, **options
            As in `standard_errors`.

        Returns
        -------
        (statistic, df, p_value)
            An F test. For smooth terms it is the rank score test of the smaller model.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> x, z, noise = np.random.default_rng(0).normal(size=(3, 400))
        >>> data = {"x": x, "z": z, "y": x + noise}
        >>> test = triqr.rq("y ~ x + z", data).wald_test(triqr.rq("y ~ 1", data))
        >>> test.df, test.p_value < 0.001
        (2, True)
        """
        from triqr.results.nesting import linear_difference, smooth_test

        given = null._state if isinstance(null, BaseFit) else null
        if (names := linear_difference(self._state, given)) is not None:
            return self._coefficients(method, options).wald_test(names)
        if method or options:
            raise ValueError(
                "The test of a smooth term takes no method or options. It allows for the clusters= "
                "and time= of the larger fit, so give them there."
            )
        return smooth_test(self._state, given)

    def summary(
        self, method: Errors = None, *, level: float = 0.95, **options: Unpack[ErrorOptions]
    ) -> "Summary":
        """Coefficients with intervals and tests, the smooth terms, and the measures of fit.

        The arguments are those of `confidence_intervals`.

        Returns
        -------
        Summary
            It prints as text and shows as HTML in a notebook. Its `coefficients` and `smooths` are
            DataFrames, and `notes` says what is not valid.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 400))
        >>> list(triqr.rq("y ~ x", {"x": x, "y": x + noise}).summary().coefficients)
        ['estimate', 'std_error', 'lower', 'upper', 't_value', 'p_value']
        """
        from triqr.results.summary import summarize

        return summarize(self._state, method, level, options)

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write the fit for `triqr.load`, which has an example.

        The file appears whole or not at all, and opens in every later release, unlike a pickle.

        Parameters
        ----------
        path : str or path
            The file to write.
        data : bool
            Whether to keep the columns that were fitted. Without them the file is small, and can
            still predict. Bands, tests and plots are then refused.
        """
        from triqr.storage.encoding import save

        save(self._state.record([self._state], data), path)

    @abstractmethod
    def predict(self, data: Any = None) -> Any:
        """The fitted quantile at new data."""

    @abstractmethod
    def _draw(self, fits: Sequence[Any], *arguments: Any, **options: Any) -> Any:
        """Plot fits of this kind, at increasing taus."""

    def __repr__(self) -> str:
        from triqr.results.summary import outline

        return str(outline(self._state))

    def _repr_html_(self) -> str:
        from triqr.results.summary import outline

        return outline(self._state)._repr_html_()

    def _coefficients(self, method: Errors, options: Mapping[str, Any]) -> "Coefficients":
        from triqr.results.coefficients import Coefficients

        coefficients = Coefficients(self._state, method, **options)
        self._state.analysis.warn_if_invalid()
        return coefficients
