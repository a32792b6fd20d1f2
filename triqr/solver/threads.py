"""Keep a system CHOLMOD on one thread, and leave the user's settings as they were."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_users = 0
_limiter: Any = None


@cache
def _libraries() -> tuple[Any, list[Any]]:
    """The BLAS pools and OpenMP runtimes that were loaded along with CHOLMOD."""
    from threadpoolctl import ThreadpoolController

    controller = ThreadpoolController()
    runtimes = [lib.dynlib for lib in controller.select(user_api="openmp").lib_controllers]
    usable = [runtime for runtime in runtimes if hasattr(runtime, "omp_set_max_active_levels")]
    return controller.select(user_api="blas"), usable


@contextmanager
def single_threaded() -> Iterator[None]:
    """Run a block without BLAS or OpenMP threads.

    CHOLMOD names its own OpenMP team size, so only forbidding parallel regions stops it. That
    setting belongs to the calling thread, whereas the BLAS limit is shared and hence counted.
    """
    global _users, _limiter
    blas, runtimes = _libraries()
    with _lock:
        _users += 1
        if _users == 1:
            _limiter = blas.limit(limits=1)
    levels = [runtime.omp_get_max_active_levels() for runtime in runtimes]
    try:
        for runtime in runtimes:
            runtime.omp_set_max_active_levels(0)
        yield
    finally:
        for runtime, level in zip(runtimes, levels, strict=True):
            runtime.omp_set_max_active_levels(level)
        with _lock:
            _users -= 1
            if _users == 0:
                _limiter.restore_original_limits()
