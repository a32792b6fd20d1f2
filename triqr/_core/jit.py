"""The decorators that turn a loop into a cached machine-code kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from triqr._core.locks import held_across_forks

# A child must not inherit half a compilation.
held_across_forks(global_compiler_lock)

Function = TypeVar("Function", bound=Callable[..., Any])
IS_COMPILED = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]
"""If not, kernels run as Python, and can call neither BLAS by address nor an intrinsic."""

# Kernels allocate nothing and are not passed as C functions. Saying so halves their compilation.
_LEAN: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER: dict[str, Any] = {**_LEAN, "no_cpython_wrapper": True}

routine = numba.njit(**_INNER)
"""For loops that only kernels call. They take their floating point flags from the caller."""


def kernel(function: Function) -> Function:
    """Compile a loop whose sums may be reordered, so that it vectorizes. Infinities stay valid."""
    return exact_kernel(function, fastmath={"reassoc", "contract", "nsz", "arcp", "nnan"})


def exact_kernel(function: Function, **options: Any) -> Function:
    """Compile `function` on first use, and cache it wherever numba may write."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_LEAN, **options)(function))
    except RuntimeError:  # Neither the package nor the user's cache folder is writable.
        return cast(Function, numba.njit(nogil=True, **_LEAN, **options)(function))
