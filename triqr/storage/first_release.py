"""The rules by which the first release computed a formula, which its model files still need."""

from collections.abc import Callable
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from triqr.formula.dialect import Dialect
from triqr.formula.expression import Expression

_OPAQUE = {"bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize"}
"""The transforms within which the first release did not see the response's columns."""


class FirstRelease(Dialect):
    """Integers overflow, and ``^`` is bitwise."""

    name = "integer"

    def is_misread(self, response_tokens: list[str]) -> bool:
        return False

    def taken_by(self, response: Expression, columns: list[str]) -> set[str | None]:
        """Only the columns that formulaic saw in the response. ``.`` made terms of the others."""
        if response.column:
            return super().taken_by(response, columns)
        names = set(response.names())
        if any(called and name in _OPAQUE for name, called in names):
            return set()
        return {name for name, _ in names if name not in TRANSFORMS}

    def functions(self) -> dict[str, Callable[..., Any]]:
        return {}

    def column(self, values: Any) -> Any:
        return values.astype(np.int64) if values.dtype.kind == "u" else values

    def shares_numbers(self, values: Any) -> bool:
        return True

    def number(self, values: Any) -> Any:
        return values

    def call(self, function: Callable[..., Any], *args: Any, **options: Any) -> Any:
        return function(*args, **options)
