"""Estimators that follow scikit-learn's conventions. They need the extra ``sklearn``."""

try:
    from sklearn.utils.validation import validate_data as _validate_data  # noqa: F401
except ImportError as error:
    raise ImportError("triqr.sklearn needs scikit-learn 1.6 or later: install it.") from error

from triqr.sklearn.linear import QuantileRegressor
from triqr.sklearn.smooth import AdditiveQuantileRegressor, DistributionRegressor, TriogramRegressor

__all__ = [
    "AdditiveQuantileRegressor",
    "DistributionRegressor",
    "QuantileRegressor",
    "TriogramRegressor",
]
