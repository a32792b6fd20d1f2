"""Refuse a short formula that would take unbounded time or memory to evaluate.

Arithmetic on arrays costs about as much as the arrays are long. But Python's integers, repeated
lists and text, spline bases and products of terms can grow without such a bound.
"""

import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

_BITS = 1024
"""The most bits in an integer result. No float is larger than 2 to this power."""
_ITEMS = 10_000
"""The most items in a repeated list or text: ten times what a formula's constant may hold."""
_CELLS = 10**7
"""The most cells in a table that broadcasting makes from smaller operands: 80 MB."""
_DEGREE = 100
"""The highest degree of a polynomial or spline, and the highest power of a sum of terms."""
_BASIS = 1000
"""A basis may have this many columns, or as many as there are rows if that is more."""
_PRODUCTS = 10**6
"""The most products in a power of terms. formulaic forms every order, so 7**7 for 7 to the 7th."""
_TERMS = 30_000
"""The most terms after multiplying out. It allows for all pairs of 170 columns."""


def require_affordable(
    function: Callable[..., Any], args: Sequence[Any], options: Mapping[str, Any]
) -> None:
    """Raise OverflowError if the call would make a huge integer, list, text or table."""
    operands = [*args, *options.values()]
    if function is round and len(operands) == 2 and max(_integers(operands[1]), default=0) > _BITS:
        raise OverflowError(f"round takes at most {_BITS} digits")
    if isinstance(function, np.ufunc) or function in _ELEMENTWISE:
        _require_small_table(operands)
    if function is np.square:
        function, args = operator.pow, (*args[:1], 2)
    if len(args) < 2:
        return
    left, right = args[:2]
    if function in (operator.pow, np.power, pow, operator.lshift) and _is_unbounded(function, args):
        base, power = (max(_integers(side), default=0) for side in (left, right))
        bits = power if function is operator.lshift else (base.bit_length() - 1) * power
        if bits > _BITS:
            raise OverflowError("the result is too large for a number")
    elif function is operator.mul:
        for items, times in ((left, right), (right, left)):
            length = _length(items, times)
            if length and length * max([1, *_integers(times)]) > max(length, _ITEMS):
                raise OverflowError(f"a repeated list or text may have {_ITEMS:,} items")
    elif function in (operator.mod, np.mod) and any(
        re.search(r"%[^a-zA-Z%]*(\*|\d{4})|%\(", text) for text in _plain(left, str)
    ):
        raise OverflowError("the format is too wide")


def require_small_basis(
    function: Callable[..., Any], args: Sequence[Any], options: Mapping[str, Any]
) -> None:
    """Raise OverflowError if a polynomial or a spline is to have absurdly many columns."""
    names = ("degree",) if function.__name__ == "poly" else ("df", "knots", "degree")
    given = {**dict(zip(names, args[1:], strict=False)), **options}
    rows = np.size(args[0]) if args else 0
    for name, most in (("degree", _DEGREE), ("df", max(rows, _BASIS))):
        if np.any(np.asarray(given.get(name) or 0) > most):
            raise OverflowError(f"{name} may be at most {most:,}")


def require_few_terms(formula: str, columns: int) -> None:
    """Raise ValueError if multiplying out the formula takes too long. ``.`` is `columns` terms."""

    def count(node: Any) -> int:
        if not isinstance(node, ASTNode):
            return 1
        symbol, sizes = node.operator.symbol, [count(part) for part in node.args]
        if symbol in ("**", "^"):
            text = getattr(node.args[1], "token", "")
            power = int(text) if text.isdecimal() else 1
            if power > _DEGREE or sizes[0] ** power > _PRODUCTS:
                raise ValueError(
                    "The formula raises its terms to too high a power. Use a lower one."
                )
            size = sum(math.comb(sizes[0], k + 1) for k in range(power))
        elif symbol in (":", "*"):
            size = math.prod(sizes) + (sum(sizes) if symbol == "*" else 0)
        else:
            size = columns if symbol == "." else sum(sizes)
        if size > max(_TERMS, 2 * columns):
            raise ValueError(f"The formula multiplies out to over {_TERMS:,} terms. Use fewer.")
        return size

    if re.search(r"[*^:]", formula):
        count(DefaultFormulaParser().get_ast(formula))


_ELEMENTWISE = (operator.add, operator.sub, operator.mul, operator.pow, np.where, np.clip)


def _require_small_table(operands: Sequence[Any]) -> None:
    try:
        shapes = [np.shape(operand) for operand in operands]
        cells = math.prod(np.broadcast_shapes(*shapes))
    except (ValueError, TypeError):  # The call itself will say what is wrong, if anything is.
        return
    if cells > max([_CELLS, *map(math.prod, shapes)]):
        raise OverflowError(f"it would make a table of {cells:,} numbers")


def _plain(value: Any, kind: type) -> list[Any]:
    """The Python objects of the type `kind` within a value, at any depth."""
    if isinstance(value, kind):
        return [value]
    if isinstance(value, list | tuple):
        return [match for item in value for match in _plain(item, kind)]
    if getattr(getattr(value, "dtype", None), "kind", "") in ("O", "U"):
        return [item for item in np.asarray(value, object).ravel() if isinstance(item, kind)]
    return []


def _integers(value: Any) -> list[int]:
    """The magnitudes of the integers in a value. An integer array gives only its two extremes."""
    if getattr(getattr(value, "dtype", None), "kind", "") in ("i", "u") and np.size(value):
        return [abs(int(np.max(value))), abs(int(np.min(value)))]
    return [abs(item) for item in _plain(value, int)]


def _is_unbounded(function: Callable[..., Any], args: Sequence[Any]) -> bool:
    """Whether Python's integers do the work, rather than numpy's of fixed width."""
    if function is not np.power and all(isinstance(side, int) for side in args):
        return len(args) == 2 and args[1] > 0
    return any(np.asarray(side).dtype.kind == "O" for side in args)


def _length(items: Any, times: Any) -> int:
    """How many items ``items * times`` repeats, at any depth; 0 if it multiplies numbers."""
    if isinstance(items, list | tuple) and isinstance(times, int | np.integer):
        return sum(max(1, _length(item, 1)) for item in items)
    return max(map(len, _plain(items, str)), default=0)
