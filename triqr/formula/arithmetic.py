"""Arithmetic on integers and booleans that gives what floats give.

Integers stay integers wherever that is the same number, so that they can still name levels, index
an array or hold an id that no float can.
"""

import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

_EXACT = 2**53  # Floats hold every integer up to this.
_ROUNDING = 1e-9  # Far above the rounding of floats, and far below the error of an overflow.
_SMALL = 4  # The remainders by this do not overflow in any power below the 40th.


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
    wholes = [value for value in (*args, *options.values()) if is_whole(value)]
    if not wholes:
        return function(*args, **options)

    def on(convert: Callable[[Any], Any]) -> Any:
        def each(value: Any) -> Any:
            return convert(value) if is_whole(value) else value

        return function(*map(each, args), **{name: each(v) for name, v in options.items()})

    try:
        exact = function(*args, **options)
    except (TypeError, ValueError, OverflowError):
        with suppress(Exception):
            return on(floated)
        raise
    if not _is_numbers(exact):
        return exact
    with suppress(Exception):  # A function that refuses floats is meant for integers.
        floats = on(floated)
        wrong = _differ(exact, floats)
        if any(np.any(abs(floated(value)) >= _EXACT) for value in wholes):
            # The floats may be the ones at fault, unless the integers had no room for the result.
            room = np.iinfo(exact.dtype if exact.dtype.kind in "iu" else np.int64)
            wrong &= np.asarray((floats < room.min) | (floats >= room.max))
        # A function that tells even small integers from floats, say by their text, is not at fault.
        if wrong.any() and not _differ(on(_small), on(lambda v: floated(_small(v)))).any():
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
