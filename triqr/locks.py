"""Locks and lazy attributes that stay usable in the child of a fork.

A child inherits each lock in the state it had, but not the thread that would release it.
"""

import os
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any


def held_across_forks(lock: Any) -> Any:
    """Make a fork wait until no other thread holds `lock`, and return the lock."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock


def new_lock() -> Any:
    """A lock that forks wait for."""
    return held_across_forks(threading.Lock())


if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property:
        """Like that of functools, which in Python 3.11 holds one lock for all instances."""

        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self._compute, self.__doc__ = compute, compute.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self._compute.__name__, self._compute(instance))


__all__ = ["cached_property", "held_across_forks", "new_lock"]
