"""Tests of linear coefficients and of smooth terms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from ..estimation.estimate import Estimate
from ..estimation.fitting import fit
from ..estimation.freedom import freedom
from ..estimation.model import Block, Model, scatter
from ..solver.arrays import Floats, Indices, densify
from ..terms import Curve, Shape, Surface
from .sandwich import Sandwich
from .working import Working


class TestResult(NamedTuple):
    """A statistic, its degrees of freedom, and the chance of one as large under the hypothesis."""

    statistic: float
    df: int
    p_value: float


def wald(values: Floats, covariance: Floats, residual_df: float) -> TestResult:
    """The F test that `values` are all zero."""
    square, df = _quadratic_form(values, covariance, np.sqrt(covariance.diagonal()))
    return TestResult(square / df, df, float(fdtrc(df, residual_df, square / df)))


def equal_slopes(
    sandwiches: Sequence[Sandwich], columns: Indices, residual_df: float
) -> TestResult:
    """The test that some coefficients of one linear model are the same at each tau."""
    taus = np.array([sandwich.working.estimate.tau for sandwich in sandwiches])
    influence = np.hstack([s.meat_root @ s.solve(s.working.contrasts(columns)) for s in sandwiches])
    deviations = np.sqrt(taus * (1 - taus))
    correlation = (np.minimum.outer(taus, taus) - np.outer(taus, taus)) / np.outer(
        deviations, deviations
    )
    covariance = influence.T @ influence * np.kron(correlation, np.ones((len(columns),) * 2))
    steps = np.kron(np.diff(np.eye(len(taus)), axis=0), np.eye(len(columns)))
    values = np.concatenate([s.working.estimate.coefs[0][columns] for s in sandwiches])
    return wald(steps @ values, steps @ covariance @ steps.T, residual_df)


def smooth_term(model: Model, estimate: Estimate, index: int) -> TestResult:
    """The rank score test that the block `index` is constant.

    The scores of the fit without it are compared with a small fixed basis, so the test does not
    depend on the knots or the lambda that the term chose.
    """
    block, tau, counts = model.blocks[index], estimate.tau, model.frequencies
    level = Block(block.label, block.group, Curve(np.zeros(2), 0), block.values[:, :1], block.rows)
    blocks = [level if other is block else other for other in model.blocks]
    restricted = replace(model, blocks=blocks, shared={})
    found = fit(restricted, tau, estimate.lams)
    working = Working(restricted, found, freedom(restricted, found))
    working.normal.factorize(np.concatenate([counts, working.penalty_weights(counts)]))
    basis, rows = _test_basis(block, model), working.observations.matrix
    variances = tau * (1 - tau) * (counts if model.has_frequencies else counts**2)
    sizes = np.sqrt(variances @ basis**2)
    basis = basis - rows @ working.normal.solve(rows.T @ (counts[:, None] * basis))
    scores = found.solution.dual[: len(counts)] * (model.size / model.weights.sum())
    square, df = _quadratic_form(scores @ basis, (variances * basis.T) @ basis, sizes)
    return TestResult(square, df, float(chdtrc(df, square)) if df else np.nan)


def _test_basis(block: Block, model: Model) -> Floats:
    """Hat functions on a few quantiles of x, or for a surface the products of two such sets."""
    used = block.own(model.weights) > 0
    count = int(np.clip(2 * used.sum() ** 0.2, 2, 12))
    count = max(2, round(count**0.65)) if isinstance(block.term, Surface) else count
    basis = np.ones((len(used), 1))
    for x in block.values.T:
        knots = np.unique(np.quantile(np.unique(x[used]), np.linspace(0, 1, count)))
        if len(knots) > 1:
            hats = Curve(knots, 1, Shape()).evaluate(x)[0].toarray()
            basis = (basis[:, :, None] * hats[:, None, :]).reshape(len(x), -1)
    return basis if block.rows is None else densify(scatter(basis, block.rows, len(model.y)))


def _quadratic_form(values: Floats, covariance: Floats, scales: Floats) -> tuple[float, int]:
    """``values' pinv(covariance) values``, and the rank, judged after dividing by `scales`."""
    scales = np.where(scales > 0, scales, 1.0)
    variances, directions = np.linalg.eigh(covariance / np.outer(scales, scales))
    kept = variances > 1e-10
    return float(np.sum(((values / scales) @ directions[:, kept]) ** 2 / variances[kept])), int(
        kept.sum()
    )
