"""The prior before any data: the bends' variances, and the log determinant of its precision."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from triqr._core.arrays import Flags, Floats, Indices, stack_rows
from triqr.linalg.cholesky.backends import INVERTIBLE
from triqr.linalg.design import Design
from triqr.linalg.normal import Normal
from triqr.terms.term import Prior


class PriorAlone:
    """The prior precision ``S = D'QD`` of the blocks' `priors`.

    `owners` gives each bend's block, and `rank_shares` its group's rank over its number of bends.
    Independent bends need no algebra. A block whose penalties overlap needs a factor, in which its
    unpenalized functions are pinned to zero.
    """

    def __init__(self, priors: Sequence[Prior], owners: Indices, rank_shares: Floats) -> None:
        self._rank_shares = rank_shares
        self._pinned: list[tuple[Flags, Design]] = []
        for k, prior in enumerate(priors):
            if prior.pins is not None:
                pins = sparse.eye_array(prior.rows.shape[1], format="csr")[prior.pins]
                self._pinned.append((owners == k, Design(stack_rows([prior.rows, pins]))))

    def variances(self, precisions: Floats) -> Floats:
        """The diagonal of ``D S^-1 D'``."""
        variances = self._rank_shares / precisions
        for bends, normal in self._factors(precisions):
            variances[bends] = normal.row_variances()[: bends.sum()]
        return variances

    def volume(self, precisions: Floats) -> float:
        """The log determinant of S on the functions that it penalizes, up to a constant."""
        logs, volume = self._rank_shares * np.log(precisions), 0.0
        for bends, normal in self._factors(precisions):
            pivots = np.log(normal.pivots())
            nullity = len(pivots) - self._rank_shares[bends].sum()
            logs[bends] = 0.0
            volume = volume + pivots.sum() - nullity * np.log(precisions[bends].max())
        return float(volume + logs.sum())

    def _factors(self, precisions: Floats) -> Iterator[tuple[Flags, Normal]]:
        for bends, design in self._pinned:
            normal, weights = design.normal(INVERTIBLE), precisions[bends]
            pin_weights = np.full(design.shape[0] - len(weights), weights.max())
            normal.factorize(np.append(weights, pin_weights))
            yield bends, normal
