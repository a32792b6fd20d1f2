"""The pseudo-design: observations, penalties and inequalities, for one tau or several jointly."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from triqr._core.arrays import Flags, Floats, Indices, Matrix, diagonal, scatter, stack_rows
from triqr._core.caching import forget, kept
from triqr.linalg.design import Design
from triqr.model.columns import ColumnMap
from triqr.model.model import Block, Model
from triqr.solver.problem import UNBOUNDED, Problem
from triqr.solver.solution import Solution
from triqr.terms.term import Restrictions, Term

_CREASE_BIAS = 3e4
"""`at_zero` multiplies the slack of a mesh's edge by this times the solution's gap, if that is
below 1. A doubtful edge then counts as a crease."""


class TauSolution(NamedTuple):
    """One tau's part of a solution."""

    coef: Floats
    scores: Floats
    """The dual values of the observations, including the forces that keep the taus in order,
    followed by those of the pins."""
    interpolated: Flags
    zero: list[Restrictions]
    multipliers: Floats
    """The scores of the inequalities."""


class PseudoDesign:
    """The rows of the linear program, with one `ColumnMap` per tau.

    With several taus, further rows keep each fit below the next.
    """

    def __init__(self, model: Model, terms: Sequence[Sequence[Term]]) -> None:
        self.maps = [ColumnMap(model, at_tau) for at_tau in terms]
        self._count = len(model.y)
        self._ordered = np.flatnonzero(model.weights)
        data = [columns.data() for columns in self.maps]
        constraints, bounds = zip(*(columns.constraints() for columns in self.maps), strict=True)
        parts = [
            diagonal(data),
            diagonal([columns.penalty() for columns in self.maps]),
            diagonal(constraints),
        ]
        if len(terms) > 1:
            parts.append(self._ordering(model, data))
        self._pinned = np.zeros(0) if model.pins is None else model.pins.y - model.shift
        if model.pins:  # Each is a pair of opposite inequalities.
            at_pins = diagonal(
                [
                    sparse.csr_array(columns.join(model.pins.bases(columns.terms)))
                    for columns in self.maps
                ]
            )
            parts += [at_pins, -at_pins]
        matrix = stack_rows([part for part in parts if part.shape[0]])
        heights = np.concatenate([columns.free >= columns.ends[0] for columns in self.maps])
        self.design = Design(matrix, len(terms) * self._count, heights)
        self._bounds = np.concatenate(bounds)
        self._penalties = [[term.penalty.shape[0] for term in at_tau] for at_tau in terms]
        self._constraints = [[term.constraints.shape[0] for term in at_tau] for at_tau in terms]
        self._ends = np.cumsum([part.shape[0] for part in parts[:3]])
        self.edges = np.zeros(matrix.shape[0], bool)
        """The penalty rows that are redundant, like the edges of a mesh."""
        meshed = [term.has_redundant_penalty for at_tau in terms for term in at_tau]
        self.edges[slice(*self._ends[:2])] = np.repeat(meshed, np.ravel(self._penalties))
        for term in chain(*terms):  # The design has copied their rows.
            forget(term)

    def problem(
        self, model: Model, y: Floats, taus: Sequence[float], lams: Sequence[Mapping[str, float]]
    ) -> Problem:
        """The linear program for a response, with one tau and one set of lambdas per map."""
        response, lower, upper = np.zeros((3, self.design.shape[0]))
        data, penalties, constraints = self._ends
        for k, tau in enumerate(taus):
            rows = slice(k * self._count, (k + 1) * self._count)
            response[rows], upper[rows] = y, model.weights * tau
            lower[rows] = model.weights * (tau - 1)
        by_row = [
            term.row_lambdas(block.group, tau_lams)
            for columns, tau_lams in zip(self.maps, lams, strict=True)
            for block, term in zip(model.blocks, columns.terms, strict=True)
        ]
        upper[data:penalties] = np.concatenate(by_row) / 2
        lower[data:penalties] = -upper[data:penalties]
        response[penalties:constraints], upper[penalties:] = self._bounds, UNBOUNDED
        pinned = np.tile(self._pinned, len(taus))
        response[len(response) - 2 * len(pinned) :] = np.r_[pinned, -pinned]
        return Problem(self.design, response, lower, upper)

    def split(self, solution: Solution, zero: Flags) -> list[TauSolution]:
        """Each tau's share of a solution, given which of its rows are at zero."""
        count, (data, penalties, constraints) = len(self.maps), self._ends
        scores = solution.dual[:data].reshape(count, -1).copy()
        first_pin = len(solution.dual) - 2 * count * len(self._pinned)
        pushes, pulls = solution.dual[first_pin:].reshape(2, count, -1)
        if count > 1 and not self._at_vertices:
            forces = solution.dual[constraints:first_pin].reshape(count - 1, -1)
            scores[1:, self._ordered] += forces
            scores[:-1, self._ordered] -= forces
        scores = np.hstack([scores, pushes - pulls])
        widths = np.cumsum([len(columns.free) for columns in self.maps])
        flats = _nest(zero[data:penalties], self._penalties)
        bindings = _nest(zero[penalties:constraints], self._constraints)
        held = [list(map(Restrictions, *pair)) for pair in zip(flats, bindings, strict=True)]
        multipliers = np.split(
            solution.dual[penalties:constraints], np.sum(self._constraints, axis=1).cumsum()[:-1]
        )
        coefs, interpolated = np.split(solution.coef, widths[:-1]), zero[:data].reshape(count, -1)
        return list(map(TauSolution, coefs, scores, interpolated, held, multipliers))

    def _ordering(self, model: Model, data: list) -> sparse.csr_array:
        """Order the fits at the observations; or, for a lone term with fixed nodes, at those."""
        linear, *smooths = model.blocks
        self._at_vertices = all(
            block.group == model.level_group
            and block.term.order_rows is not None
            and _rows_agree(linear.values, block.rows)
            for block in smooths
        ) and bool(smooths)
        if self._at_vertices:
            parts = [
                columns.join(_at_nodes(linear, smooths, columns.terms[1:])) for columns in self.maps
            ]
        else:
            parts = [rows[self._ordered] for rows in data]
        fits, size = diagonal(parts), parts[0].shape[0]
        return fits[size:] - fits[:-size]


