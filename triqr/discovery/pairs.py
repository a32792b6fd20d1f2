"""Score tests of whether two columns interact, for all pairs at once."""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from triqr._core.arrays import Floats
from triqr.engine.posterior import Posterior
from triqr.engine.working import TINY

_MOST_TESTED = 30
"""How many pairs get the full test, after a rough one that ignores their overlap with other terms.
This is twice as many pairs as a chosen formula can hold."""
_RANK = 1e-8
"""A function is not tested if the model explains all but this share of its variance."""

PairOfColumns = tuple[int, int]


def p_values(
    fits: Sequence[Posterior],
    functions: Sequence[Floats],
    known: Collection[PairOfColumns],
) -> dict[PairOfColumns, float]:
    """The p-value of an interaction, for the most promising pairs that are not `known`.

    The `fits`, at some taus with the median first, lack those interactions. Each column has a few
    `functions`. A pair is tested on the product of each column's first function, and on all their
    products, with Bonferroni's correction. All fits have the median's weighting, so the part of a
    product that the model already explains is computed once.
    """
    median, bases = fits[0], [_orthonormal(of_column) for of_column in functions]
    pairs = [pair for pair in combinations(range(len(bases)), 2) if pair not in known]
    # Each fit's scores are scaled to have the same variances, which the weighting gives.
    scores = np.array(
        [f.loss.counts * f.loss.scores(f.residuals) / f.loss.level**0.5 for f in fits]
    )
    weighting = median.loss.weighting
    variances = weighting.weights * weighting.together
    if len(pairs) > _MOST_TESTED:
        rough = _rough_p_values(scores, variances, bases, pairs)
        pairs = [pairs[k] for k in np.argsort(rough, kind="stable")[:_MOST_TESTED]]
    by_pair = {}
    for j, k in pairs:
        products = (bases[j][:, :, None] * bases[k][:, None]).reshape(len(variances), -1)
        by_pair[j, k] = min(1.0, len(fits) * _p_value(median, fits, scores, products))
    return by_pair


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
    sums = np.array([(fit_scores * joined.T) @ joined for fit_scores in scores])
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
