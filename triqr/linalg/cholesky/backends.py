"""What a back end must do, and which one does it."""

from functools import cache
from types import ModuleType
from typing import Protocol

from scipy import sparse

from triqr._core.arrays import Floats
from triqr.linalg.cholesky.cvxopt import CvxoptFactor
from triqr.linalg.cholesky.sksparse import SksparseFactor4, SksparseFactor5

INVERTIBLE = "invertible"
"""In place of a back end: a factor that also gives its selected inverse."""
_LEAST_SUPERNODAL = 300
"""Below this many columns, supernodes are too small to repay their BLAS calls."""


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
    if backend == INVERTIBLE:
        return CvxoptFactor(pattern, supernodal=True)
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
