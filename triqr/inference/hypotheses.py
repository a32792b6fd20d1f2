"""Tests of linear coefficients and of smooth terms."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from triqr._core.arrays import Floats, Indices, densify, scatter
from triqr.censoring.completion import observed_share
from triqr.engine.empirical_bayes import block_priors, first_penalties
from triqr.engine.posterior import Posterior
from triqr.engine.working import WorkingModel
from triqr.estimators.fitter import Fitter
from triqr.inference.sandwich import Sandwich
from triqr.model.estimate import Estimate
from triqr.model.model import Block, Model
from triqr.terms.curve.term import Curve

_KERNEL_WIDTH = 3.0
"""Half the width of a box kernel that is as noisy as the logistic kernel, in bandwidths."""


class TestResult(NamedTuple):
    """A statistic, its degrees of freedom, and the chance of one as large under the hypothesis."""

    statistic: float
    df: int
    p_value: float


def wald(values: Floats, covariance: Floats, residual_df: float) -> TestResult:
    """The F test that `values` are all zero."""
    square, df = _quadratic_form(values, covariance, np.sqrt(covariance.diagonal()))
    if not df:
        return TestResult(np.nan, 0, np.nan)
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


def smooth_terms(fitter: Fitter, estimate: Estimate) -> list[TestResult]:
    """For each smooth block, the test that it is constant. Nothing is fitted again."""
    posterior, results = fitter.posterior(estimate.tau).own, {}
    model, effects = posterior.working.model, posterior.working.effects(posterior.coef)
    for group in dict.fromkeys(block.group for block in model.blocks[1:]):
        members = [k for k, block in enumerate(model.blocks) if k and block.group == group]
        null, rest = (
            ScoreTest.without(posterior, [group], keeps_levels=True),
            effects[members].sum(axis=0),
        )
        for k in members:
            results[k] = null.test(block_basis(model, model.blocks[k]), rest - effects[k])
    return [results[k] for k in sorted(results)]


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


class ScoreTest:
    """Score tests of a smaller model against the full one, in the linearized problem.

    The working response is compared with a small fixed basis, so a test does not depend on the
    knots or the lambda of the term in question. The part of the basis that the smaller model can
    reproduce is projected out. Its prior makes that projection incomplete, and the remainder counts
    as noise.
    """

    def __init__(self, whole: Posterior, working: WorkingModel, like: Posterior) -> None:
        """The smaller model is `working`, and has the priors that its blocks have in `like`."""
        self._loss, self._working = whole.loss, working
        priors = block_priors(like).items()
        self._precisions = first_penalties(working, whole.loss, 1.0, priors).sum(axis=0)
        self._effects = dict(zip(like.working.kinds, like.effects.groups, strict=True))
        steps = whole.loss.scores(whole.residuals) / whole.loss.precision
        # A model without a constant has no shift to restore its level.
        shifts = (whole.working.model.shift - working.model.shift) / working.model.spread
        self._response = whole.fitted + steps + shifts
        self._seen = observed_share(whole.working.model, whole.loss.tau)

    @classmethod
    def without(cls, whole: Posterior, groups: Collection[str], keeps_levels: bool) -> "ScoreTest":
        """The test for the model without `groups`. If `keeps_levels`, their constants remain."""
        pairs = zip(whole.working.blocks, whole.working.terms, strict=True)
        kept = [(block, term) for block, term in pairs if block.group not in groups]
        idle = [block for block in whole.working.blocks if block.group in groups and keeps_levels]
        kept += [(level, level.term) for block in idle for level in _level(block)]
        blocks, terms = zip(*kept, strict=True)
        model = replace(whole.working.model, blocks=blocks, pins=None, original=None)
        return cls(whole, WorkingModel(model, terms, whole.working.settings), whole)

    def test(
        self, basis: Floats, offsets: Floats | float = 0.0, known: Floats | None = None
    ) -> TestResult:
        """Test against the columns of `basis`, with `offsets` taken off the response.

        The columns of `known` belong to the smaller model, and are projected out with no penalty.
        """
        loss, working, weights = self._loss, self._working, self._loss.information[:, None]
        rows, variances = working.design.observed.matrix, loss.information * loss.weighting.together
        sizes = np.sqrt(variances @ basis**2)
        if known is not None:
            basis = basis - known @ np.linalg.lstsq(weights**0.5 * known, weights**0.5 * basis)[0]
        absorbed = working.factorize(loss, self._precisions).solve(rows.T @ (weights * basis))
        basis, bends = basis - rows @ absorbed, working.penalty.matrix @ absorbed
        covariance = (variances * basis.T) @ basis
        if noise := loss.correlation:
            deviations = loss.counts * np.sqrt(loss.precision)
            covariance = noise.nugget * covariance + noise.shared_covariance(
                deviations[:, None] * basis
            )
        effects = np.array([self._effects.get(name, 1.0) for name in working.kinds])[working.groups]
        covariance += (effects * self._precisions * bends.T) @ bends
        sums = (loss.information * (self._response - offsets)) @ basis
        square, df = _quadratic_form(sums, covariance / self._seen, sizes)
        # The density is measured on the rows within the kernel, and errs as a variance would.
        within = _KERNEL_WIDTH * self._seen * loss.weighting.units * loss.density * loss.bandwidth
        return TestResult(square, df, float(fdtrc(df, within, square / df)) if df else np.nan)


def _level(block: Block) -> list[Block]:
    """A block with only the constant of a dropped block, in a list; empty if it had no constant."""
    level = replace(block, term=Curve(np.zeros(2), 0), values=block.values[:, :1], basis=None)
    level = replace(level, label=f"level of {block.label}")
    return [level] if block.term.has_constant else []


def _quadratic_form(values: Floats, covariance: Floats, scales: Floats) -> tuple[float, int]:
    """``values' pinv(covariance) values``, and the rank, judged after dividing by `scales`."""
    scales = np.where(scales > 0, scales, 1.0)
    variances, directions = np.linalg.eigh(covariance / np.outer(scales, scales))
    kept = variances > 1e-10
    return float(np.sum(((values / scales) @ directions[:, kept]) ** 2 / variances[kept])), int(
        kept.sum()
    )
