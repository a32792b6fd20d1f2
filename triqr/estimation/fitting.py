"""Fit a model at given lambdas, generating knots until the optimum is certified."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ..solver import Solution, Status, solve_problem
from ..solver.arrays import EPS, Floats
from ..terms import Curve, Term
from .estimate import Estimate, check_loss
from .knots import revise
from .layout import Layout
from .model import Block, Model
from .stack import Share, Stack, at_zero

_MOST_ROUNDS = 200
_RIGID = 1e3
"""No bend pays once lambda exceeds the total weight times the term's lever. This is the margin."""


def fit(
    model: Model, tau: float, lams: Mapping[str, float], start: Estimate | None = None
) -> Estimate:
    """Fit one tau. `start`, a fit at a nearby tau or lambda, saves time."""
    return fit_jointly(model, [tau], [lams], [start])[0]


def fit_jointly(
    model: Model,
    taus: Sequence[float],
    lams: Sequence[Mapping[str, float]],
    starts: Sequence[Estimate | None],
) -> list[Estimate]:
    """Fit increasing taus such that they do not cross."""
    generating = any(block.candidates for block in model.blocks)
    tol = model.settings.tol
    settings = replace(model.settings, tol=tol / 2) if generating else model.settings
    shift = model.shift
    terms = [_first_terms(model, own, start) for own, start in zip(lams, starts, strict=True)]
    known = [(start.terms, list(start.coefs)) for start in starts if start]
    least, iterations = np.inf, 0
    capped = [
        {name: min(lam, _rigid_lambda(model, name)) for name, lam in own.items()} for own in lams
    ]
    for _ in range(_MOST_ROUNDS):
        stack = Stack.of(model, terms)
        problem = stack.problem(model, model.y - shift, taus, capped)
        solution = solve_problem(problem, settings, _guess(stack, known, shift))
        iterations += solution.iterations
        shares = stack.split(solution, at_zero(problem, solution, model.spread, stack.edges))
        known = [
            (layout.terms, layout.expand(share.coef, shift))
            for layout, share in zip(stack.layouts, shares, strict=True)
        ]
        # Dropping knots only after a strict decrease rules out cycling.
        may_drop = solution.objective < least * (1 - 10 * tol)
        least = min(least, solution.objective)
        excess, terms = _review(model, terms, shares, capped, may_drop)
        if excess <= tol / 2 or solution.status == Status.ITERATION_LIMIT:
            break
    for (own, coefs), asked, used in zip(known, lams, capped, strict=True):
        for index, block in enumerate(model.blocks):
            if asked.get(block.group) != used.get(block.group):
                coefs[index] = _unpenalized_part(own[index], coefs[index])
    # The certificate must hold for the centred and straightened terms that the user gets, too.
    solved = np.split(solution.residuals[: problem.design.observations], len(taus))
    drift = sum(
        _drift(model, layout.fitted(coefs), residuals) if layout.overlap or capped != lams else 0.0
        for layout, (_, coefs), residuals in zip(stack.layouts, known, solved, strict=True)
    )
    gap = solution.gap + excess / (1 + excess) + drift / max(solution.objective, drift, 1e-300)
    status = Status.STALLED if solution.converged and gap > tol else solution.status
    solution = replace(
        solution, gap=gap, iterations=iterations, status=Status.OPTIMAL if gap <= tol else status
    )
    return [
        assemble(model, *parts, solution)
        for parts in zip(taus, lams, stack.layouts, shares, (c for _, c in known), strict=True)
    ]


def _rigid_lambda(model: Model, group: str) -> float:
    """A lambda that rules out bends. A greater one would only magnify rounding errors."""
    levers = [block.term.lever for block in model.blocks if block.group == group]
    return _RIGID * model.total_weight * max(levers)


def _unpenalized_part(term: Term, coef: Floats) -> Floats:
    basis = term.null_space.toarray()
    return basis @ np.linalg.lstsq(basis, coef)[0]


def _drift(model: Model, fitted: Floats, residuals: Floats) -> float:
    """How far `fitted` is from the solver's fit, beyond rounding."""
    errors = np.abs(model.y - fitted - residuals) - 1e-8 * model.spread - 1e-12 * np.abs(model.y)
    return float(model.weights @ np.maximum(errors, 0.0))


