"""CHOLMOD behind one interface, through cvxopt's wheel or either API of scikit-sparse."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..locks import new_lock
from .arrays import Floats
from .supernodes import Supernodes
from .threads import single_threaded

_LEAST_SUPERNODAL = 300
"""Below this many columns, supernodes are too small to repay their BLAS calls."""
_options_lock = new_lock()


class Factor(Protocol):
    """A symbolic factorization that takes new values any number of times."""

    values: Floats
    """The upper triangle by columns, to be overwritten before `factorize`."""

    def factorize(self) -> bool:
        """Factor `values`, and tell whether the matrix was positive definite."""

    def solve(self, rhs: Floats) -> Floats:
        """Solve for a right-hand side of shape (p,) or (p, k)."""

    def pivots(self) -> Floats:
        """The squared diagonal of the factor, in the matrix's own order."""


def analyze(pattern: sparse.csc_array, backend: str) -> Factor:
    """Order a pattern (an upper triangle) and factor it symbolically."""
    module = None if backend == "cvxopt" else _scikit_sparse()
    if module is None and backend == "scikit-sparse":
        raise ImportError(
            "backend='scikit-sparse' needs that package: install SuiteSparse's headers and "
            "triqr's 'suitesparse' extra, or use backend='cvxopt'."
        )
    width = pattern.shape[0]
    supernodal = width >= _LEAST_SUPERNODAL or pattern.nnz > 20 * width
    if module is None:
        return CvxoptFactor(pattern, supernodal)
    kind = SksparseFactor5 if hasattr(module, "CholeskyFactor") else SksparseFactor4
    return kind(module, pattern, "supernodal" if supernodal else "simplicial")


@cache
def _scikit_sparse() -> ModuleType | None:
    try:
        from sksparse import cholmod
    except (ImportError, ValueError):  # ValueError: it was built against another numpy.
        return None
    return cholmod


class CvxoptFactor:
    """The CHOLMOD inside cvxopt's wheel."""

    def __init__(self, pattern: sparse.csc_array, supernodal: bool) -> None:
        from cvxopt import cholmod, matrix, spmatrix

        self._cholmod, self._dense, self._supernodal = cholmod, matrix, supernodal
        self._width = pattern.shape[0]
        self._supernodes: Supernodes | None = None
        # cvxopt reads C's int on every platform, whereas the C type of np.int64 varies.
        rows = pattern.indices.astype(np.intc)
        columns = np.repeat(np.arange(self._width, dtype=np.intc), np.diff(pattern.indptr))
        self._buffer = matrix(1.0, (pattern.nnz, 1))
        self.values = np.asarray(self._buffer)[:, 0]
        self._matrix = spmatrix(self._buffer, matrix(rows), matrix(columns), pattern.shape)
        with self._options():
            self._factor = cholmod.symbolic(self._matrix, uplo="U")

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
        self._supernodes = Supernodes.of(self._factor, self._width)
        # The simplicial LDL' carries on past a negative pivot.
        return self._supernodal or bool(self._system(np.ones(self._width), 6).min() > 0)

    def solve(self, rhs: Floats) -> Floats:
        if self._supernodes and rhs.ndim == 1:
            return self._supernodes.solve(rhs)
        return self._system(rhs, 0)

    def pivots(self) -> Floats:
        if self._supernodal:
            permuted = np.asarray(self._cholmod.diag(self._factor))[:, 0] ** 2
        else:
            permuted = 1 / self._system(np.ones(self._width), 6)
        return self._system(permuted, 8)

    def _system(self, rhs: Floats, code: int) -> Floats:
        """Solve with the matrix (code 0), with D (6) or with the transposed permutation (8)."""
        dense = self._dense(0.0, (self._width, rhs.size // self._width))
        view = np.asarray(dense).reshape(rhs.shape, order="F")
        view[...] = rhs
        self._cholmod.solve(self._factor, dense, sys=code)
        return view


class SksparseFactor4:
    """scikit-sparse 0.4, which reads the lower triangle."""

    def __init__(self, module: Any, pattern: sparse.csc_array, mode: str) -> None:
        self._module = module
        self.values = np.ones(pattern.nnz)
        slots = sparse.csr_matrix((np.arange(pattern.nnz), pattern.indices, pattern.indptr))
        self._matrix = slots.tocsc()
        self._slots, self._matrix.data = self._matrix.data, self.values.copy()
        self._factor = module.analyze(self._matrix, mode=mode, ordering_method="amd")

    def factorize(self) -> bool:
        np.take(self.values, self._slots, out=self._matrix.data)
        try:
            with single_threaded():
                self._factor.cholesky_inplace(self._matrix)
        except self._module.CholmodNotPositiveDefiniteError:
            return False
        return bool(self._factor.D().min() > 0)

    def solve(self, rhs: Floats) -> Floats:
        with single_threaded():
            return self._factor.solve_A(rhs)

    def pivots(self) -> Floats:
        return self._factor.D()[np.argsort(self._factor.P())]


class SksparseFactor5:
    """scikit-sparse 0.5."""

    def __init__(self, module: Any, pattern: sparse.csc_array, mode: str) -> None:
        self._module = module
        self._matrix = pattern.copy()
        self.values = self._matrix.data
        self._symbolic = module.CholeskyFactor(
            self._matrix, lower=False, order="amd", supernodal_mode=mode
        )

    @contextmanager
    def _quiet(self) -> Iterator[None]:
        """Near-singular systems are routine here: the certificate judges the outcome."""
        with single_threaded(), warnings.catch_warnings():
            warnings.simplefilter("ignore", self._module.CholmodWarning)
            yield

    def factorize(self) -> bool:
        # A factor turns simplicial once it has been used, so each starts from a fresh copy.
        self._factor = self._symbolic.copy()
        try:
            with self._quiet():
                self._factor.factorize(self._matrix, ldl=False)
        except self._module.CholmodNotPositiveDefiniteError:
            return False
        return True

    def solve(self, rhs: Floats) -> Floats:
        with self._quiet():
            return self._factor.solve(rhs)

    def pivots(self) -> Floats:
        return self._factor.copy().get_factor().diagonal()[np.argsort(self._factor.perm)] ** 2
