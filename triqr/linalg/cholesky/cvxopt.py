"""The CHOLMOD inside cvxopt's wheel."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from triqr._core.arrays import Floats
from triqr._core.jit import IS_COMPILED
from triqr._core.locks import held_across_forks
from triqr.linalg.cholesky.inverse import SelectedInverse
from triqr.linalg.cholesky.substitution import Substitution
from triqr.linalg.cholesky.supernodes import Supernodes

LEAST_COMPILED = 800 if IS_COMPILED else np.inf
"""Below this many columns, our own kernels save a fit too little to repay their compilation."""
_options_lock = held_across_forks(threading.Lock())


class CvxoptFactor:
    """A factor behind cvxopt's interface."""

    def __init__(self, pattern: sparse.csc_array, supernodal: bool) -> None:
        from cvxopt import cholmod, matrix, spmatrix

        self._cholmod, self._dense, self._supernodal = cholmod, matrix, supernodal
        self._pattern, self._width = pattern, pattern.shape[0]
        self._inverse: SelectedInverse | None = None
        self._supernodes: Supernodes | None = None
        self._substitution: Substitution | None = None
        # cvxopt reads C's int on every platform, whereas the C type of np.int64 varies.
        rows = pattern.indices.astype(np.intc)
        columns = np.repeat(np.arange(self._width, dtype=np.intc), np.diff(pattern.indptr))
        self._buffer = matrix(1.0, (pattern.nnz, 1))
        self.values = np.asarray(self._buffer)[:, 0]
        self._matrix = spmatrix(self._buffer, matrix(rows), matrix(columns), pattern.shape)
        with self._options():
            self._factor = cholmod.symbolic(self._matrix, uplo="U")

    def supernodes(self) -> Supernodes | None:
        """A view of the factor, if it is supernodal."""
        return Supernodes.of(self._factor, self._width)

    @contextmanager
    def _options(self) -> Iterator[None]:
        """Swap in our options: cvxopt keeps one set for the whole process."""
        with _options_lock:
            saved = self._cholmod.options
            self._cholmod.options = {"supernodal": 2 if self._supernodal else 0}
            try:
                yield
            finally:
                self._cholmod.options = saved

    def factorize(self) -> bool:
        self._matrix.V, self._supernodes = self._buffer, None
        try:
            with self._options():
                self._cholmod.numeric(self._matrix, self._factor)
        except ArithmeticError:
            return False
        self._supernodes = self.supernodes()
        # The simplicial LDL' carries on past a negative pivot.
        return self._supernodal or bool(self._system(np.ones(self._width), 6).min() > 0)

    def solve(self, rhs: Floats) -> Floats:
        if self._supernodes and rhs.ndim == 1 and self._width >= LEAST_COMPILED:
            self._substitution = self._substitution or Substitution(self._supernodes, 1)
            return self._substitution(self._supernodes, rhs)
        return self._system(rhs, 0)

    def pivots(self) -> Floats:
        if self._supernodal:
            permuted = np.asarray(self._cholmod.diag(self._factor))[:, 0] ** 2
        else:
            permuted = 1 / self._system(np.ones(self._width), 6)
        return self._system(permuted, 8)

    def selected_inverse(self) -> Floats:
        """The entries of the inverse on the matrix's own pattern."""
        if not self._supernodes:
            rows, starts = self._pattern.indices, self._pattern.indptr
            units = (np.eye(1, self._width, j)[0] for j in range(self._width))
            pairs = zip(units, np.split(rows, starts[1:-1]), strict=True)
            return np.concatenate([self.solve(unit)[stored] for unit, stored in pairs])
        self._inverse = self._inverse or SelectedInverse(self._supernodes, self._pattern)
        return self._inverse(self._supernodes)

    def _system(self, rhs: Floats, code: int) -> Floats:
        """Solve with the matrix (code 0), with D (6) or with the transposed permutation (8)."""
        if not rhs.size:
            return rhs
        dense = self._dense(0.0, (self._width, rhs.size // self._width))
        view = np.asarray(dense).reshape(rhs.shape, order="F")
        view[...] = rhs
        self._cholmod.solve(self._factor, dense, sys=code)
        return view
