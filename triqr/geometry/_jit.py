"""Compile numba kernels, cached on disk wherever that is possible."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, releasing the GIL.

    numba caches beside the source or, failing that, in the user's cache directory. If neither
    is writable it refuses to cache, and the kernel is compiled once per process.
    """
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:
        return numba.njit(function, nogil=True, error_model="numpy")
