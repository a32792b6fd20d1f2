"""The row-wise algebra of a Newton step, as fused kernels.

A point has five rows. The scores `A` lie `X` above their lower bound and `S` below their upper
one; the residual splits into a positive part `U`, which pairs with `S`, and a negative part `V`,
which pairs with `X`. A step has three rows: the changes of A, U and V.

Given wanted changes cs of ``S U`` and cx of ``X V``, Newton's equations reduce to::

    t = (r - U + V) - cs / S + cx / X          q = 1 / (U / S + V / X)
    X' diag(q) X db = X'(q t + A)              dA = q (t - X db)
    dU = (cs + U dA) / S                       dV = (cx - V dA) / X
"""

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.jit import kernel, routine

A, X, S, U, V = range(5)
DA, DU, DV = range(3)
CS, CX = range(2)


@kernel
def weigh(point: Floats, norms: Floats, softness: float, q: Floats) -> None:
    """Fill q. `softness` caps the rows whose weight would drown the others in rounding."""
    x, s, u, v = point[X], point[S], point[U], point[V]
    for i in range(len(q)):
        q[i] = 1.0 / (u[i] / s[i] + v[i] / x[i] + softness * norms[i] ** 2)


def aim_affine(point: Floats) -> Floats:
    """Aim every complementary product at zero."""
    aim = np.empty_like(point[:2])
    np.multiply(point[S], point[U], out=aim[CS])
    np.multiply(point[X], point[V], out=aim[CX])
    return np.negative(aim, out=aim)


def aim_of(point: Floats, step: Floats) -> Floats:
    """The wanted changes cs and cx for which `step` solves Newton's equations."""
    aim = np.empty_like(point[:2])
    np.subtract(point[S] * step[DU], point[U] * step[DA], out=aim[CS])
    np.add(point[X] * step[DV], point[V] * step[DA], out=aim[CX])
    return aim


@kernel
def aim_centre(step: Floats, target: float, aim: Floats) -> None:
    """Mehrotra's corrector: aim at `target`, less the second-order term of the affine step."""
    da, du, dv, cs, cx = step[DA], step[DU], step[DV], aim[CS], aim[CX]
    for i in range(len(da)):
        cs[i] += target + da[i] * du[i]
        cx[i] += target - da[i] * dv[i]


@kernel
def aim_box(
    point: Floats, step: Floats, dual: float, primal: float, target: float, aim: Floats
) -> None:
    """Gondzio's corrector: pull the products at a longer trial step into a box round `target`."""
    x, s, u, v = point[X], point[S], point[U], point[V]
    da, du, dv, cs, cx = step[DA], step[DU], step[DV], aim[CS], aim[CX]
    low, high = 0.5 * target, 2.0 * target
    for i in range(len(da)):
        product = (s[i] - dual * da[i]) * (u[i] + primal * du[i])
        cs[i] += max(min(max(product, low), high) - product, -high)
    for i in range(len(da)):
        product = (x[i] + dual * da[i]) * (v[i] + primal * dv[i])
        cx[i] += max(min(max(product, low), high) - product, -high)


@kernel
def right_side(point: Floats, r: Floats, q: Floats, aim: Floats, step: Floats) -> None:
    """Put ``q t + A`` in place of dA, and t in place of dU, until `complete` replaces them."""
    a, x, s, u, v = point[A], point[X], point[S], point[U], point[V]
    cs, cx, rhs, t = aim[CS], aim[CX], step[DA], step[DU]
    for i in range(len(q)):
        t[i] = r[i] - u[i] + v[i] - cs[i] / s[i] + cx[i] / x[i]
    for i in range(len(q)):
        rhs[i] = q[i] * t[i] + a[i]


@kernel
def complete(point: Floats, q: Floats, aim: Floats, step: Floats) -> tuple[float, float]:
    """Fill a step, and return its longest dual and primal lengths up to 2.

    On entry, ``step[DA]`` holds ``X db`` and ``step[DU]`` holds t. If q is empty, ``step[DA]``
    already holds dA. The maxima are taken on the floats' bits, since only a maximum of integers
    is vectorized, and positive floats are ordered like their bits.
    """
    x, s, u, v = point[X], point[S], point[U], point[V]
    da, du, dv, cs, cx = step[DA], step[DU], step[DV], aim[CS], aim[CX]
    dual = primal = _bits(0.5)
    for i in range(len(q)):
        da[i] = q[i] * (du[i] - da[i])
    for i in range(len(da)):
        inverse = 1.0 / s[i]
        du[i] = (cs[i] + u[i] * da[i]) * inverse
        dual = max(dual, _bits(da[i] * inverse))
        primal = max(primal, _bits(-du[i] / u[i]))
    for i in range(len(da)):
        inverse = 1.0 / x[i]
        dv[i] = (cx[i] - v[i] * da[i]) * inverse
        dual = max(dual, _bits(-da[i] * inverse))
        primal = max(primal, _bits(-dv[i] / v[i]))
    return 1.0 / np.int64(dual).view(np.float64), 1.0 / np.int64(primal).view(np.float64)


@routine
def _bits(value: float) -> np.int64:
    return np.float64(value).view(np.int64)


@kernel
def gap_after(point: Floats, step: Floats, dual: float, primal: float) -> float:
    """The sum of the complementary products after a step."""
    x, s, u, v = point[X], point[S], point[U], point[V]
    da, du, dv = step[DA], step[DU], step[DV]
    total = 0.0
    for i in range(len(da)):
        total += (s[i] - dual * da[i]) * (u[i] + primal * du[i])
        total += (x[i] + dual * da[i]) * (v[i] + primal * dv[i])
    return total


@kernel
def advance(point: Floats, step: Floats, dual: float, primal: float) -> None:
    """Take a step."""
    a, x, s, u, v = point[A], point[X], point[S], point[U], point[V]
    da, du, dv = step[DA], step[DU], step[DV]
    for i in range(len(da)):
        a[i] += dual * da[i]
        x[i] += dual * da[i]
        s[i] -= dual * da[i]
    for i in range(len(da)):
        u[i] += primal * du[i]
        v[i] += primal * dv[i]
