"""Powell's censored quantile regression."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from triqr._core import checks
from triqr._core.arrays import Flags, Floats, Matrix
from triqr._core.checks import check_choice
from triqr.linalg import rank
from triqr.linalg.design import Design
from triqr.model.model import Model
from triqr.nonlinear.censoring import PowellObjective
from triqr.nonlinear.loss import CheckLoss
from triqr.nonlinear.result import NonlinearResult
from triqr.nonlinear.search import MOST_ITERATIONS, TOLERANCE, Descent, search
from triqr.solver.solution import Solution, Status


def censored(
    X: Any, y: Any, limit: Any, side: str, *, tau: float = 0.5, weights: Any = None
) -> NonlinearResult:
    """Minimize ``sum(weights * rho_tau(y - fitted))`` for a censored response, without warning.

    The objective is not convex. The result is the best of several local minima, and is the same
    on every run. An optimal status certifies it as a local minimum only.

    Parameters
    ----------
    X : dense or sparse matrix of shape (n, p)
    y : array of shape (n,)
        Equal to `limit` where it is censored.
    limit : float or array of shape (n,)
        Known for every row, censored or not. Infinite for a row that cannot be censored.
    side : {"left", "right"}
        The fitted values are ``max(limit, X b)`` for left and ``min(limit, X b)`` for right.
    tau : float
    weights : array of shape (n,), optional

    Returns
    -------
    NonlinearResult
        Its Jacobian is X, with zero rows where the fit is at its limit. It is not `identified`
        if the other rows are too few to determine the coefficients.

    Examples
    --------
    >>> X = np.column_stack([np.ones(6), np.arange(6)])
    >>> censored(X, [0, 0, 0, 1, 3, 5], 0, "left").solution.coef.round(6)
    array([-5.,  2.])
    """
    check_choice("side", side, ("left", "right"))
    matrix = checks.as_matrix("X", X)
    rows, width = matrix.shape
    if rows == 0 or width == 0:
        raise ValueError(f"X needs at least one row and one column; got shape {matrix.shape}.")
    y, limit = checks.as_vector("y", y, rows), _as_limit(limit, rows)
    loss = CheckLoss.of(tau, weights, rows)
    _check_censoring(y, limit, side, loss.weights)
    sign = 1.0 if side == "left" else -1.0
    mirrored = loss if side == "left" else CheckLoss(1 - loss.tau, loss.weights)
    problem = PowellObjective(Design(matrix), sign * y, sign * limit, mirrored)
    with np.errstate(all="ignore"):
        return _result(problem, search(problem), sign)


def _as_limit(values: Any, rows: int) -> Floats:
    limit = checks.as_floats("limit", values)
    if limit.shape not in ((), (rows,)):
        raise ValueError(f"limit must be a number or have shape ({rows},); got {limit.shape}.")
    limit = np.broadcast_to(limit, rows)
    if np.isnan(limit).any():
        raise ValueError(
            f"limit has NaN in row {np.argmax(np.isnan(limit))}. If only the censored rows' "
            "limits are known, use rq with Surv(time, event). For a row that could not have been "
            "censored, use -inf (left) or inf (right)."
        )
    return limit


def _check_censoring(y: Floats, limit: Floats, side: str, weights: Floats) -> None:
    beyond = np.flatnonzero(y < limit if side == "left" else y > limit)
    if len(beyond):
        row, where = beyond[0], "below" if side == "left" else "above"
        raise ValueError(
            f"y lies {where} its {side} limit in row {row} ({y[row]} against {limit[row]}; "
            f"{len(beyond)} in all). Record a censored value as its limit, on the same scale, "
            "and check the side."
        )
    if not weights[y != limit].any():
        raise ValueError(
            "Every observation is censored, so the data say nothing of the coefficients. "
            "Check that the limit is not the response itself."
        )


def _result(problem: PowellObjective, descent: Descent, sign: float) -> NonlinearResult:
    """Describe a minimum, undoing the reflection that made the censoring left."""
    free = problem.free(descent.coef)
    stopped = Status.ITERATION_LIMIT if descent.iterations == MOST_ITERATIONS else Status.STALLED
    solution = Solution(
        coef=sign * descent.coef,
        residuals=sign * problem.residuals(descent.coef),
        dual=sign * descent.majorant.dual,
        objective=descent.objective,
        gap=descent.gap,
        iterations=descent.iterations,
        status=Status.OPTIMAL if descent.gap <= TOLERANCE else stopped,
        method="powell",
        redundant=_undetermined(problem.design, free & (problem.loss.weights > 0)),
    )
    jacobian = _only_rows(problem.design.matrix, free)
    return NonlinearResult(solution, jacobian, np.zeros(len(descent.coef), dtype=bool))


def _only_rows(matrix: Matrix, rows: Flags) -> Matrix:
    return sparse.diags_array(rows.astype(float), format="csr") @ matrix


def _undetermined(design: Design, rows: Flags) -> tuple[int, ...]:
    """The columns that are combinations of the others on some rows."""
    if not rows.any():
        return tuple(range(design.shape[1]))
    return rank.reduce(design.take(np.flatnonzero(rows))).redundant


class Censoring(NamedTuple):
    """The limit of each row, and the side on which it censors."""

    limit: Floats
    side: str

    def minimize(self, model: Model, tau: float, y: Floats, weights: Floats) -> NonlinearResult:
        """Fit a response."""
        return censored(model.blocks[0].values, y, self.limit, self.side, tau=tau, weights=weights)
