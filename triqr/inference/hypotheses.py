"""Tests of linear coefficients and of smooth terms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from triqr._core.arrays import Floats, Indices, densify, scatter
from triqr._core.team import team
from triqr.censoring.completion import observed_share
from triqr.estimators.exact import fit
from triqr.estimators.fitter import Fitter
from triqr.inference.linearized import LinearizedModel
from triqr.inference.sandwich import Sandwich
from triqr.model.estimate import Estimate
from triqr.model.model import Block, Model
from triqr.terms.curve.term import Curve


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
    sandwiches: Sequence[Sandwich], columns: Indices, residual_df: float, by_clusters: bool
) -> TestResult:
    """The test that some coefficients of one linear model are the same at each tau."""
    taus = np.array([sandwich.linearized.estimate.tau for sandwich in sandwiches])
    influence = np.hstack(
        [s.meat_root @ s.solve(s.linearized.working.contrasts(columns)) for s in sandwiches]
    )
    deviations = np.sqrt(taus * (1 - taus))
    correlation = (np.minimum.outer(taus, taus) - np.outer(taus, taus)) / np.outer(
        deviations, deviations
    )
    covariance = influence.T @ influence
    if not by_clusters:  # The scores of clusters show how the taus are correlated.
        covariance *= np.kron(correlation, np.ones((len(columns),) * 2))
    steps = np.kron(np.diff(np.eye(len(taus)), axis=0), np.eye(len(columns)))
    values = np.concatenate([s.linearized.estimate.coefs[0][columns] for s in sandwiches])
    return wald(steps @ values, steps @ covariance @ steps.T, residual_df)


def smooth_term(fitter: Fitter, estimate: Estimate, index: int) -> TestResult:
    """The test that the block `index` is constant."""
    model, block = fitter.model, fitter.model.blocks[index]
    others = [other for other in model.blocks if other is not block]
    restricted = replace(model, blocks=others + _level(block), original=None, pins=None)
    return rank_score_test(fitter, restricted, estimate, block_basis(model, block))


def block_basis(model: Model, block: Block) -> Floats:
    """The functions that a block is tested against, on all rows."""
    basis = block.term.test_basis(block.values, block.own(model.weights) > 0)
    return basis if block.rows is None else densify(scatter(basis, block.rows, len(model.y)))


def group_basis(model: Model, name: str) -> Floats:
    """The test basis of a formula's term. Its levels share knots, so they span a common curve."""
    blocks = [block for block in model.blocks[1:] if block.group == name]
    common = blocks[0].term.test_basis(model.covariates(name), model.weights > 0)
    members = (np.bincount(b.own(np.arange(len(common))), minlength=len(common)) for b in blocks)
    return np.hstack([common * member[:, None] for member in members])


@team()
def rank_score_test(
    fitter: Fitter,
    restricted: Model,
    estimate: Estimate,
    basis: Floats,
    known: Floats | None = None,
) -> TestResult:
    """The test that a `restricted` model, at the lambdas of `estimate`, fits as the whole does.

    Its scores are compared with a small fixed `basis`, so the test does not depend on the knots or
    the lambda that the larger model chose. The restricted fit absorbs the part of the basis that it
    can reproduce, in least squares weighted by the response's density. Its penalties bias its
    scores along its own terms, so any functions that are `known` to be theirs are left out wholly.
    """
    model, smoothness = fitter.model, fitter.smoothness.value
    tau, counts = estimate.tau, model.weights
    found = fit(restricted, tau, restricted.own_lambdas(estimate.lams))
    linearized = LinearizedModel(Fitter.of(restricted, "exact"), found)
    density = counts / smoothness.median.loss.scales
    prior = linearized.penalty_weights(density)
    normal = linearized.working.factorize(density, prior)
    rows = linearized.working.design.observed.matrix
    variances = tau * (1 - tau) * model.dependence.score_variances
    sizes = np.sqrt(variances @ basis**2)
    if known is not None:
        roots = np.sqrt(density)[:, None]
        basis = basis - known @ np.linalg.lstsq(roots * known, roots * basis)[0]
    absorbed = normal.solve(rows.T @ (density[:, None] * basis))
    basis = basis - rows @ absorbed
    scores = found.solution.dual[: len(counts)]
    covariance = (variances * basis.T) @ basis
    if noise := smoothness.dependence.correlation:
        signs, weighted = noise.of_signs(tau), counts[:, None] * basis
        covariance = signs.nugget * covariance + tau * (1 - tau) * weighted.T @ signs.shared(
            weighted
        )
    if linearized.working.is_random.any():  # What random effects do not absorb, their draw moves.
        rate = linearized.posterior.own.loss.density / model.spread
        pulls = rate * prior[:, None] * (linearized.working.penalty.matrix @ absorbed)
        covariance += (linearized.population_variances() * pulls.T) @ pulls
    square, df = _quadratic_form(scores @ basis, covariance, sizes)
    square *= observed_share(model, tau)
    return TestResult(square, df, float(chdtrc(df, square)) if df else np.nan)


def _level(block: Block) -> list[Block]:
    """What is left of an idle block: its constant, if it has one."""
    level = replace(block, term=Curve(np.zeros(2), 0), values=block.values[:, :1], basis=None)
    return [level] if block.term.has_constant else []


def _quadratic_form(values: Floats, covariance: Floats, scales: Floats) -> tuple[float, int]:
    """``values' pinv(covariance) values``, and the rank, judged after dividing by `scales`."""
    scales = np.where(scales > 0, scales, 1.0)
    variances, directions = np.linalg.eigh(covariance / np.outer(scales, scales))
    kept = variances > 1e-10
    return float(np.sum(((values / scales) @ directions[:, kept]) ** 2 / variances[kept])), int(
        kept.sum()
    )
