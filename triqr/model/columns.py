"""One tau's terms side by side: their rows, and the map from their coefficients to the solver's."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from triqr._core import team
from triqr._core.arrays import Floats, Indices, Matrix, diagonal, no_rows
from triqr._core.caching import cached_property
from triqr.linalg.csr import side_by_side
from triqr.model.identification import identify
from triqr.model.model import Block, Model
from triqr.terms.term import Term


class ColumnMap:
    """The columns of `terms`, less those that identification holds at zero and those to `omit`.

    A *trade* is a change of coefficients that moves a function, such as a constant, from one term
    to another and leaves the fit as it is. One column per trade is held at zero. Bases are reused
    from the map `like` for the terms that it shares with this one.
    """

    def __init__(
        self,
        model: Model,
        terms: Sequence[Term],
        omit: Sequence[int] = (),
        like: "ColumnMap | None" = None,
    ) -> None:
        self.terms = tuple(terms)
        self._blocks = [b.with_term(t) for b, t in zip(model.blocks, terms, strict=True)]
        self._weights, self._names = (model.original or model).weights, model.linear.names
        self.ends = np.cumsum([term.width for term in terms])
        self.dropped, trades = identify(model.original or model)
        self._trades = diagonal([term.null_space for term in terms]) @ trades
        self._pins = self._choose_pins()
        self.overlap = len(self._pins)
        free = np.ones(self.ends[-1], bool)
        free[self._pins] = free[self.dropped] = free[list(omit)] = False
        self.free = np.flatnonzero(free)
        rows = len(model.y)
        known = dict(zip(like.terms, like.bases, strict=True)) if like else {}

        def basis(block: Block) -> Matrix:
            return known[block.term] if block.term in known else block.matrix(rows)

        self.bases: list[Matrix] = team.each(basis, self._blocks, rows * len(terms))
        # Subtracting a typical response keeps its magnitude out of the rounding errors.
        self._level = np.zeros(self.ends[-1])
        for block, end in zip(self._blocks[1:], self.ends[1:], strict=True):
            if block.group == model.level_group:
                space = block.term.null_space
                self._level[end - block.term.width : end] = space @ np.eye(1, space.shape[1])[0]

    def join(self, bases: Sequence[Matrix]) -> Matrix:
        """The terms' bases at some points, as one matrix over the free columns."""
        parts = []
        for basis, end in zip(bases, self.ends, strict=True):
            start = end - basis.shape[1]
            free_columns = self.free[slice(*np.searchsorted(self.free, [start, end]))] - start
            parts.append(basis if len(free_columns) == basis.shape[1] else basis[:, free_columns])
        return side_by_side([part for part in parts if part.shape[1]] or parts[:1])

    def data(self) -> Matrix:
        """The rows of the observations."""
        return self.join(self.bases)

    def fitted(self, coefs: Sequence[Floats]) -> Floats:
        """The sum of the terms at the observations."""
        return self.parts(coefs).sum(axis=0)

    def parts(self, coefs: Sequence[Floats]) -> Floats:
        """Each term at the observations, shape (terms, n)."""
        return np.array([basis @ coef for basis, coef in zip(self.bases, coefs, strict=True)])

    def penalty(self) -> sparse.csr_array:
        """The penalty rows, term by term."""
        return self._restrict(diagonal([term.penalty for term in self.terms]))

    def restricted(self, rows: Sequence[Matrix]) -> sparse.csr_array:
        """One matrix per term, joined block-diagonally and cut down to the free columns."""
        return self._restrict(diagonal(rows))

    def constraints(self) -> tuple[sparse.csr_array, Floats]:
        """The inequalities ``R b >= r``, term by term."""
        self._check_constrainable(self.terms[0].constraints)
        rows = diagonal([term.constraints for term in self.terms])
        return self._restrict(rows), np.concatenate([term.bounds for term in self.terms])

    def expand(self, coef: Floats, shift: float, centred: bool = True) -> list[Floats]:
        """Each term's coefficients from those of the free columns, with `shift` added to the fit.

        If `centred`, the smooth terms are centred, which takes extra work.
        """
        full = shift * self._level
        full[self.free] += coef
        return np.split(self.centre(full) if centred else full, self.ends[:-1])

    def contract(self, coefs: Sequence[Floats], shift: float) -> Floats:
        """The inverse of `expand`."""
        full = np.concatenate(coefs) - shift * self._level
        if self.overlap:
            full = full - self._trades @ np.linalg.solve(self._trades[self._pins], full[self._pins])
        return full[self.free]

    def centre(self, full: Floats) -> Floats:
        """Apply the trades that minimize the smooth terms' mean squares. `full` may be a matrix."""
        return full - self._trades @ (self._centring @ full) if self.overlap else full

    def contrasts(self, columns: Indices) -> Floats:
        """The matrix C for which ``C.T @ coef`` gives some of the expanded coefficients."""
        full = np.zeros((self.ends[-1], len(columns)))
        full[columns, np.arange(len(columns))] = 1.0
        if self.overlap:
            full -= self._centring.T @ self._trades[columns].T
        return full[self.free]

    @cached_property
    def _centring(self) -> Floats:
        moments = np.zeros_like(self._trades)
        for basis, end in zip(self.bases[1:], self.ends[1:], strict=True):
            term_columns = slice(end - basis.shape[1], end)
            for column in np.flatnonzero(self._trades[term_columns].any(axis=0)):
                values = basis @ self._trades[term_columns, column]
                moments[term_columns, column] = (self._weights * values) @ basis
        # A trade that vanishes on the weighted rows must not be decided by rounding errors.
        smooth = slice(self.ends[0], None)
        moments[smooth] += 1e-13 * self._weights.sum() / self.ends[-1] * self._trades[smooth]
        return np.linalg.lstsq(moments.T @ self._trades, moments.T, rcond=None)[0]

    def _choose_pins(self) -> Indices:
        """A column to hold at zero per trade; a linear one if possible, as those are dense."""
        count, width = self._trades.shape[1], self.ends[0]
        if not count:
            return np.zeros(0, int)
        preference = self._trades.T.copy()
        sizes = np.linalg.norm(preference[:, :width], axis=0)
        preference[:, :width] *= 10 / np.where(sizes > 0, sizes, 1.0)
        return linalg.qr(preference, mode="r", pivoting=True)[1][:count]

    def _restrict(self, rows: sparse.csr_array) -> sparse.csr_array:
        if not rows.shape[0]:
            return no_rows(len(self.free))
        return rows if len(self.free) == rows.shape[1] else rows[:, self.free]

    def _check_constrainable(self, matrix: sparse.csr_array) -> None:
        if not matrix.nnz:
            return
        shared = np.union1d(self.dropped, np.flatnonzero(self._trades[: self.ends[0]].any(axis=1)))
        if len(clash := np.intersect1d(shared, matrix.indices)):
            raise ValueError(
                f"A constraint names {self._names[clash[0]]!r}, which the other terms can "
                "reproduce, so it would have no effect. Remove the constraint or the overlap."
            )
