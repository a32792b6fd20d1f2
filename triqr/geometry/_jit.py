"""Compile numba kernels, cached on disk wherever that is possible."""

from collections.abc import Callable
from typing import Any

import numba

# Kernels allocate nothing and are not passed as C functions. Saying so halves their compilation.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}

_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}

routine = numba.njit(**_INNER)
"""For functions that only kernels call."""


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, releasing the GIL.

    numba caches beside the source or, failing that, in the user's cache directory. If neither
    is writable it refuses to cache, and the kernel is compiled once per process.
    """
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:
        return numba.njit(function, **_OPTIONS)
