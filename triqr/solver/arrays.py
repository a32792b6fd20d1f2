"""Names for the array types that the solver passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Floats | sparse.csr_array

EPS = float(np.finfo(np.float64).eps)


def stack_rows(blocks: list[Matrix]) -> Matrix:
    """Stack blocks vertically. The result is dense or sparse like the first."""
    if len(blocks) == 1:
        return blocks[0]
    if sparse.issparse(blocks[0]):
        return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    return np.vstack([densify(block) for block in blocks])


def densify(matrix: Any) -> Floats:
    """Return a dense or sparse matrix as an ndarray."""
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)
