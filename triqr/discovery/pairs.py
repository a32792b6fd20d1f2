"""Score tests of whether two columns interact, for all pairs at once."""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from triqr._core.arrays import Floats
from triqr.engine.posterior import Posterior

_MOST_TESTED = 60
"""The pairs that get the exact test, after one that ignores their overlap with other terms."""
_RANK = 1e-8
"""A function of which the model leaves less than this share of the variance is not tested."""

PairOfColumns = tuple[int, int]


def p_values(
    fits: Sequence[Posterior], functions: Sequence[Floats], known: Collection[PairOfColumns]
) -> dict[PairOfColumns, float]:
    """The p-value of an interaction, for the most promising pairs that are not `known`.

    The `fits`, at some taus, lack those interactions. Each column has a few `functions`. A pair is
    tested on the product of its first two, and on all products, with Bonferroni's correction.
    """
    bases = [_orthonormal(own) for own in functions]
    pairs = [pair for pair in combinations(range(len(bases)), 2) if pair not in known]
    if len(pairs) > _MOST_TESTED:
        rough = np.min([_rough_p_values(fit, bases, pairs) for fit in fits], axis=0)
        pairs = [pairs[k] for k in np.argsort(rough, kind="stable")[:_MOST_TESTED]]
    found = dict.fromkeys(pairs, 1.0)
    for fit in fits:
        fit.working.factorize(fit.loss.information, fit.precisions)
        scores = fit.loss.derivatives(fit.fitted).scores
        for j, k in pairs:
            products = (bases[j][:, :, None] * bases[k][:, None]).reshape(len(scores), -1)
            found[j, k] = min(found[j, k], len(fits) * _p_value(fit, scores, products))
    return found


def _orthonormal(functions: Floats) -> Floats:
    basis, triangle = np.linalg.qr(functions - functions.mean(axis=0))
    return basis[:, triangle.diagonal() ** 2 > _RANK * len(basis)]


def _p_value(fit: Posterior, scores: Floats, products: Floats) -> float:
    """Test the scores against `products`. The fit's normal equations must be factored."""
    loss, rows = fit.loss, fit.working.design.observed.matrix
    if not products.shape[1]:
        return 1.0
    sizes = np.sqrt((loss.information * loss.together) @ products**2) + np.finfo(float).tiny
    absorbed = fit.working.normal.solve(rows.T @ (loss.information[:, None] * products))
    basis = (products - rows @ absorbed) / sizes
    covariance = (loss.information * loss.together * basis.T) @ basis
    if noise := loss.correlation:
        weighted = (loss.counts * np.sqrt(loss.precision))[:, None] * basis
        covariance = noise.nugget * covariance + weighted.T @ noise.shared(weighted)
    sums, least = (loss.counts * scores) @ basis, 1.0
    for count in (orders := {1, len(sums)}):
        variances, directions = np.linalg.eigh(covariance[:count, :count])
        if (kept := variances > _RANK).any():
            square = np.sum((sums[:count] @ directions[:, kept]) ** 2 / variances[kept])
            least = min(least, len(orders) * float(chdtrc(kept.sum(), square)))
    return least


def _rough_p_values(fit: Posterior, bases: list[Floats], pairs: list[PairOfColumns]) -> Floats:
    """Quick p-values that take the products as uncorrelated, with each other and the model."""
    loss, joined = fit.loss, np.hstack(bases)
    sums = (loss.counts * loss.derivatives(fit.fitted).scores * joined.T) @ joined
    variances = (loss.information * loss.together * joined.T**2) @ joined**2
    squares, ends = (
        sums**2 / (variances + np.finfo(float).tiny),
        np.cumsum([0, *(b.shape[1] for b in bases)]),
    )
    parts = (squares[ends[j] : ends[j + 1], ends[k] : ends[k + 1]] for j, k in pairs)
    return np.array(
        [min(chdtrc(1, p.flat[0]), chdtrc(p.size, p.sum())) if p.size else 1 for p in parts]
    )
