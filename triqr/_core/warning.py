"""Warnings that point at the user's line."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_silent = ContextVar("silent", default=False)


class ConvergenceWarning(UserWarning):
    """A result is not certified as optimal. The message says how far off it may be."""


@contextmanager
def silenced() -> Iterator[None]:
    """Mute this thread's warnings during trial fits. The final fit gives those that are due."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the first line outside this package."""
    if _silent.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
