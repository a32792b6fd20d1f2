"""The pseudo-design: observations, penalties and inequalities, for one tau or several jointly."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..solver import Design, Problem, Solution
from ..solver.arrays import Flags, Floats, Indices, Matrix, stack_rows
from ..solver.problem import UNBOUNDED
from ..terms import Curve, Surface, Term
from .layout import Layout
from .model import Block, Model, diagonal, scatter

_CREASE_BIAS = 3e4


class Share(NamedTuple):
    """One tau's part of a solution."""

    coef: Floats
    scores: Floats
    """Of the observations, with the forces that keep the taus in order."""
    interpolated: Flags
    flat: list[Flags]
    """Per term, the penalty rows that are zero."""
    binding: list[Flags]
    """Per term, the inequalities that hold with equality."""
    multipliers: list[Floats]
    """Per term, the scores of the inequalities."""


class Stack:
    """The rows of one layout per tau. With several, each must lie below the next."""

    def __init__(self, model: Model, terms: Sequence[Sequence[Term]]) -> None:
        self.layouts = [Layout(model, own) for own in terms]
        self._count = len(model.y)
        self._ordered = np.flatnonzero(model.weights)
        data = [layout.data() for layout in self.layouts]
        constraints, bounds = zip(*(layout.constraints() for layout in self.layouts), strict=True)
        parts = [
            diagonal(data),
            diagonal([layout.penalty() for layout in self.layouts]),
            diagonal(constraints),
        ]
        if len(terms) > 1:
            parts.append(self._ordering(model, data))
        matrix = stack_rows([part for part in parts if part.shape[0]])
        heights = np.concatenate([layout.free >= layout.ends[0] for layout in self.layouts])
        self.design = Design(matrix, len(terms) * self._count, heights)
        self._bounds = np.concatenate(bounds)
        self._penalties = [[term.penalty.shape[0] for term in own] for own in terms]
        self._constraints = [[term.constraints.shape[0] for term in own] for own in terms]
        for sizes, bound in zip(self._constraints, bounds, strict=True):
            sizes[0] = len(bound) - sum(sizes)
        self._ends = np.cumsum([part.shape[0] for part in parts[:3]])
        self.edges = np.zeros(matrix.shape[0], bool)
        """The penalty rows of surfaces."""
        meshed = [isinstance(term, Surface) for own in terms for term in own]
        self.edges[slice(*self._ends[:2])] = np.repeat(meshed, np.ravel(self._penalties))

    @classmethod
    def of(cls, model: Model, terms: Sequence[Sequence[Term]]) -> "Stack":
        """The stack for these terms. The last one is reused, and with it the symbolic factor."""
        key = tuple(tuple(own) for own in terms)
        known, stack = model.shared.get("stack", (None, None))
        if known != key:
            model.shared["stack"] = None, (stack := None)
            model.shared["stack"] = key, (stack := cls(model, terms))
        return stack

    def problem(
        self, model: Model, y: Floats, taus: Sequence[float], lams: Sequence[Mapping[str, float]]
    ) -> Problem:
        """The problem for a response, and for a tau and lambdas per layout."""
        response, lower, upper = np.zeros((3, self.design.shape[0]))
        data, penalties, constraints = self._ends
        for k, tau in enumerate(taus):
            rows = slice(k * self._count, (k + 1) * self._count)
            response[rows], upper[rows] = y, model.weights * tau
            lower[rows] = model.weights * (tau - 1)
        halves = [own.get(block.group, 0.0) / 2 for own in lams for block in model.blocks]
        upper[data:penalties] = np.repeat(halves, np.ravel(self._penalties))
        lower[data:penalties] = -upper[data:penalties]
        response[penalties:constraints], upper[penalties:] = self._bounds, UNBOUNDED
        return Problem(self.design, response, lower, upper)

    def split(self, solution: Solution, zero: Flags) -> list[Share]:
        """Each tau's share of a solution, given which of its rows are at zero."""
        count, (data, penalties, constraints) = len(self.layouts), self._ends
        scores = solution.dual[:data].reshape(count, -1).copy()
        if count > 1 and not self._at_vertices:
            forces = solution.dual[constraints:].reshape(count - 1, -1)
            scores[1:, self._ordered] += forces
            scores[:-1, self._ordered] -= forces
        widths = np.cumsum([len(layout.free) for layout in self.layouts])
        return list(
            map(
                Share,
                np.split(solution.coef, widths[:-1]),
                scores,
                zero[:data].reshape(count, -1),
                _nest(zero[data:penalties], self._penalties),
                _nest(zero[penalties:constraints], self._constraints),
                _nest(solution.dual[penalties:constraints], self._constraints),
            )
        )

    def _ordering(self, model: Model, data: list) -> sparse.csr_array:
        """Order the fits at the observations; or, for a lone term with fixed nodes, at those."""
        linear, *smooths = model.blocks
        self._at_vertices = len({block.group for block in smooths}) == 1 and not any(
            block.candidates or not _rows_agree(linear.values, block.rows) for block in smooths
        )
        if self._at_vertices:
            bases = _at_nodes(linear, smooths, self.layouts[0].terms[1:])
            fits = diagonal(
                [
                    layout.join(_at_nodes(linear, smooths, layout.terms[1:]))
                    for layout in self.layouts
                ]
            )
            size = bases[0].shape[0]
        else:
            size, fits = len(self._ordered), diagonal([rows[self._ordered] for rows in data])
        return fits[size:] - fits[:-size]


def _rows_agree(matrix: Matrix, rows: Indices | None) -> bool:
    own = sparse.csr_array(matrix if rows is None else matrix[rows])
    return not own.shape[1] or not (own.max(axis=0) != own.min(axis=0)).sum()


def _at_nodes(linear: Block, smooths: Sequence[Block], terms: Sequence[Any]) -> list[Matrix]:
    """Each block's basis at the nodes of one level after another."""
    own = [
        term.evaluate(term.nodes)[0]
        if isinstance(term, Curve)
        else sparse.eye_array(term.width, format="csr")
        for term in terms
    ]
    ends = np.cumsum([0, *(basis.shape[0] for basis in own)])
    firsts = [0 if block.rows is None else block.rows[0] for block in smooths]
    spread = [
        scatter(b, np.arange(b.shape[0]) + at, ends[-1]) for b, at in zip(own, ends, strict=False)
    ]
    return [linear.values[np.repeat(firsts, np.diff(ends))], *spread]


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
    redundant, so one too few changes little, whereas one too many takes a degree of freedom.
    """
    norms, observed = problem.design.row_norms, slice(problem.design.observations)
    weights, hard = problem.weights.copy(), problem.inequalities
    weights[hard] = np.mean(weights[observed] * norms[observed]) / norms[hard]
    sizes = np.abs(solution.residuals)
    slack = np.minimum(solution.dual - problem.lower, problem.upper - solution.dual)
    slack[edges] *= min(1.0, _CREASE_BIAS * max(solution.gap, 1e-11))
    held = weights**2 * sizes * max(len(sizes), count) < slack * solution.objective
    sizes /= norms * spread
    return (weights > 0) & ((held & (sizes < 1e-3)) | (sizes < 1e-12))
