"""The public entry to the solver."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from triqr._core import checks
from triqr._core.arrays import Floats
from triqr._core.choices import Backend, Method
from triqr.solver.batch import solve_each
from triqr.solver.driver import solve_problem
from triqr.solver.problem import as_problem
from triqr.solver.settings import Settings
from triqr.solver.solution import Solution, warn_unless_converged


def solve(
    X: Any,
    y: Any,
    *,
    tau: ArrayLike = 0.5,
    weights: ArrayLike | None = None,
    constraints: tuple[Any, Any] | None = None,
    method: Method = "auto",
    tol: float = 1e-7,
    max_iter: int | None = None,
    correctors: int | None = None,
    backend: Backend = "auto",
) -> Solution:
    """Minimize ``sum(w * rho_tau(y - X @ b))`` subject to ``R @ b >= r``.

    Parameters
    ----------
    X : array or scipy sparse matrix of shape (n, p)
        The design. No intercept is added. A Dask array is fitted without being gathered; the
        `residuals` are then a Dask array, and `dual` is empty.
    y : array of shape (n,) or (n, k)
        The response, or k responses that are each fitted on `X`.
    tau : float or array of shape (n,)
        The quantile, strictly between 0 and 1.
    weights : array of shape (n,), optional
        Non-negative. An integer weight equals that many copies of the row.
    constraints : (R, r), optional
        Shapes (c, p) and (c,).
    method : {"auto", "interior", "preprocess", "simplex", "admm"}
        ``"auto"`` is the interior point method, with preprocessing on long, thin problems; for
        several responses on a small dense design it is the simplex method. ``"simplex"`` returns an
        exact vertex and its `basis`, and works on a dense copy of `X`. ``"admm"`` factors once and
        then takes many cheap steps: it suits a loose `tol`.
    tol : float
        The relative duality gap that counts as converged.
    max_iter : int, optional
        The most iterations, or pivots. Each method has a generous default.
    correctors : int, optional
        The most centrality corrections per iteration; 0 is Mehrotra's plain method. By default it
        follows from the cost of a factorization.
    backend : {"auto", "cvxopt", "scikit-sparse"}
        Whose CHOLMOD factors a sparse design. ``"auto"`` takes the ordering and supernodes from
        cvxopt's, and does large factorizations with threaded kernels of its own.

    Returns
    -------
    Solution

    Warns
    -----
    ConvergenceWarning
        If the result is not certified. The message says how far off it may be.

    Examples
    --------
    >>> import numpy as np, triqr
    >>> X = np.column_stack([np.ones(5), np.arange(5)])
    >>> triqr.solve(X, [1, 3, 5, 7, 100]).coef.round(4)
    array([1., 2.])
    """
    settings = Settings(method, tol, max_iter, correctors, backend)
    if checks.is_lazy(X):
        from triqr.streaming.partitions import solve_arrays

        return solve_arrays(X, y, tau, weights, constraints, settings)
    y = checks.as_floats("y", y)
    if y.ndim == 2:
        matrix = checks.as_matrix("X", X)
        _check_responses(y, matrix.shape[0])
        problem = as_problem(matrix, y[:, 0], tau, weights, constraints)
        solution = solve_each(problem, y, settings)
    else:
        problem = as_problem(X, y, tau, weights, constraints)
        solution = solve_problem(problem, settings)
    solution = without_inequalities(solution, problem.design.observations)
    warn_unless_converged(solution)
    return solution


def _check_responses(responses: Floats, rows: int) -> None:
    if len(responses) != rows or responses.shape[1] == 0:
        raise ValueError(
            f"y must have {rows} rows, like X, and at least one column, one per response; "
            f"got shape {responses.shape}."
        )
    checks.check_finite("y", responses)


def without_inequalities(solution: Solution, rows: int) -> Solution:
    """Keep the first `rows` residuals and scores, and report the other scores as multipliers."""
    return replace(
        solution,
        residuals=solution.residuals[:rows],
        dual=solution.dual[:rows],
        multipliers=solution.dual[rows:],
    )