@kept
def pseudo_design(model: Model, *terms: tuple[Term, ...]) -> PseudoDesign:
    """The design for each tau's terms. The last one is reused, and with it the symbolic factor."""
    return PseudoDesign(model, terms)


def _rows_agree(matrix: Matrix, rows: Indices | None) -> bool:
    """Whether these rows of the matrix are all equal."""
    selected = sparse.csr_array(matrix if rows is None else matrix[rows])
    return not selected.shape[1] or not (selected.max(axis=0) != selected.min(axis=0)).sum()


def _at_nodes(linear: Block, smooths: Sequence[Block], terms: Sequence[Any]) -> list[Matrix]:
    """Each block's basis at the nodes of one level after another."""
    bases = [term.order_rows for term in terms]
    ends = np.cumsum([0, *(basis.shape[0] for basis in bases)])
    firsts = [0 if block.rows is None else block.rows[0] for block in smooths]
    stacked = [
        scatter(b, np.arange(b.shape[0]) + at, ends[-1]) for b, at in zip(bases, ends, strict=False)
    ]
    return [linear.values[np.repeat(firsts, np.diff(ends))], *stacked]


def _nest(rows: np.ndarray, sizes: list[list[int]]) -> list[list[np.ndarray]]:
    pieces, step = np.split(rows, np.cumsum(sizes)[:-1]), len(sizes[0])
    return [pieces[start : start + step] for start in range(0, len(pieces), step)]


def at_zero(
    problem: Problem, solution: Solution, spread: float, edges: Flags, count: int = 0
) -> Flags:
    """Which rows have a residual of zero at the optimum that `solution` approaches.

    Near an optimum each row has either its residual or the slack of its score close to zero. The
    two are compared, each free of units. `spread` is a typical deviation of the response, and
    `count` the number of observations if the objective covers more than the problem holds.

    Of the rows that are a mesh's `edges`, a doubtful one counts as a crease. Flat edges are
    redundant, so missing one changes little, whereas a false one removes a degree of freedom.
    """
    norms, observed = problem.design.row_norms, slice(problem.design.observations)
    weights, hard = problem.weights, problem.inequalities
    weights[hard] = np.mean(weights[observed] * norms[observed]) / norms[hard]
    sizes = np.abs(solution.residuals)
    slack = np.minimum(solution.dual - problem.lower, problem.upper - solution.dual)
    slack[edges] *= min(1.0, _CREASE_BIAS * max(solution.gap, 1e-11))
    held = weights**2 * sizes * max(len(sizes), count) < slack * solution.objective
    sizes /= norms * spread
    return (weights > 0) & ((held & (sizes < 1e-3)) | (sizes < 1e-12))
