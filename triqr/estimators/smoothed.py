"""The smoothed estimator: from a model and its lambdas to an estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from triqr.engine.working import WorkingModel
from triqr.estimators.blend import Blend
from triqr.estimators.exact import assemble
from triqr.estimators.projection import project, unrestricted
from triqr.model.estimate import Estimate
from triqr.model.model import Model
from triqr.model.pseudo_design import TauSolution
from triqr.solver.solution import Solution


def estimates(
    model: Model, blends: Sequence[Blend], lams: Sequence[Mapping[str, float]]
) -> list[Estimate]:
    """The estimates from blends at increasing taus, made not to cross and to obey constraints."""
    solution, shares = project(model, blends, lams)
    return [_estimate(model, *parts, solution) for parts in zip(blends, lams, shares, strict=True)]


def _estimate(
    model: Model, blend: Blend, lams: Mapping[str, float], share: TauSolution, solution: Solution
) -> Estimate:
    """A blend's estimate: the exact objective at its coefficients, and the posterior's edf."""
    at_tau, working = blend.posterior.own, blend.posterior.own.working
    columns, removed = working.columns, model.linear.penalty.indices[share.zero[0].flat]
    coefs = columns.expand(share.coef, model.shift)
    coefs[0][removed] = 0.0
    share, solution = share._replace(scores=np.zeros(0)), replace(solution, objective=0.0)
    estimate = assemble(model, at_tau.loss.tau, lams, columns, share, coefs, solution)
    lost = at_tau.precisions * blend.variances
    edf = [term.width - lost[working.owners == k].sum() for k, term in enumerate(columns.terms)]
    edf[0] = model.linear.width - len(removed) - len(estimate.redundant)
    return _smoothed(estimate, [round(float(value), 2) for value in edf])


def plain_estimate(working: WorkingModel, like: Estimate, solution: Solution) -> Estimate:
    """The estimate for a solution without constraints. Its tau, lambdas and edf are `like`'s."""
    model, columns, share = working.model, working.columns, unrestricted(working, solution.coef)
    coefs = columns.expand(solution.coef, model.shift)
    estimate = assemble(model, like.tau, like.lams, columns, share, coefs, solution)
    return _smoothed(estimate, like.edf)


def _smoothed(estimate: Estimate, edf: Sequence[float] | None) -> Estimate:
    return replace(estimate, edf=edf, undetermined=0, estimator="smoothed", widens=True)
