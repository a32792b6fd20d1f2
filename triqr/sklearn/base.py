"""From scikit-learn's features to a table that a formula can read."""

import re
from keyword import iskeyword
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import d2_pinball_score
from sklearn.utils.validation import check_is_fitted, validate_data

from triqr._core.checks import as_tau, as_weights
from triqr._core.choices import Criterion, Estimator, Missing, Transform, WeightType
from triqr.api.additive import rqss


class FormulaRegressor(RegressorMixin, BaseEstimator):
    """An estimator that writes a formula in its features and hands it to `rqss`."""

    quantile: Any
    criterion: Criterion
    weight_type: WeightType
    estimator: Estimator
    response_transform: Transform
    limits: Any
    missing: Missing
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
            self,
            numbers,
            y,
            dtype=np.float64,
            y_numeric=True,
            ensure_min_samples=2,
            ensure_all_finite="allow-nan",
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
            "missing": self.missing,
            "context": context,
            "n_jobs": 1,
        }
        self._fit_formula(f"{response} ~ {terms}", table, links | options)
        return self

    def _fit_formula(self, formula: str, table: pd.DataFrame, options: dict[str, Any]) -> None:
        tau = list(self.quantile) if np.ndim(self.quantile) else as_quantile(self.quantile)
        options |= {"estimator": self.estimator, "criterion": self.criterion}
        options["noncrossing"] = "sort" if np.ndim(tau) else None
        self.fit_ = rqss(formula, table, tau=tau, **options)

    def predict(self, X: Any) -> np.ndarray:
        """The quantiles at `X` of shape (m, p), also beyond the data: shape (m,), or (m, k)."""
        rows = self._new_rows(X)
        return self.fit_.predict(rows, outside="extend")

    def _new_rows(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        numbers = validate_data(
            self,
            self._without_factors(X),
            dtype=np.float64,
            reset=False,
            ensure_all_finite="allow-nan",
        )
        return self._table(numbers, X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R squared; for several quantiles, the mean share of a constant's check loss removed."""
        if not np.ndim(self.quantile):
            return float(super().score(X, y, sample_weight))
        pairs = zip(self.quantile, self.predict(X).T, strict=True)
        shares = [
            d2_pinball_score(y, predicted, sample_weight=sample_weight, alpha=t)
            for t, predicted in pairs
        ]
        return float(np.mean(shares))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _without_factors(self, X: Any) -> Any:
        """`X` with zeros in place of its factors, so that scikit-learn can check the rest."""
        if not self.categorical_:
            return X
        table = as_frame(X).copy()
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
            table[names[k]] = pd.Categorical(as_frame(given).iloc[:, k])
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


def as_frame(X: Any) -> pd.DataFrame:
    """The features as a pandas table."""
    return X.to_pandas() if hasattr(X, "to_pandas") else pd.DataFrame(X)


def _on_rows(name: str, values: Any, kept: np.ndarray) -> Any:
    """The `kept` values. They lose any index, since scikit-learn matches rows by position."""
    if values is None or values is False:
        return values
    if np.shape(values) != kept.shape:
        raise ValueError(f"{name} must have shape {kept.shape}, one value per row of X.")
    return pd.Series(values).iloc[kept].reset_index(drop=True)


def as_quantile(quantile: Any) -> float:
    """The argument `quantile`, which must be one tau."""
    if np.ndim(quantile):
        raise ValueError(f"quantile must be one number between 0 and 1; got {quantile!r}.")
    return float(as_tau(quantile))
