"""Arithmetic on integers and booleans that gives the same numbers as arithmetic on floats.

A result stays an integer whenever it is correct as one, so that it can still name a level, index an
array or hold an id that is too large for a float.
"""

import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

_EXACT = 2**53  # Floats hold every integer up to this.
_ROUNDING = 1e-9
"""Results that differ by more than this relative error show an overflow, and not mere rounding."""
_SMALL = 4
"""Integers are reduced modulo this number to try a function on values that will not overflow."""


def is_whole(value: Any) -> bool:
    """Whether `value` holds integers or booleans of a fixed width."""
    return getattr(getattr(value, "dtype", None), "kind", None) in ("b", "i", "u")


def floated(value: Any) -> Any:
    """Integers and booleans as floats, and anything else as it is."""
    return value.astype(np.float64) if is_whole(value) else value


def xor(left: Any, right: Any) -> Any:
    """``left ^ right`` for masks. With numbers it is R's power, which Python would misread."""
    if not all(np.asarray(side).dtype.kind == "b" for side in (left, right)):
        raise TypeError("^ is not a power here. Write ** instead, as in I(x**2)")
    return operator.xor(left, right)


def without_overflow(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Call `function`. If integers make it fail or wrap around, call it on floats instead."""
    owner = getattr(function, "__self__", None)
    if is_whole(owner) and hasattr(type(owner), function.__name__):
        function, args = getattr(type(owner), function.__name__), (owner, *args)
    integers = [value for value in (*args, *options.values()) if is_whole(value)]
    if not integers:
        return function(*args, **options)

    def call_with(convert: Callable[[Any], Any]) -> Any:
        def each(value: Any) -> Any:
            return convert(value) if is_whole(value) else value

        return function(*map(each, args), **{name: each(v) for name, v in options.items()})

    try:
        exact = function(*args, **options)
    except (TypeError, ValueError, OverflowError):
        with suppress(Exception):
            return call_with(floated)
        raise
    if not _is_numbers(exact):
        return exact
    with suppress(Exception):  # A function that refuses floats is meant for integers.
        floats = call_with(floated)
        differs = _differ(exact, floats)
        if any(np.any(abs(floated(value)) >= _EXACT) for value in integers):
            # Floats round such large integers, so trust them only where the result overflows.
            int_range = np.iinfo(exact.dtype if exact.dtype.kind in "iu" else np.int64)
            differs &= np.asarray((floats < int_range.min) | (floats >= int_range.max))
        # If small integers and floats disagree too, as under str, the cause is not an overflow.
        if (
            differs.any()
            and not _differ(call_with(_small), call_with(lambda v: floated(_small(v)))).any()
        ):
            return floats
    return exact


def _is_numbers(value: Any) -> bool:
    plain = issubclass(type(value), np.ndarray | np.generic | pd.Series)  # Not formulaic's proxy.
    return plain and value.dtype.kind in "biuf"


def _differ(first: Any, second: Any) -> np.ndarray:
    first, second = np.asarray(first, np.float64), np.asarray(second, np.float64)
    return ~np.isclose(first, second, rtol=_ROUNDING, atol=0, equal_nan=True)


def _small(value: Any) -> Any:
    return value.astype(np.int64) % _SMALL
