"""The estimators that write a formula of smooth terms."""

from typing import Any

import numpy as np
import pandas as pd

from triqr._core.checks import check_choice
from triqr._core.choices import (
    DEFAULT_CRITERION,
    Criterion,
    Estimator,
    Missing,
    Transform,
    WeightType,
)
from triqr._core.quoting import spelt
from triqr.api.distribution import distribution
from triqr.sklearn.base import FormulaRegressor, as_frame


class AdditiveQuantileRegressor(FormulaRegressor):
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
    criterion, weight_type, estimator, limits, missing
        As in `triqr.rqss`. By default gaps in the features, and new levels, are modelled.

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
        missing: Missing = "model",
    ) -> None:
        self.missing = missing
        self.terms, self.categorical_features = terms, categorical_features
        self.response_transform, self.limits = response_transform, limits
        self.quantile, self.lam, self.shape = quantile, lam, shape
        self.linear, self.criterion, self.weight_type = linear, criterion, weight_type
        self.estimator = estimator

    def _factors(self, X: Any) -> list[int]:
        named = () if self.categorical_features is None else self.categorical_features
        positions = set(self._positions(named, "categorical_features") if len(named) else ())
        for k, (_, column) in enumerate(as_frame(X).items() if hasattr(X, "columns") else ()):
            if _is_text(column) or (self.terms == "auto" and column.dtype == "category"):
                positions.add(k)
        return sorted(positions)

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
    lam, shape, linear, categorical_features, weight_type, limits, missing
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
        missing: Missing = "model",
    ) -> None:
        self.missing = missing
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


class TriogramRegressor(FormulaRegressor):
    """A penalized quantile surface in two features. Any others enter linearly.

    Parameters
    ----------
    quantile : float or list of float
        The quantile, between 0 and 1. A list gives a column of predictions for each.
    coordinates : pair
        The names or positions of the surface's features.
    lam, mesh, domain, shape, rescale, anisotropy, criterion, weight_type, estimator, limits
        As in `triqr.triogram`.
    response_transform : {"log", "sqrt", "logit", "auto"}, optional
        Its ``transform``.
    missing : {"drop", "model"}
        As in `triqr.rqss`.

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
        anisotropy: Any = None,
        criterion: Criterion = DEFAULT_CRITERION,
        weight_type: WeightType = None,
        estimator: Estimator = "exact",
        response_transform: Transform = None,
        limits: Any = None,
        missing: Missing = "drop",
    ) -> None:
        self.missing = missing
        self.response_transform, self.limits = response_transform, limits
        self.quantile, self.coordinates, self.lam, self.mesh = quantile, coordinates, lam, mesh
        self.domain, self.shape, self.rescale, self.criterion = domain, shape, rescale, criterion
        self.weight_type, self.estimator, self.anisotropy = weight_type, estimator, anisotropy

    def _terms(self, table: pd.DataFrame) -> tuple[str, dict[str, Any]]:
        pair = [table.columns[k] for k in self._positions(self.coordinates, "coordinates")]
        if len(pair) != 2:
            raise ValueError(f"coordinates must name two features; got {self.coordinates!r}.")
        options = "lam", "mesh", "domain", "shape", "rescale", "anisotropy"
        context = {name: getattr(self, name) for name in options}
        arguments = [*map(spelt, pair), *(f"{name}={name}" for name in context)]
        others = [spelt(name) for name in table if name not in pair]
        return " + ".join([f"qss({', '.join(arguments)})", *others]), context


def _is_text(column: pd.Series) -> bool:
    return (
        column.dtype.kind == "O"
        and pd.to_numeric(column.dropna().astype(object), "coerce").isna().any()
    )
