"""What a back end must do, and which one does it."""

from types import ModuleType
from typing import Protocol

from scipy import sparse

from triqr._core import memory
from triqr._core.arrays import Floats
from triqr.linalg.cholesky.cvxopt import LEAST_COMPILED, CvxoptFactor
from triqr.linalg.cholesky.dense import DenseFactor
from triqr.linalg.cholesky.sksparse import SksparseFactor4, SksparseFactor5
from triqr.linalg.cholesky.supernodes import Supernodes

INVERTIBLE = "invertible"
"""In place of a back end: a factor that also gives its selected inverse."""
_MOST_DENSE = 140
"""Columns up to which LAPACK beat CHOLMOD on the designs of the benchmarks' additive models."""
_FULL = 0.5
"""A pattern with this share of the triangle fills in, so that ordering it is wasted time."""
_LEAST_SUPERNODAL = 300
"""Below this many columns, supernodes are too small to repay their BLAS calls."""
_BYTES_PER_ENTRY = 11
"""A stored entry of the factor, with its share of indices and workspace."""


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


class Invertible(Factor, Protocol):
    """What `analyze` gives for `INVERTIBLE`."""

    def selected_inverse(self) -> Floats:
        """The entries of the inverse on the matrix's own pattern."""


def analyze(pattern: sparse.csc_array, backend: str) -> Factor:
    """Order a pattern (an upper triangle) and factor it symbolically, with CHOLMOD.

    A back end that is named does the arithmetic too. Otherwise LAPACK takes the small and the full
    matrices, and our kernels the large sparse ones.
    """
    width = pattern.shape[0]
    is_full = pattern.nnz >= _FULL * width * (width + 1) / 2
    if (width <= _MOST_DENSE or is_full) and backend in ("auto", INVERTIBLE):
        return DenseFactor(pattern)
    supernodal = backend == INVERTIBLE or width >= _LEAST_SUPERNODAL or pattern.nnz > 20 * width
    if backend == "scikit-sparse":
        module = _scikit_sparse()
        if not memory.fits(_BYTES_PER_ENTRY * width**2):
            _require_room(CvxoptFactor(pattern, supernodal).supernodes())
        kind = SksparseFactor5 if hasattr(module, "CholeskyFactor") else SksparseFactor4
        return kind(module, pattern, "supernodal" if supernodal else "simplicial")
    cholmod = CvxoptFactor(pattern, supernodal)
    if width < LEAST_COMPILED:
        return cholmod
    _require_room(symbolic := cholmod.supernodes())
    if backend == "cvxopt" or symbolic is None:
        return cholmod
    from triqr.linalg.cholesky.supernodal import SupernodalFactor

    return SupernodalFactor(pattern, symbolic)


def _require_room(symbolic: Supernodes | None) -> None:
    if symbolic:
        size = _BYTES_PER_ENTRY * int(symbolic.value_starts[-1])
        memory.require(size, f"The factor of {len(symbolic.order):,} columns")


def _scikit_sparse() -> ModuleType:
    try:
        from sksparse import cholmod
    except (ImportError, ValueError):  # ValueError: it was built against another numpy.
        raise ImportError(
            "backend='scikit-sparse' needs that package: install SuiteSparse's headers and "
            "triqr's 'suitesparse' extra, or use backend='auto'."
        ) from None
    return cholmod