def _first_terms(model: Model, lams: Mapping[str, float], start: Estimate | None) -> list[Term]:
    """Start from a neighbour's knots. Without a penalty, every place is worth a knot."""
    terms = [block.term for block in model.blocks]
    for index, (block, term) in enumerate(zip(model.blocks, terms, strict=True)):
        if not isinstance(term, Curve):
            continue
        lam = lams.get(block.group, 0.0) / model.weights.max()
        if block.candidates and lam == 0:
            term = block.candidates.curve(term.order, term.shape, None)
        elif block.candidates:
            term = cast(Curve, start.terms[index] if start else term).resolved_for(lam)
            if not start and not term.anchors.all():
                term = replace(term, knots=term.knots[term.anchors])
        elif np.diff(term.knots).min() < 1e-4 * np.ptp(term.knots):
            term = term.resolved_for(lam)
        terms[index] = term
    return terms


def _guess(
    stack: Stack, known: Sequence[tuple[Sequence[Term], Sequence[Floats]]], shift: float
) -> Floats | None:
    """Carry known coefficients over to the stack's knots."""
    if len(known) < len(stack.layouts):
        return None
    parts = []
    for layout, (terms, coefs) in zip(stack.layouts, known, strict=True):
        moved = [
            new.through(old.evaluate(new.nodes)[0] @ coef)
            if isinstance(new, Curve) and new is not old
            else coef
            for old, new, coef in zip(terms, layout.terms, coefs, strict=True)
        ]
        parts.append(layout.contract(moved, shift))
    return np.concatenate(parts)


def _review(
    model: Model,
    terms: list[list[Term]],
    shares: list[Share],
    lams: Sequence[Mapping[str, float]],
    may_drop: bool,
) -> tuple[float, list[list[Term]]]:
    """The worst excess over all curves, and the terms to try next."""
    worst, revised = 0.0, [list(own) for own in terms]
    for own, share, lam in zip(revised, shares, lams, strict=True):
        for index, (block, curve) in enumerate(zip(model.blocks, own, strict=True)):
            if block.candidates and isinstance(curve, Curve):
                review = block.candidates.review(curve, block.own(share.scores), lam[block.group])
                bends = curve.bends(share.flat[index], share.binding[index])
                worst = max(worst, review.excess)
                own[index] = revise(curve, review.wanted, bends, may_drop)
    return worst, revised


def assemble(
    model: Model,
    tau: float,
    lams: Mapping[str, float],
    layout: Layout,
    share: Share,
    coefs: Sequence[Floats],
    solution: Solution,
) -> Estimate:
    """The estimate for one tau's share of a solution."""
    coefs = [_snap_lasso(model, coefs[0], share, solution.objective), *coefs[1:]]
    fitted = layout.fitted(coefs)
    fidelity = check_loss(model.y - fitted, tau, model.weights)
    variations = [_variation(*pair) for pair in zip(layout.terms, coefs, strict=True)]
    penalty = sum(map(lambda b, v: lams.get(b.group, 0.0) / 2 * v, model.blocks, variations))
    # The taus of a joint fit repeat one design, so the first shows what all have left out.
    unused = layout.free[[column for column in solution.redundant if column < len(layout.free)]]
    redundant = np.union1d(layout.dropped, unused[unused < layout.ends[0]])
    return Estimate(
        tau=tau,
        lams=dict(lams),
        terms=layout.terms,
        coefs=coefs,
        flat=share.flat,
        binding=share.binding,
        variations=variations,
        fitted=fitted,
        fidelity=fidelity,
        objective=fidelity + penalty,
        interpolated=share.interpolated,
        redundant=tuple(redundant.tolist()),
        undetermined=int(np.count_nonzero(unused >= layout.ends[0])),
        overlap=layout.overlap,
        solution=replace(
            solution,
            coef=np.concatenate(coefs),
            residuals=model.y - fitted,
            dual=share.scores,
            objective=fidelity + penalty,
            multipliers=np.concatenate(share.multipliers),
            redundant=tuple(redundant.tolist()),
        ),
    )


def _variation(term: Term, coef: Floats) -> float:
    """The total variation, leaving out what is mere rounding: a huge lambda would magnify it."""
    changes = np.abs(term.penalty @ coef)
    return float(changes[changes > 8 * EPS * (abs(term.penalty) @ abs(coef))].sum())


def _snap_lasso(model: Model, coef: Floats, share: Share, objective: float) -> Floats:
    """Make the coefficients that the lasso removed exactly zero, where that changes nothing."""
    linear: Block = model.blocks[0]
    columns = linear.term.penalty.indices[share.flat[0]]
    if not len(columns):
        return coef
    effects = (model.weights @ abs(linear.values[:, columns])) * np.abs(coef[columns])
    coef = coef.copy()
    coef[columns[effects <= 10 * model.settings.tol * objective]] = 0.0
    return coef
