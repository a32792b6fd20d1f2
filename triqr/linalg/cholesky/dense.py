"""LAPACK, for a sparse matrix so small or so full that its zeros save nothing."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from triqr._core.arrays import Floats


class DenseFactor:
    """A factor in the matrix's own order."""

    def __init__(self, pattern: sparse.csc_array) -> None:
        self._width, self.values = pattern.shape[0], np.ones(pattern.nnz)
        columns = np.repeat(np.arange(self._width), np.diff(pattern.indptr))
        self._slots = pattern.indices.astype(np.intp) * self._width + columns

    def factorize(self) -> bool:
        upper = np.zeros((self._width, self._width))
        upper.ravel()[self._slots] = self.values
        self._lower, failed = lapack.dpotrf(upper.T, lower=True, clean=False, overwrite_a=True)
        return not failed and bool(self._lower.diagonal().min(initial=1.0) > 0)

    def solve(self, rhs: Floats) -> Floats:
        return lapack.dpotrs(self._lower, rhs, lower=True)[0] if rhs.size else rhs

    def pivots(self) -> Floats:
        return self._lower.diagonal() ** 2

    def selected_inverse(self) -> Floats:
        """The entries of the inverse on the matrix's own pattern."""
        if not self._width:
            return self.values
        return lapack.dpotri(self._lower, lower=True)[0].T.ravel()[self._slots]
