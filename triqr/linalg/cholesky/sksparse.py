"""The system's CHOLMOD, through either API of scikit-sparse."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from triqr._core.arrays import Floats
from triqr._core.threads import single_threaded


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
        self._matrix = pattern.astype(float)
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
