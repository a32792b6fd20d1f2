"""What estimation needs from a term."""

from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]


class Term(Protocol):
    """A family of functions ``basis(values) @ coef``. It holds no data and no coefficients."""

    @property
    def width(self) -> int:
        """The number of coefficients."""

    def evaluate(self, values: Any) -> tuple[Any, Flags]:
        """The basis at m points, shape (m, width), and which points lie within the term's range."""

    @property
    def lever(self) -> float:
        """About the most by which a unit of variation moves it from an unpenalized function."""

    @property
    def penalty(self) -> sparse.csr_array:
        """Rows D such that the total variation is ``sum(abs(D @ coef))``."""

    @property
    def constraints(self) -> sparse.csr_array:
        """Rows R such that the term has its shape when ``R @ coef >= 0``."""

    @property
    def null_space(self) -> sparse.csr_array:
        """The coefficients of the unpenalized functions, in columns. A smooth's first is 1."""


def no_rows(width: int) -> sparse.csr_array:
    """An empty block of rows."""
    return sparse.csr_array((0, width))
