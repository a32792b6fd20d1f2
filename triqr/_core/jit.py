"""The decorators that turn a loop into a cached machine-code kernel."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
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
    compiled = numba.njit(nogil=True, **_LEAN, **options)(function)
    if IS_COMPILED:
        with suppress(RuntimeError):  # Neither the package nor the user's cache folder is writable.
            compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)


class _ForgivingCache(FunctionCache):
    """numba's cache of machine code, except that a fault in it only costs a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # The disk is full or read-only, or the index is still damaged.
            super().save_overload(sig, data)
