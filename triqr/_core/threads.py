"""Keep BLAS and OpenMP on one thread during sparse work, and restore the user's settings."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from triqr._core.locks import held_across_forks

_lock = held_across_forks(threading.Lock())
_users: list[int] = []
"""The ids of the threads that are inside `single_threaded`, once for each entry."""
_limiters: dict[Any, tuple[Any, int]] = {}
"""For each set of BLAS pools that is limited: what restores it, and the threads that it had."""


@cache
def _libraries(with_system_cholmod: bool) -> tuple[Any, list[Any]]:
    """The BLAS pools and OpenMP runtimes that are loaded. A system CHOLMOD brings its own."""
    from threadpoolctl import ThreadpoolController

    controller = ThreadpoolController()
    runtimes = [lib.dynlib for lib in controller.select(user_api="openmp").lib_controllers]
    usable = [runtime for runtime in runtimes if hasattr(runtime, "omp_set_max_active_levels")]
    return controller.select(user_api="blas"), usable


@contextmanager
def single_threaded() -> Iterator[int]:
    """Run a block without BLAS or OpenMP threads. Yield its share of those that BLAS had.

    CHOLMOD names its own OpenMP team size, so only forbidding parallel regions stops it. That
    setting belongs to the calling thread, whereas the BLAS limit is shared and hence counted.
    """
    blas, runtimes = _libraries("sksparse.cholmod" in sys.modules)
    with _lock:
        _users.append(threading.get_ident())
        if blas not in _limiters:
            counts = [library.num_threads for library in blas.lib_controllers]
            _limiters[blas] = blas.limit(limits=1), max(counts, default=os.cpu_count() or 1)
        _, allowed = next(iter(_limiters.values()))
        share = max(1, allowed // len(set(_users)))
    levels = [runtime.omp_get_max_active_levels() for runtime in runtimes]
    try:
        for runtime in runtimes:
            runtime.omp_set_max_active_levels(0)
        yield share
    finally:
        for runtime, level in zip(runtimes, levels, strict=True):
            runtime.omp_set_max_active_levels(level)
        with _lock:
            _users.remove(threading.get_ident())
            _restore()


def _restore() -> None:
    while _limiters and not _users:
        _, (limiter, _) = _limiters.popitem()
        limiter.restore_original_limits()


def _forget_other_threads() -> None:
    _users[:] = [user for user in _users if user == threading.get_ident()]
    _restore()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
