"""Run independent fits, on all cores if that repays starting the workers."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from triqr._core import team

Task = TypeVar("Task")
Result = TypeVar("Result")

_WORTH_WORKERS = 4.0
"""The seconds of work, done and foreseen, beyond which worker processes are started."""
_LEAST_TASK = 0.05
"""The seconds that a task must take to repay sending it to a worker.

Where there are many tasks, a sixteenth of them together must take this long.
"""
_QUIET = 2.0
"""The seconds before a progress bar appears."""
_nested = ContextVar("nested", default=False)
"""Whether this code runs inside a runner's task."""


class Runner:
    """Maps functions over tasks. Results never depend on how many workers there are."""

    def __init__(self, n_jobs: int | None, tick: Callable[[], Any]) -> None:
        self._n_jobs, self._tick = n_jobs, tick
        self._spent, self._done = 0.0, 0

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
        """Apply `function` to each task, and return the results in order."""
        results: list[Result] = []
        while len(results) < len(tasks) and not self._spread(len(tasks) - len(results)):
            began = time.perf_counter()
            with team.at_most(self._n_jobs):
                results.append(_run(function, tasks[len(results)]))
            self._spent, self._done = self._spent + time.perf_counter() - began, self._done + 1
            self._tick()
        for result in self._on_workers(function, tasks[len(results) :]):
            results.append(result)
            self._tick()
        return results

    def _spread(self, left: int) -> bool:
        """Whether the `left` remaining tasks should go to workers."""
        if left < 2 or self._n_jobs == 1:
            return False
        if self._n_jobs is not None or _configured():
            return True
        each = self._spent / max(self._done, 1)
        return self._spent + each * left > _WORTH_WORKERS and each * max(left / 16, 1) > _LEAST_TASK

    def _on_workers(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator:
        if not tasks:
            return iter(())
        from joblib import Parallel, delayed, parallel

        backend, configured = parallel.get_active_backend()
        mode = "generator" if backend.supports_return_generator else "list"
        run = Parallel(n_jobs=self._n_jobs or configured or -1, return_as=mode, max_nbytes=None)
        return iter(run(delayed(_run_alone)(function, task) for task in tasks))


@contextmanager
def runner(description: str, n_jobs: int | None, total: int | None = None) -> Iterator[Runner]:
    """A runner, with a progress bar if the work is long and somebody is watching.

    Within another runner's task it is serial and silent.
    """
    team.check_jobs(n_jobs)
    with progress(description, total) as tick:
        yield Runner(1 if _nested.get() else n_jobs, tick)


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[[], Any]]:
    """A function to call after each fit. It moves a bar if the work is long and watched."""
    if _nested.get() or not ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())):
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=description, total=total, unit=" fits", delay=_QUIET, leave=False) as bar:
        yield bar.update


def _run(function: Callable[[Task], Result], task: Task) -> Result:
    token = _nested.set(True)
    try:
        return function(task)
    finally:
        _nested.reset(token)


def _run_alone(function: Callable[[Task], Result], task: Task) -> Result:
    """Run a task on one thread: the workers already fill the cores."""
    with team.at_most(1):
        return _run(function, task)


def _configured() -> bool:
    """Whether the user has chosen a joblib back end or a number of jobs."""
    if "joblib" not in sys.modules:
        return False
    from joblib import parallel

    backend, n_jobs = parallel.get_active_backend()
    return n_jobs not in (None, 1) or type(backend).__name__ != "LokyBackend"
