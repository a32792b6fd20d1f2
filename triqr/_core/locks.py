"""Locks that stay usable in the child of a fork.

A child inherits each lock in the state it had, but not the thread that would release it.
"""

import os
import threading
from typing import Any


def held_across_forks(lock: Any) -> Any:
    """Make a fork wait until no other thread holds `lock`, and return the lock."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock


FORMULAIC = held_across_forks(threading.RLock())
"""Held round calls of formulaic, whose cached properties have locks of their own in Python 3.11."""
