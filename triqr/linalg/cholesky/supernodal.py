"""CHOLMOD's ordering and supernodes, with our own threaded arithmetic."""

import numpy as np
from scipy import sparse

from triqr._core import team
from triqr._core.arrays import Floats
from triqr.linalg.cholesky.inverse import SelectedInverse
from triqr.linalg.cholesky.numeric import Numeric
from triqr.linalg.cholesky.panels import PANEL
from triqr.linalg.cholesky.substitution import Substitution, substitute_block
from triqr.linalg.cholesky.supernodes import Supernodes

_BLOCK = 64
"""Right-hand sides solved at once. Each takes a quarter of its time alone; more gain little."""


class SupernodalFactor:
    """A factor in our own memory, on a copy of a symbolic one."""

    def __init__(self, pattern: sparse.csc_array, symbolic: Supernodes) -> None:
        self._pattern, self._factor = pattern, symbolic.in_panels(PANEL)
        self.values = np.ones(pattern.nnz)
        self._numeric = Numeric(self._factor, pattern)
        self._substitutions: dict[int, Substitution] = {}
        self._inverse: SelectedInverse | None = None
        factor, owners = self._factor, self._factor.owners
        within = np.arange(len(owners)) - factor.columns.view(np.int64)[owners]
        starts = factor.value_starts.view(np.int64)[owners]
        self._diagonal = starts + within * (factor.heights[owners] + 1)

    def factorize(self) -> bool:
        with team.team():
            # The kernels are compiled as if there were no NaN, so they may let one pass.
            return self._numeric(self.values) and bool(
                self._factor.values[self._diagonal].min() > 0
            )

    def solve(self, rhs: Floats) -> Floats:
        if rhs.ndim == 2:
            return self._solve_columns(rhs)
        # The work counts a quarter: a solve reads four entries in the time of one scattered entry.
        return self._substitution(team.shares(self._factor.values.size / 4))(self._factor, rhs)

    def pivots(self) -> Floats:
        pivots = np.empty(len(self._diagonal))
        pivots[self._factor.order] = self._factor.values[self._diagonal] ** 2
        return pivots

    def selected_inverse(self) -> Floats:
        """The entries of the inverse on the matrix's own pattern."""
        self._inverse = self._inverse or SelectedInverse(self._factor, self._pattern)
        with team.team():
            return self._inverse(self._factor)

    def _solve_columns(self, rhs: Floats) -> Floats:
        solution, count = np.empty(rhs.shape), rhs.shape[1]
        blocks = [np.s_[:, first : first + _BLOCK] for first in range(0, count, _BLOCK)]
        with team.team():
            team.each(
                lambda block: substitute_block(self._factor, rhs[block], solution[block]),
                blocks,
                self._factor.values.size * len(blocks),
            )
        return solution

    def _substitution(self, count: int) -> Substitution:
        if count not in self._substitutions:
            self._substitutions[count] = Substitution(self._factor, count)
        return self._substitutions[count]
