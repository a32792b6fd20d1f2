"""How a formula's expressions are read and computed. An old model file may bring other rules."""

import operator
import re
from collections.abc import Callable
from typing import Any

from triqr.formula.arithmetic import floated, without_overflow, xor
from triqr.formula.columns import find
from triqr.formula.expression import Expression


class Dialect:
    """The current rules: integer arithmetic gives what floats give, and ``^`` is not a power."""

    name = "float"
    """The name of these rules in a model file."""

    def is_misread(self, response_tokens: list[str]) -> bool:
        """Whether a response has arithmetic, which would be read as operations on terms."""
        return any(re.fullmatch(r"[-+*/^]+", token) for token in response_tokens)

    def taken_by(self, response: Expression, columns: list[str]) -> set[str | None]:
        """The columns that the response reads, which ``.`` therefore leaves out."""
        return {find(name, columns) for name in response.variables()}

    def functions(self) -> dict[str, Callable[..., Any]]:
        """Functions that replace formulaic's own. Its ``exp10`` wrongly computes x**10."""
        return {"exp10": lambda x: 10.0**x}

    def column(self, values: Any) -> Any:
        """A column of new data, as expressions get it."""
        return values

    def shares_numbers(self, values: Any) -> bool:
        """Whether a column that is a term by itself also reaches other terms as floats."""
        return bool(values.dtype.kind in "Mm")

    def number(self, values: Any) -> Any:
        """A numeric factor, as a transform or an interaction gets it."""
        return floated(values)

    def call(self, function: Callable[..., Any], *args: Any, **options: Any) -> Any:
        """Call a function, or apply an operator."""
        if function in (operator.lshift, operator.mod):
            return function(*args, **options)
        return without_overflow(xor if function is operator.xor else function, *args, **options)


CURRENT = Dialect()
