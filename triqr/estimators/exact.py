"""Fit a model at given lambdas, generating knots until the optimum is certified."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from triqr._core import team
from triqr._core.arrays import EPS, Floats
from triqr.model.columns import ColumnMap
from triqr.model.estimate import Estimate, check_loss
from triqr.model.model import Block, Model
from triqr.model.prediction import TermSum
from triqr.model.pseudo_design import PseudoDesign, TauSolution, at_zero, pseudo_design
from triqr.solver.driver import solve_problem
from triqr.solver.solution import Solution, Status
from triqr.terms.term import Term

_MOST_ROUNDS = 200
"""The most rounds of solving the linear program and revising the knots."""
_RIGID = 1e3
"""No bend lowers the objective once lambda exceeds the total weight times the term's
`poincare_constant`. Lambdas are capped at this multiple of that bound."""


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
    guesses: Sequence[TermSum] = (),
) -> list[Estimate]:
    """Fit increasing taus such that they do not cross. Without `starts`, `guesses` save time."""
    with team.team(len(model.blocks) > 1):
        return _generate(model, taus, lams, starts, guesses)


def _generate(
    model: Model,
    taus: Sequence[float],
    lams: Sequence[Mapping[str, float]],
    starts: Sequence[Estimate | None],
    guesses: Sequence[TermSum],
) -> list[Estimate]:
    """Solve, and let each term revise its knots, until no other knot would improve the fit."""
    generating = any(block.term.generates_knots for block in model.blocks)
    tol = model.settings.tol
    settings = replace(model.settings, tol=tol / 2) if generating else model.settings
    shift = model.shift
    terms = [_first_terms(model, at_tau, start) for at_tau, start in zip(lams, starts, strict=True)]
    known = [(start.terms, list(start.coefs)) for start in guesses or starts if start]
    best_objective, iterations = np.inf, 0
    capped = [
        {name: min(lam, _rigid_lambda(model, name)) for name, lam in at_tau.items()}
        for at_tau in lams
    ]
    for _ in range(_MOST_ROUNDS):
        design = pseudo_design(model.original or model, *map(tuple, terms))
        problem = design.problem(model, model.y - shift, taus, capped)
        solution = solve_problem(problem, settings, _guess(design, known, shift))
        iterations += solution.iterations
        shares = design.split(solution, at_zero(problem, solution, model.spread, design.edges))
        known = _known(design, shares, shift, centred=False)
        # Dropping knots only after a strict decrease rules out cycling.
        may_drop = solution.objective < best_objective * (1 - 10 * tol)
        best_objective = min(best_objective, solution.objective)
        tried, (excess, terms) = terms, _review(model, terms, shares, capped, may_drop)
        if excess <= tol / 2 or terms == tried or solution.status == Status.ITERATION_LIMIT:
            break
    known = _known(design, shares, shift, centred=True)
    for (tau_terms, coefs), asked, used in zip(known, lams, capped, strict=True):
        for index, block in enumerate(model.blocks):
            if asked.get(block.group) != used.get(block.group):
                coefs[index] = _unpenalized_part(tau_terms[index], coefs[index])
    # The user gets terms that were centred, and straightened if their lambda was capped. Whatever
    # that moved the fit is added to the gap, so that the certificate holds for them too.
    solved = np.split(solution.residuals[: problem.design.observations], len(taus))
    drift = sum(
        _drift(model, columns.fitted(coefs), residuals)
        if columns.overlap or capped != lams
        else 0.0
        for columns, (_, coefs), residuals in zip(design.maps, known, solved, strict=True)
    )
    gap = solution.gap + excess / (1 + excess) + drift / max(solution.objective, drift, 1e-300)
    status = Status.STALLED if solution.converged and gap > tol else solution.status
    solution = replace(
        solution, gap=gap, iterations=iterations, status=Status.OPTIMAL if gap <= tol else status
    )
    return [
        assemble(model, *parts, solution)
        for parts in zip(taus, lams, design.maps, shares, (c for _, c in known), strict=True)
    ]


def _known(
    design: PseudoDesign, shares: list[TauSolution], shift: float, centred: bool
) -> list[tuple[Sequence[Term], list[Floats]]]:
    """Each tau's terms, with their coefficients in the solution."""
    pairs = zip(design.maps, shares, strict=True)
    return [(columns.terms, columns.expand(share.coef, shift, centred)) for columns, share in pairs]


def _rigid_lambda(model: Model, name: str) -> float:
    """A lambda that rules out bends. A greater one would only magnify rounding errors."""
    levers = [block.term.poincare_constant for block in model.blocks if name in block.lambdas]
    # Pins may force a bend at any price.
    return np.inf if model.pins else _RIGID * model.total_weight * max(levers)


def _unpenalized_part(term: Term, coef: Floats) -> Floats:
    basis = term.null_space.toarray()
    return basis @ np.linalg.lstsq(basis, coef)[0]


