"""Tests of single values in a model file, and the error that a failed one gives."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from triqr.storage.record import Node

Test = Callable[[Any], Any]


def finite(shape: tuple[int, ...]) -> Test:
    """A test for an array of finite floats of the given shape."""
    return lambda value: (
        isinstance(value, np.ndarray)
        and (value.shape, value.dtype.kind) == (shape, "f")
        and np.isfinite(value).all()
    )


def sizes(shape: tuple[int, ...]) -> Test:
    """A test for an array of finite, non-negative floats of the given shape."""
    return lambda value: finite(shape)(value) and (value >= 0).all()


def require(node: Node, **tests: Test) -> None:
    """Raise unless each of a node's keys passes its test."""
    for key, test in tests.items():
        try:
            passed = bool(test(node[key]))
        except (TypeError, ValueError, OverflowError):
            passed = False
        if not passed:
            shown = " ".join(repr(node[key]).split())
            raise ValueError(f"its {key} cannot be {shown[:60]}")


def array(kinds: str, length: int | None = None) -> Test:
    """A test for a vector whose dtype is of one of numpy's `kinds`."""
    return lambda value: (
        isinstance(value, np.ndarray)
        and value.ndim == 1
        and value.dtype.kind in kinds
        and length in (None, len(value))
    )


def each(test: Test, length: int | None = None) -> Test:
    """A test for a list whose items all pass `test`."""
    return lambda items: (
        isinstance(items, list | np.ndarray)
        and length in (None, len(items))
        and all(map(test, items))
    )


def optional(test: Test) -> Test:
    """A test for None, or a value that passes `test`."""
    return lambda value: value is None or test(value)


def is_flag(value: Any) -> bool:
    """Whether it is True or False."""
    return isinstance(value, bool)


def is_text(value: Any) -> bool:
    """Whether it is a string."""
    return isinstance(value, str)


def is_number(value: Any) -> bool:
    """Whether it is a float, or an integer that numpy can hold."""
    return isinstance(value, float) or (type(value) is int and abs(value) < 2**63)


def is_finite(value: Any) -> bool:
    """Whether it is a finite number."""
    return is_number(value) and math.isfinite(value)


def is_size(value: Any) -> bool:
    """Whether it is a finite number that is not negative."""
    return is_finite(value) and value >= 0


def is_count(value: Any) -> bool:
    """Whether it is a whole number that is not negative."""
    return type(value) is int and is_size(value)
