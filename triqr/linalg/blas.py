"""scipy's BLAS and LAPACK, callable from kernels. Every argument is an address.

They are linked by name, because numba cannot cache a kernel that holds a function's address.
"""

from typing import Any

from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address


def _linked(library: str, name: str, arguments: int) -> Any:
    add_symbol(f"triqr_{name}", get_cython_function_address(f"scipy.linalg.{library}", name))
    return types.ExternalFunction(f"triqr_{name}", types.void(*[types.uintp] * arguments))


dgemm = _linked("cython_blas", "dgemm", 13)
dpotrf = _linked("cython_lapack", "dpotrf", 5)