def _drift(model: Model, fitted: Floats, residuals: Floats) -> float:
    """How far `fitted` is from the solver's fit, beyond rounding."""
    errors = np.abs(model.y - fitted - residuals) - 1e-8 * model.spread - 1e-12 * np.abs(model.y)
    return float(model.weights @ np.maximum(errors, 0.0))


def _first_terms(model: Model, lams: Mapping[str, float], start: Estimate | None) -> list[Term]:
    heaviest = float(model.weights.max())
    return [
        block.term.prepared(
            lams.get(block.group, 0.0) / heaviest, start.terms[k] if start else None
        )
        for k, block in enumerate(model.blocks)
    ]


def _guess(
    design: PseudoDesign, known: Sequence[tuple[Sequence[Term], Sequence[Floats]]], shift: float
) -> Floats | None:
    """Carry known coefficients over to the design's knots."""
    if len(known) < len(design.maps):
        return None
    parts = [
        columns.contract(
            [t.carried(u, c) for t, u, c in zip(columns.terms, *pair, strict=True)], shift
        )
        for columns, pair in zip(design.maps, known, strict=True)
    ]
    return np.concatenate(parts)


def _review(
    model: Model,
    terms: list[list[Term]],
    shares: list[TauSolution],
    lams: Sequence[Mapping[str, float]],
    may_drop: bool,
) -> tuple[float, list[list[Term]]]:
    """The greatest share by which any term's scores are infeasible, and the terms to try next."""

    def review(t: int, k: int) -> tuple[float, Term]:
        scores, lam = model.own_scores(k, shares[t].scores), lams[t].get(model.blocks[k].group, 0.0)
        return terms[t][k].review(scores, lam, shares[t].zero[k], may_drop)

    blocks = range(len(model.blocks))
    reviews = [
        team.each(partial(review, t), blocks, len(model.y) * len(blocks)) for t in range(len(terms))
    ]
    worst = max(excess for at_tau in reviews for excess, _ in at_tau)
    return worst, [[term for _, term in at_tau] for at_tau in reviews]


def assemble(
    model: Model,
    tau: float,
    lams: Mapping[str, float],
    columns: ColumnMap,
    share: TauSolution,
    coefs: Sequence[Floats],
    solution: Solution,
) -> Estimate:
    """The estimate for one tau's part of a solution, `share`."""
    coefs = [_snap_lasso(model, coefs[0], share, solution.objective), *coefs[1:]]
    fitted = columns.fitted(coefs)
    fidelity = check_loss(model.y - fitted, tau, model.weights)
    variations = [float(_changes(*pair).sum()) for pair in zip(columns.terms, coefs, strict=True)]
    penalty = total_penalty(model, columns.terms, coefs, lams)
    # All taus of a joint fit have the same redundant columns, so those of the first tau serve.
    unused = columns.free[[column for column in solution.redundant if column < len(columns.free)]]
    redundant = np.union1d(columns.dropped, unused[unused < columns.ends[0]])
    return Estimate(
        tau=tau,
        lams=dict(lams),
        terms=columns.terms,
        coefs=coefs,
        zero=share.zero,
        variations=variations,
        fitted=fitted,
        fidelity=fidelity,
        objective=fidelity + penalty,
        interpolated=share.interpolated,
        redundant=tuple(redundant.tolist()),
        undetermined=int(np.count_nonzero(unused >= columns.ends[0])),
        overlap=columns.overlap,
        solution=replace(
            solution,
            coef=np.concatenate(coefs),
            residuals=model.y - fitted,
            dual=share.scores[: len(model.y)],
            objective=fidelity + penalty,
            multipliers=share.multipliers,
            redundant=tuple(redundant.tolist()),
        ),
    )


def total_penalty(
    model: Model, terms: Sequence[Term], coefs: Sequence[Floats], lams: Mapping[str, float]
) -> float:
    """The sum of each lambda, over 2, times the variation that it penalizes."""
    parts = zip(model.blocks, terms, coefs, strict=True)
    return sum(float(t.row_lambdas(b.group, lams) @ _changes(t, c)) for b, t, c in parts) / 2


def _changes(term: Term, coef: Floats) -> Floats:
    """The size of each bend, leaving out what is mere rounding: a huge lambda would magnify it."""
    rows = term.penalty
    owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    products = rows.data * coef[rows.indices]
    changes, sizes = (np.bincount(owners, v, rows.shape[0]) for v in (products, abs(products)))
    return np.where(np.abs(changes) > 8 * EPS * sizes, np.abs(changes), 0.0)


def _snap_lasso(model: Model, coef: Floats, share: TauSolution, objective: float) -> Floats:
    """Make the coefficients that the lasso removed exactly zero, where that changes nothing."""
    linear: Block = model.blocks[0]
    columns = linear.term.penalty.indices[share.zero[0].flat]
    if not len(columns):
        return coef
    effects = (model.weights @ abs(linear.values[:, columns])) * np.abs(coef[columns])
    coef = coef.copy()
    coef[columns[effects <= 10 * model.settings.tol * objective]] = 0.0
    return coef
