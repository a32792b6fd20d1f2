"""scipy's BLAS and LAPACK, callable from kernels. Every argument is an address.

They are linked by name, because numba cannot cache a kernel that holds a function's address.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from triqr._core.arrays import Floats, Indices
from triqr._core.jit import routine


class Arguments(NamedTuple):
    """One thread's storage for the scalar arguments of BLAS, which are passed by address.

    It holds five sizes, the letters N, T, L and R, and the numbers -1, 0 and 1.
    """

    sizes: Indices
    letters: Indices
    scalars: Floats

    @classmethod
    def new(cls) -> "Arguments":
        """Room for one thread."""
        letters: Any = np.frombuffer(b"NTLR", np.uint8).copy()
        return cls(np.empty(5, np.intc), letters, np.array([-1.0, 0.0, 1.0]))


@routine
def address(array: Floats, index: Any) -> Any:
    """The address of an array's entry. The index is unsigned."""
    return array.ctypes.data + index * np.uint64(array.itemsize)


@routine
def addresses(array: np.ndarray) -> tuple[Any, ...]:
    """The addresses of an array's first five entries."""
    first, step = array.ctypes.data, np.uint64(array.itemsize)
    third = first + step + step
    return first, first + step, third, third + step, third + step + step


def _linked(library: str, name: str, arguments: int) -> Any:
    add_symbol(f"triqr_{name}", get_cython_function_address(f"scipy.linalg.{library}", name))
    return types.ExternalFunction(f"triqr_{name}", types.void(*[types.uintp] * arguments))


dgemm = _linked("cython_blas", "dgemm", 13)
dtrsm = _linked("cython_blas", "dtrsm", 11)
dpotrf = _linked("cython_lapack", "dpotrf", 5)
