"""Score tests of whether two columns interact, for all pairs at once."""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from triqr._core.arrays import Floats
from triqr.engine.posterior import Posterior
from triqr.engine.working import TINY

_MOST_TESTED = 30
"""The pairs that get the exact test, after one that ignores their overlap with other terms. That is
twice as many as a formula can hold."""
_RANK = 1e-8
"""A function of which the model leaves less than this share of the variance is not tested."""

PairOfColumns = tuple[int, int]


def p_values(
    fits: Sequence[Posterior],
    functions: Sequence[Floats],
    known: Collection[PairOfColumns],
) -> dict[PairOfColumns, float]:
    """The p-value of an interaction, for the most promising pairs that are not `known`.

    The `fits`, at some taus, lack those interactions. Each column has a few `functions`. A pair is
    tested on the product of its first two, and on all products, with Bonferroni's correction. The
    fits share the weighting of the first, so what that absorbs of a product serves for all.
    """
    median, bases = fits[0], [_orthonormal(own) for own in functions]
    pairs = [pair for pair in combinations(range(len(bases)), 2) if pair not in known]
    # Scaled so that all have the variances of the weighting.
    scores = np.array(
        [f.loss.counts * f.loss.scores(f.residuals) / f.loss.level**0.5 for f in fits]
    )
    weighting = median.loss.weighting
    variances = weighting.weights * weighting.together
    if len(pairs) > _MOST_TESTED:
        rough = _rough_p_values(scores, variances, bases, pairs)
        pairs = [pairs[k] for k in np.argsort(rough, kind="stable")[:_MOST_TESTED]]
    found = {}
    for j, k in pairs:
        products = (bases[j][:, :, None] * bases[k][:, None]).reshape(len(variances), -1)
        found[j, k] = min(1.0, len(fits) * _p_value(median, fits, scores, products))
    return found


def _orthonormal(functions: Floats) -> Floats:
    basis, triangle = np.linalg.qr(functions - functions.mean(axis=0))
    return basis[:, triangle.diagonal() ** 2 > _RANK * len(basis)]


def _p_value(
    median: Posterior, fits: Sequence[Posterior], scores: Floats, products: Floats
) -> float:
    """The least p-value, over the fits, of their scores against the `products`."""
    loss, rows, weighting = (
        median.loss,
        median.working.design.observed.matrix,
        median.loss.weighting,
    )
    if not products.shape[1]:
        return 1.0
    variances = weighting.weights * weighting.together
    solve = median.working.factorize(loss, median.precisions).solve
    basis = products - rows @ solve(rows.T @ (loss.information[:, None] * products))
    basis /= np.sqrt(variances @ products**2) + TINY
    independent = (variances * basis.T) @ basis
    covariances = [independent] * len(fits)
    if noise := loss.correlation:
        shared = noise.shared_covariance(np.sqrt(weighting.weights * loss.counts)[:, None] * basis)
        shares = [(f.effects.level - 1) / (median.effects.level - 1 + TINY) for f in fits]
        covariances = [
            independent + min(s, 1) * (shared + (noise.nugget - 1) * independent) for s in shares
        ]
    least = 1.0
    for count in (orders := {1, basis.shape[1]}):
        values, directions = np.linalg.eigh(np.array(covariances)[:, :count, :count])
        sums = np.einsum("fi,fij->fj", scores @ basis[:, :count], directions)
        squares = np.sum(sums**2 / np.where(values > _RANK, values, np.inf), axis=1)
        ranks = np.count_nonzero(values > _RANK, axis=1)
        least = min(least, len(orders) * chdtrc(ranks, squares).min(where=ranks > 0, initial=1.0))
    return float(least)


def _rough_p_values(
    scores: Floats, variances: Floats, bases: list[Floats], pairs: list[PairOfColumns]
) -> Floats:
    """Quick p-values that take the products as uncorrelated, with each other and the model."""
    joined, ends = np.hstack(bases), np.cumsum([0, *(basis.shape[1] for basis in bases)])
    sums = np.array([(own * joined.T) @ joined for own in scores])
    squares = sums**2 / ((variances * joined.T**2) @ joined**2 + TINY)
    parts = (squares[:, ends[j] : ends[j + 1], ends[k] : ends[k + 1]] for j, k in pairs)
    return np.array(
        [
            min(chdtrc(1, p[:, 0, 0].max()), chdtrc(p[0].size, p.sum(axis=(1, 2)).max()))
            if p.size
            else 1
            for p in parts
        ]
    )
