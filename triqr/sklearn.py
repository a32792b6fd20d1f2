"""Estimators that follow scikit-learn's conventions. They need the extra ``sklearn``."""

import re
from keyword import iskeyword
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse

from triqr._core.checks import check_choice
from triqr._core.choices import DEFAULT_CRITERION, Criterion, Estimator, Transform, WeightType
from triqr._core.quoting import spelt
from triqr.estimators.fitter import Fitter

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.metrics import d2_pinball_score
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("triqr.sklearn needs scikit-learn 1.6 or later: install it.") from error

from triqr._core.checks import as_matrix, as_tau, as_weights
from triqr.api.additive import rqss
from triqr.api.distribution import distribution
from triqr.model.model import LASSO, Block, Model
from triqr.solver.settings import Settings
from triqr.solver.solution import warn_unless_converged
from triqr.terms import Linear

__all__ = [
    "AdditiveQuantileRegressor",
    "DistributionRegressor",
    "QuantileRegressor",
    "TriogramRegressor",
]


class QuantileRegressor(RegressorMixin, BaseEstimator):
    """Linear quantile regression with a lasso penalty, to replace scikit-learn's.

    It minimizes the weighted mean of the check losses plus ``alpha * sum(abs(coef_))``.

    Parameters
    ----------
    quantile : float
        The quantile, between 0 and 1.
    alpha : float
        The weight of the lasso. Zero leaves it out.
    fit_intercept : bool
        Whether to add an intercept, which is not penalized.
    solver, solver_options
        Ignored. They are accepted so that code written for scikit-learn's class runs unchanged.
    tol : float
        The relative duality gap.
    estimator : {"exact", "smoothed"}
        As in `triqr.rqss`.

    Attributes
    ----------
    coef_ : ndarray of shape (p,)
    intercept_ : float
    n_iter_ : int

    Examples
    --------
    >>> from triqr.sklearn import QuantileRegressor
    >>> model = QuantileRegressor(alpha=0).fit([[0], [1], [2], [3], [4]], [1, 3, 5, 7, 100])
    >>> model.coef_.round(4), round(model.intercept_, 4)
    (array([2.]), 1.0)
    """

    coef_: np.ndarray
    intercept_: float

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        solver: Any = None,
        solver_options: Any = None,
        tol: float = 1e-9,
        estimator: Estimator = "exact",
    ) -> None:
        self.quantile, self.alpha, self.fit_intercept, self.tol = (
            quantile,
            alpha,
            fit_intercept,
            tol,
        )
        self.solver, self.solver_options, self.estimator = solver, solver_options, estimator

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to a dense or sparse `X` of shape (n, p) and `y` of shape (n,)."""
        tau = _as_quantile(self.quantile)
        if not (isinstance(self.alpha, Real) and 0 <= self.alpha < np.inf):
            raise ValueError(f"alpha must be a finite number of at least 0; got {self.alpha!r}.")
        X, y = validate_data(self, X, y, accept_sparse="csr", y_numeric=True)
        weights, lead = as_weights(sample_weight, len(y)), int(self.fit_intercept)
        stack = sparse.hstack if sparse.issparse(X) else np.hstack
        design = as_matrix("X", stack([np.ones((len(y), lead)), X]))
        columns = np.arange(design.shape[1])
        term = Linear(tuple(map(str, columns)), (columns >= lead) & (self.alpha > 0))
        block, settings = Block.linear(term, design), Settings(tol=self.tol)
        model = Model([block], y.astype(np.float64), weights, settings)
        check_choice("estimator", self.estimator, Estimator)
        found = Fitter.of(model, self.estimator).fit(tau, {LASSO: 2 * self.alpha * weights.sum()})
        warn_unless_converged(found.solution)
        self.coef_ = found.coefs[0][lead:]
        self.intercept_ = float(found.coefs[0][:lead].sum())
        self.n_iter_ = found.solution.iterations
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The fitted quantile, shape (m,), for `X` of shape (m, p)."""
        check_is_fitted(self)
        return (
            validate_data(self, X, accept_sparse="csr", reset=False) @ self.coef_ + self.intercept_
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class _SmoothRegressor(RegressorMixin, BaseEstimator):
    """An estimator that writes a formula in its features and hands it to `rqss`."""

    quantile: Any
    criterion: Criterion
    weight_type: WeightType
    estimator: Estimator
    response_transform: Transform
    limits: Any
    # Under metadata routing, the groups that a splitter is given reach `fit` only on request.
    __metadata_request__fit: ClassVar = {"groups": False, "time": False}

    def _factors(self, X: Any) -> list[int]:
        """The positions of the features that are categorical."""
        return []

    def _terms(self, table: pd.DataFrame) -> tuple[str, dict[str, Any]]:
        """The right side of the formula, and the variables that it names."""
        raise NotImplementedError

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, time: Any = None
    ) -> Self:
        """Fit to `X` of shape (n, p) and `y` of shape (n,).

        `groups` and `time`, of shape (n,), say which rows are dependent, as ``clusters`` and
        ``time`` do in `triqr.rqss`. Everything is matched by position.
        """
        validate_data(self, X, skip_check_array=True)
        self.categorical_ = self._factors(X)
        numbers = self._without_factors(X)
        numbers, y = validate_data(
            self, numbers, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2
        )
        table, weights = self._table(numbers, X), as_weights(sample_weight, len(y))
        response = "y" + "_" * max(len(name) for name in table) if "y" in table else "y"
        links = {"clusters": _on_rows("groups", groups, weights > 0)}
        links["time"] = _on_rows("time", time, weights > 0)
        table, weights = table.assign(**{response: y})[weights > 0], weights[weights > 0]
        table = table.reset_index(drop=True)
        terms, context = self._terms(table.drop(columns=response))
        options: dict[str, Any] = {
            "weights": weights,
            "weight_type": self.weight_type,
            "transform": self.response_transform,
            "limits": self.limits,
            "context": context,
            "n_jobs": 1,
        }
        self._fit_formula(f"{response} ~ {terms}", table, links | options)
        return self

    def _fit_formula(self, formula: str, table: pd.DataFrame, options: dict[str, Any]) -> None:
        tau = list(self.quantile) if np.ndim(self.quantile) else _as_quantile(self.quantile)
        options |= {"estimator": self.estimator, "criterion": self.criterion}
        options["noncrossing"] = "sort" if np.ndim(tau) else None
        self.fit_ = rqss(formula, table, tau=tau, **options)

    def predict(self, X: Any) -> np.ndarray:
        """The quantiles at `X` of shape (m, p), also beyond the data: shape (m,), or (m, k)."""
        rows = self._new_rows(X)
        return self.fit_.predict(rows, outside="extend")

    def _new_rows(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        numbers = validate_data(self, self._without_factors(X), dtype=np.float64, reset=False)
        return self._table(numbers, X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R squared; for several quantiles, the mean share of a constant's check loss removed."""
        if not np.ndim(self.quantile):
            return float(super().score(X, y, sample_weight))
        pairs = zip(self.quantile, self.predict(X).T, strict=True)
        shares = [
            d2_pinball_score(y, own, sample_weight=sample_weight, alpha=t) for t, own in pairs
        ]
        return float(np.mean(shares))

    def _without_factors(self, X: Any) -> Any:
        """`X` with zeros in place of its factors, so that scikit-learn can check the rest."""
        if not self.categorical_:
            return X
        table = _as_frame(X).copy()
        for k in (k for k in self.categorical_ if k < table.shape[1]):
            table.isetitem(k, np.zeros(len(table)))
        return table

    def _table(self, X: np.ndarray, given: Any) -> pd.DataFrame:
        """The features under their own names if a formula can spell those, else as x0, x1, ..."""
        names = list(getattr(self, "feature_names_in_", ()))
        if not (
            names and all(re.fullmatch(r"[\w .-]+", name) and not iskeyword(name) for name in names)
        ):
            names = [f"x{k}" for k in range(X.shape[1])]
        table = pd.DataFrame(X, columns=names)
        for k in self.categorical_:
            table[names[k]] = pd.Categorical(_as_frame(given).iloc[:, k])
            if table[names[k]].isna().any():
                raise ValueError(f"The feature {names[k]} has missing values. Give them a level.")
        return table

    def _positions(self, features: Any, argument: str) -> list[int]:
        names, count = list(getattr(self, "feature_names_in_", ())), self.n_features_in_
        features = list(features)
        if features and all(isinstance(feature, bool | np.bool_) for feature in features):
            if len(features) != count:
                raise ValueError(
                    f"{argument} is a mask of {len(features)} values. Give one for each of the "
                    f"{count} feature(s), or give their names or positions."
                )
            return np.flatnonzero(features).tolist()
        for feature in features:
            if feature not in names and feature not in range(count):
                raise ValueError(
                    f"{argument} names {feature!r}, which is none of the {count} feature(s)."
                )
        return [names.index(feature) if feature in names else feature for feature in features]


class AdditiveQuantileRegressor(_SmoothRegressor):
    """An additive quantile model with a penalized curve per feature.

    Parameters
    ----------
    quantile : float or list of float
        The quantile, between 0 and 1. A list gives a column of predictions for each.
    lam : float or dict, optional
        For all curves, or by a feature's name or position. Those not given are searched.
    shape : str or dict, optional
        Such as ``"increasing"``, given likewise.
    linear : list, optional
        The features that enter linearly. Those with under three distinct values always do.
    terms : {"additive", "auto"}
        With ``"auto"``, the features that `lam`, `shape` and `linear` do not name get their terms
        and interactions as from ``auto(...)`` in a formula.
    categorical_features : list, optional
        By name, by position or as a mask. A DataFrame's columns of text always are, and with
        ``terms="auto"`` its categories of numbers too.
    response_transform : {"log", "sqrt", "logit", "auto"}, optional
        ``transform`` of `triqr.rqss`.
    criterion, weight_type, estimator, limits
        As in `triqr.rqss`.

    Attributes
    ----------
    fit_ : triqr.Fit or triqr.Fits

    Examples
    --------
    >>> import numpy as np
    >>> from triqr.sklearn import AdditiveQuantileRegressor
    >>> X = np.linspace(-1, 1, 41)[:, None]
    >>> AdditiveQuantileRegressor(lam=0.1).fit(X, abs(X[:, 0])).predict([[-0.5], [2]]).round(4)
    array([0.5, 2. ])
    """

    def __init__(
        self,
        *,
        quantile: Any = 0.5,
        lam: Any = None,
        shape: Any = None,
        linear: Any = (),
        criterion: Criterion = DEFAULT_CRITERION,
        weight_type: WeightType = None,
        estimator: Estimator = "exact",
        terms: str = "additive",
        categorical_features: Any = None,
        response_transform: Transform = None,
        limits: Any = None,
    ) -> None:
        self.terms, self.categorical_features = terms, categorical_features
        self.response_transform, self.limits = response_transform, limits
        self.quantile, self.lam, self.shape = quantile, lam, shape
        self.linear, self.criterion, self.weight_type = linear, criterion, weight_type
        self.estimator = estimator

    def _factors(self, X: Any) -> list[int]:
        named = () if self.categorical_features is None else self.categorical_features
        found = set(self._positions(named, "categorical_features") if len(named) else ())
        for k, (_, column) in enumerate(_as_frame(X).items() if hasattr(X, "columns") else ()):
            if _is_text(column) or (self.terms == "auto" and column.dtype == "category"):
                found.add(k)
        return sorted(found)

    def _terms(self, table: pd.DataFrame) -> tuple[str, dict[str, Any]]:
        check_choice("terms", self.terms, ("additive", "auto"))
        linear = self._positions(() if self.linear is None else self.linear, "linear")
        context, terms, free = {name: self._per_feature(name) for name in ("lam", "shape")}, [], []
        for k, name in enumerate(table):
            is_named = k in linear or any(values[k] is not None for values in context.values())
            if self.terms == "auto" and not is_named:
                free.append(spelt(name))
            elif k in linear or k in self.categorical_ or table[name].nunique() < 3:
                terms.append(spelt(name))
            else:
                terms.append(f"qss({spelt(name)}, lam=lam[{k}], shape=shape[{k}])")
        return " + ".join(terms + [f"auto({', '.join(free)})"] * bool(free)), context

    def _per_feature(self, argument: str) -> list[Any]:
        value = getattr(self, argument)
        if not isinstance(value, dict):
            return [value] * self.n_features_in_
        given = dict(zip(self._positions(value, argument), value.values(), strict=True))
        return [given.get(k) for k in range(self.n_features_in_)]


class DistributionRegressor(AdditiveQuantileRegressor):
    """The whole distribution of the response, as from `triqr.distribution`.

    Parameters
    ----------
    terms : {"auto", "additive"}
        By default the terms and their interactions are chosen.
    response_transform : {"auto", "log", "sqrt", "logit"} or None
        By default the scale is chosen.
    lam, shape, linear, categorical_features, weight_type, limits
        As in `AdditiveQuantileRegressor`.

    Attributes
    ----------
    distribution_ : triqr.Distribution

    Examples
    --------
    >>> import numpy as np
    >>> from triqr.sklearn import DistributionRegressor
    >>> X, noise = np.split(np.random.default_rng(0).normal(size=(3000, 2)), 2, axis=1)
    >>> model = DistributionRegressor().fit(X, 10 + X[:, 0] + noise[:, 0])
    >>> model.predict([[0]]).round(), model.predict_interval([[0]], 0.95).round()
    (array([10.]), array([[ 8., 12.]]))
    """

    quantile = 0.5

    def __init__(
        self,
        *,
        terms: str = "auto",
        lam: Any = None,
        shape: Any = None,
        linear: Any = (),
        categorical_features: Any = None,
        weight_type: WeightType = None,
        response_transform: Transform = "auto",
        limits: Any = None,
    ) -> None:
        self.terms, self.lam, self.shape, self.linear = terms, lam, shape, linear
        self.categorical_features, self.weight_type = categorical_features, weight_type
        self.response_transform, self.limits = response_transform, limits

    def _fit_formula(self, formula: str, table: pd.DataFrame, options: dict[str, Any]) -> None:
        self.distribution_ = distribution(formula, table, **options)

    def predict(self, X: Any) -> np.ndarray:
        """The median at `X` of shape (m, p), shape (m,)."""
        return self.predict_quantiles(X, self.quantile)

    def predict_quantiles(self, X: Any, quantiles: Any) -> np.ndarray:
        """Any quantiles at `X` of shape (m, p): shape (m,) for a number, or (m, k) for a list."""
        rows = self._new_rows(X)
        return self.distribution_.quantile(rows, quantiles, outside="extend")

    def predict_interval(self, X: Any, level: float = 0.9) -> np.ndarray:
        """The limits that hold a new response with the chance `level`, shape (m, 2)."""
        rows = self._new_rows(X)
        return self.distribution_.interval(rows, level, outside="extend").to_numpy()


class TriogramRegressor(_SmoothRegressor):
    """A penalized quantile surface in two features. Any others enter linearly.

    Parameters
    ----------
    quantile : float or list of float
        The quantile, between 0 and 1. A list gives a column of predictions for each.
    coordinates : pair
        The names or positions of the surface's features.
    lam, mesh, domain, shape, rescale, criterion, weight_type, estimator, limits
        As in `triqr.triogram`.
    response_transform : {"log", "sqrt", "logit", "auto"}, optional
        Its ``transform``.

    Attributes
    ----------
    fit_ : triqr.Fit

    Examples
    --------
    >>> import numpy as np
    >>> from triqr.sklearn import TriogramRegressor
    >>> X = np.random.default_rng(0).random((100, 2))
    >>> TriogramRegressor(lam=1).fit(X, X @ [2, 3]).predict([[0.5, 0.5]]).round(4)
    array([2.5])
    """

    def __init__(
        self,
        *,
        quantile: Any = 0.5,
        coordinates: Any = (0, 1),
        lam: Any = None,
        mesh: Any = "auto",
        domain: Any = None,
        shape: str | None = None,
        rescale: bool | None = None,
        criterion: Criterion = DEFAULT_CRITERION,
        weight_type: WeightType = None,
        estimator: Estimator = "exact",
        response_transform: Transform = None,
        limits: Any = None,
    ) -> None:
        self.response_transform, self.limits = response_transform, limits
        self.quantile, self.coordinates, self.lam, self.mesh = quantile, coordinates, lam, mesh
        self.domain, self.shape, self.rescale, self.criterion = domain, shape, rescale, criterion
        self.weight_type, self.estimator = weight_type, estimator

    def _terms(self, table: pd.DataFrame) -> tuple[str, dict[str, Any]]:
        pair = [table.columns[k] for k in self._positions(self.coordinates, "coordinates")]
        if len(pair) != 2:
            raise ValueError(f"coordinates must name two features; got {self.coordinates!r}.")
        context = {
            name: getattr(self, name) for name in ("lam", "mesh", "domain", "shape", "rescale")
        }
        arguments = [*map(spelt, pair), *(f"{name}={name}" for name in context)]
        others = [spelt(name) for name in table if name not in pair]
        return " + ".join([f"qss({', '.join(arguments)})", *others]), context


def _as_frame(X: Any) -> pd.DataFrame:
    return X.to_pandas() if hasattr(X, "to_pandas") else pd.DataFrame(X)


def _is_text(column: pd.Series) -> bool:
    return (
        column.dtype.kind == "O"
        and pd.to_numeric(column.dropna().astype(object), "coerce").isna().any()
    )


def _on_rows(name: str, values: Any, kept: np.ndarray) -> Any:
    """The `kept` values. They lose any index, since scikit-learn matches rows by position."""
    if values is None or values is False:
        return values
    if np.shape(values) != kept.shape:
        raise ValueError(f"{name} must have shape {kept.shape}, one value per row of X.")
    return pd.Series(values).iloc[kept].reset_index(drop=True)


def _as_quantile(quantile: Any) -> float:
    if np.ndim(quantile):
        raise ValueError(f"quantile must be one number between 0 and 1; got {quantile!r}.")
    return float(as_tau(quantile))
