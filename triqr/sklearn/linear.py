"""Linear quantile regression on a matrix."""

from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from triqr._core.checks import as_matrix, as_weights, check_choice
from triqr._core.choices import Estimator, Missing
from triqr._core.warning import warn
from triqr.estimators.fitter import Fitter
from triqr.model.model import LASSO, Block, Model
from triqr.sklearn.base import as_quantile
from triqr.solver.settings import Settings
from triqr.solver.solution import warn_unless_converged
from triqr.terms import Linear
from triqr.terms.gap import GapEffect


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
    missing : {"drop", "model"}
        Leave out a row with a gap, and predict NaN for it; or put the feature's mean there, and add
        a shrunk effect of the gap.

    Attributes
    ----------
    coef_ : ndarray of shape (p,)
    intercept_ : float
    gap_coef_ : ndarray of shape (p,)
        The effect of a gap in each feature.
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
    gap_coef_: np.ndarray
    _means: np.ndarray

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
        missing: Missing = "drop",
    ) -> None:
        self.missing = missing
        self.quantile, self.alpha, self.fit_intercept, self.tol = (
            quantile,
            alpha,
            fit_intercept,
            tol,
        )
        self.solver, self.solver_options, self.estimator = solver, solver_options, estimator

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to a dense or sparse `X` of shape (n, p) and `y` of shape (n,)."""
        tau = as_quantile(self.quantile)
        if not (isinstance(self.alpha, Real) and 0 <= self.alpha < np.inf):
            raise ValueError(f"alpha must be a finite number of at least 0; got {self.alpha!r}.")
        X, y = validate_data(
            self, X, y, accept_sparse="csr", y_numeric=True, ensure_all_finite="allow-nan"
        )
        check_choice("missing", self.missing, Missing)
        weights, lead = as_weights(sample_weight, len(y)), int(self.fit_intercept)
        X, gaps = _without_gaps(X)
        if self.missing != "model" and gaps.nnz:
            kept = np.diff(gaps.indptr) == 0
            X, y, weights, gaps = X[kept], y[kept], weights[kept], gaps[kept]
            if 2 * kept.sum() < len(kept):
                warn(f"Gaps leave {kept.sum():,} of {len(kept):,} rows. Pass missing='model'.")
        self._means = (weights @ X) / np.maximum(
            weights.sum() - weights @ gaps, np.finfo(float).tiny
        )
        X, gap_columns = X + gaps * self._means if gaps.nnz else X, np.unique(gaps.indices)
        stack = sparse.hstack if sparse.issparse(X) else np.hstack
        design = as_matrix("X", stack([np.ones((len(y), lead)), X]))
        columns = np.arange(design.shape[1])
        term = Linear(tuple(map(str, columns)), (columns >= lead) & (self.alpha > 0))
        block, settings = Block.linear(term, design), Settings(tol=self.tol)
        effects = [
            Block(f"gap {k}", f"gap {k}", GapEffect(), gaps[:, [k]].toarray()) for k in gap_columns
        ]
        model = Model([block, *effects], y.astype(np.float64), weights, settings)
        check_choice("estimator", self.estimator, Estimator)
        lams = {LASSO: 2 * self.alpha * weights.sum(), **{effect.group: None for effect in effects}}
        estimate = Fitter.of(model, self.estimator).fit(tau, lams)
        self.gap_coef_ = np.zeros(X.shape[1])
        self.gap_coef_[gap_columns] = np.ravel(estimate.coefs[1:])
        warn_unless_converged(estimate.solution)
        self.coef_ = estimate.coefs[0][lead:]
        self.intercept_ = float(estimate.coefs[0][:lead].sum())
        self.n_iter_ = estimate.solution.iterations
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The fitted quantile, shape (m,), for `X` of shape (m, p)."""
        check_is_fitted(self)
        X, gaps = _without_gaps(
            validate_data(self, X, accept_sparse="csr", reset=False, ensure_all_finite="allow-nan")
        )
        at_gaps = self._means * self.coef_ + self.gap_coef_
        at_gaps = at_gaps if self.missing == "model" else np.nan * at_gaps
        return X @ self.coef_ + gaps @ at_gaps + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags


def _without_gaps(X: Any) -> tuple[Any, sparse.csr_array]:
    """The features with zeros for their gaps, and a matrix with ones there."""
    if not np.isnan(X.data if sparse.issparse(X) else X).any():
        return X, sparse.csr_array(X.shape)
    filled, gaps = sparse.csr_array(X, copy=True), sparse.csr_array(X, copy=True)
    filled.data, gaps.data = np.nan_to_num(filled.data), 1.0 * np.isnan(gaps.data)
    gaps.eliminate_zeros()
    return filled, gaps
