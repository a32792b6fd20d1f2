"""Independent answers for the tests: linear programs solved by HiGHS."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def check_loss(residuals, tau, weights=1.0):
    return float(np.sum(weights * residuals * (tau - (residuals < 0))))


def highs(X, y, tau=0.5, weights=None, constraints=None):
    """The optimal objective of a weighted quantile regression under R b >= r."""
    n, p = X.shape
    weights = np.ones(n) if weights is None else weights
    cost = np.concatenate([np.zeros(p), weights * tau, weights * (1 - tau)])
    equalities = sparse.hstack([sparse.csr_array(X), sparse.eye_array(n), -sparse.eye_array(n)])
    inequalities = {}
    if constraints is not None and constraints[0].shape[0]:
        R, r = constraints
        padded = sparse.hstack([-sparse.csr_array(R), sparse.csr_array((R.shape[0], 2 * n))])
        inequalities = {"A_ub": padded, "b_ub": -np.asarray(r, dtype=float)}
    bounds = [(None, None)] * p + [(0, None)] * (2 * n)
    tight = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    result = linprog(cost, A_eq=equalities, b_eq=y, bounds=bounds, options=tight, **inequalities)
    assert result.status == 0, result.message
    return result.fun
