"""Independent answers for the tests: linear programs solved by HiGHS."""

from math import factorial, perm

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import linprog
from scipy.spatial import Delaunay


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
    for method in ("highs-ds", "highs-ipm"):
        problem = {"A_eq": equalities, "b_eq": y, "bounds": bounds, **inequalities}
        if (result := linprog(cost, method=method, options=tight, **problem)).status == 0:
            break
    assert result.status == 0, result.message
    return result.fun


def curve_rows(x, order=1, shape=""):
    """The basis, penalty and shape rows of a curve with a knot at every distinct x."""
    knots, index = np.unique(x, return_inverse=True)
    identity = np.eye(len(knots))
    rises = np.diff(identity, axis=0)
    bends = np.diff(rises / np.diff(knots)[:, None], axis=0)
    rows = {"increasing": rises, "decreasing": -rises, "convex": bends, "concave": -bends}
    shaped = [identity[:0], *(rows[word] for word in shape.split("+") if word)]
    return identity[index], bends if order else rises, np.vstack(shaped)


def hinge_rows(x, order=1, shape=""):
    """Like `curve_rows`, in a level, a slope and kinks, which stay well posed as knots close up."""
    if not order:
        return curve_rows(x, 0, shape)
    knots = np.unique(x)
    basis = np.c_[np.ones(len(x)), np.maximum(np.subtract.outer(x, knots[:-1]), 0)]
    identity = np.eye(len(knots))
    slopes, kinks = np.cumsum(identity[1:], axis=0), identity[2:]
    rows = {"increasing": slopes, "decreasing": -slopes, "convex": kinks, "concave": -kinks}
    return basis, kinks, np.vstack([identity[:0], *(rows[w] for w in shape.split("+") if w)])


def spline_rows(x, order):
    """The same for a spline in truncated powers, with a knot at every inner x."""
    x = np.asarray(x, float)
    powers = np.maximum(np.subtract.outer(x, np.unique(x)[1:-1]), 0) ** order / factorial(order)
    identity = np.eye(order + 1 + powers.shape[1])
    return np.c_[np.vander(x, order + 1), powers], identity[order + 1 :], identity[:0]


def periodic_rows(x, period, order=1):
    """A spline over one period, whose derivatives are made to meet by pairs of inequalities."""
    x = (np.asarray(x, float) % period).round(12)
    knots, degrees = np.unique(x), range(order + 1)

    def derivative(at, k):
        power = np.array([perm(d, k) * at ** max(d - k, 0) for d in degrees]).T
        beyond = np.subtract.outer(at, knots)
        return np.c_[power, (beyond >= 0) * beyond ** (order - k) / factorial(order - k)]

    seam = np.vstack([np.diff(derivative(np.array([0.0, period]), k), axis=0) for k in degrees])
    seam[-1, order + 1 :] = 1
    return derivative(x, 0), np.eye(seam.shape[1])[order + 1 :], np.vstack([seam, -seam])


def times(w, rows):
    """The rows of a varying coefficient."""
    return np.asarray(w)[:, None] * rows[0], *rows[1:]


def level_rows(g):
    """The rows of a penalized intercept per level."""
    levels, index = np.unique(g, return_inverse=True)
    return np.eye(len(levels))[index], np.eye(len(levels)), np.zeros((0, len(levels)))


def surface_rows(points, shape=""):
    """The same for the Delaunay triangulation by Qhull, from each triangle's gradient."""
    vertices, index = np.unique(points, axis=0, return_inverse=True)
    mesh, count = Delaunay(vertices), len(vertices)
    gradients = np.zeros((len(mesh.simplices), 2, count))
    for gradient, corners in zip(gradients, mesh.simplices, strict=True):
        gradient[:, corners] = np.linalg.inv(np.c_[vertices[corners], np.ones(3)])[:2]
    jumps = []
    for own, side in np.argwhere(mesh.neighbors > np.arange(len(gradients))[:, None]):
        a, b = vertices[np.delete(mesh.simplices[own], side)]
        normal = np.array([b[1] - a[1], a[0] - b[0]])
        normal *= np.sign(normal @ (a - vertices[mesh.simplices[own, side]]))
        jumps.append(normal @ (gradients[mesh.neighbors[own, side]] - gradients[own]))
    jumps = np.reshape(jumps, (-1, count))
    return (
        np.eye(count)[index.ravel()],
        jumps,
        {"convex": jumps, "concave": -jumps, "": jumps[:0]}[shape],
    )


def penalized(y, linear, smooths, tau=0.5, weights=None):
    """The optimal objective for linear columns and pairs of a lambda and a smooth term's rows."""
    weights = np.ones(len(y)) if weights is None else weights
    none = np.zeros((0, linear.shape[1]))
    penalty = block_diag(none, *(rows[1] for _, rows in smooths))
    shapes = block_diag(none, *(rows[2] for _, rows in smooths))
    X = np.vstack([np.hstack([linear, *(rows[0] for _, rows in smooths)]), penalty])
    lams = [np.full(len(rows[1]), lam) for lam, rows in smooths]
    taus = np.r_[np.full(len(y), tau), np.full(len(penalty), 0.5)]
    response = np.r_[y, np.zeros(len(penalty))]
    return highs(
        X, response, taus, np.concatenate([weights, *lams]), (shapes, np.zeros(len(shapes)))
    )
