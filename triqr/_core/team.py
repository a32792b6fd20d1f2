"""The threads that share one sparse solve.

They live only as long as the block that asks for them, so nothing idles after a fit, and a forked
child inherits none. BLAS runs on one thread meanwhile, and its usual limit sizes the team instead.
"""

import os
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache, reduce
from itertools import pairwise
from numbers import Integral
from operator import add
from typing import Any, TypeVar

from triqr._core.threads import single_threaded

Part = TypeVar("Part")
Result = TypeVar("Result")

LEAST_WORK = 120_000
"""The fewest array entries in a pass that are worth a thread of their own.

With a third as many, two threads were slower than one at 4,096 points.
"""
_MOST_THREADS = 8
"""The largest team.

More gain little: the solve is bound by memory, and each thread keeps its own sum for every
coefficient.
"""
_limit = ContextVar("limit", default=_MOST_THREADS)
_team: ContextVar[tuple[Any, int] | None] = ContextVar("team", default=None)
"""The current pool and the number of threads that may be used, or None outside a team."""


def check_jobs(n_jobs: int | None) -> None:
    """Raise unless `n_jobs` is None or a count of cores."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of cores, or -1 for all; got {n_jobs!r}.")


@contextmanager
def at_most(n_jobs: int | None) -> Iterator[None]:
    """Limit the teams within a block. None sets no limit; negatives count as in joblib."""
    check_jobs(n_jobs)
    most = _MOST_THREADS if n_jobs is None else n_jobs if n_jobs > 0 else _cores() + 1 + n_jobs
    token = _limit.set(max(1, min(most, _limit.get())))
    try:
        yield
    finally:
        _limit.reset(token)


@contextmanager
def team(is_sparse: bool = True) -> Iterator[None]:
    """Let `spread` use threads within a block. They start when first needed.

    Dense work gets no team, and keeps BLAS's own threads.
    """
    if _team.get() or not is_sparse:
        yield
        return
    with single_threaded() as share, ExitStack() as stack:
        try:
            pool = stack.enter_context(futures.ThreadPoolExecutor(_MOST_THREADS, "triqr"))
        except RuntimeError:  # It cannot be imported once the main thread has ended.
            pool, share = None, 1
        asked = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"))
        size = min(share, _limit.get(), *(int(text) for text in asked if text.isdecimal()))
        token = _team.set((pool, max(1, size)))
        try:
            yield
        finally:
            _team.reset(token)


def shares(work: float) -> int:
    """Into how many parts to divide a pass over `work` array entries."""
    current = _team.get()
    if current is None or current[1] == 1 or work < 2 * LEAST_WORK:
        return 1
    return min(current[1], int(work // LEAST_WORK), _cores())


def spans(count: int, parts: int, before: Callable[[int], float] = float) -> list[slice]:
    """Up to `parts` runs of ``range(count)``, none empty, of nearly equal cost.

    ``before(i)`` is the cost of the first i items.
    """
    if parts == 1 and count:
        return [slice(0, count)]
    marks = (before(count) * k / parts for k in range(1, parts))
    ends = {0, count, *(bisect_left(range(count), mark, key=before) for mark in marks)}
    return [slice(*pair) for pair in pairwise(sorted(ends))]


def spread(function: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
    """Apply `function` to all parts at once, on a thread each. `shares` says how many to make.

    This saves time only while `function` releases the GIL.
    """
    if len(parts) < 2 or (current := _team.get()) is None or current[1] == 1:
        return [function(part) for part in parts]
    token = _team.set((current[0], 1))  # The parts do not divide further.
    others: list[futures.Future[Result]] = []
    try:
        with suppress(RuntimeError):  # Once the main thread has ended, no pool takes work.
            for part in parts[1:]:
                others.append(current[0].submit(copy_context().run, function, part))
        first, *rest = map(function, [parts[0], *parts[1 + len(others) :]])
        return [first, *(other.result() for other in others), *rest]
    except BaseException:
        futures.wait(others)  # They write to arrays that the caller may use again.
        raise
    finally:
        _team.reset(token)


def each(function: Callable[[Part], Result], items: Sequence[Part], work: float) -> list[Result]:
    """Apply `function` to any number of items, which together pass over `work` entries."""
    runs = [items[span] for span in spans(len(items), shares(work))]
    return [result for run in spread(lambda run: list(map(function, run)), runs) for result in run]


def total(function: Callable[[Part], Any], parts: Sequence[Part]) -> Any:
    """The sum of what `spread` returns."""
    return reduce(add, spread(function, parts))


@cache
def _cores() -> int:
    """The cores that this process may use, within a container's quota too."""
    try:
        from joblib import cpu_count
    except RuntimeError:  # It cannot be imported once the main thread has ended.
        return 1
    return int(cpu_count())
