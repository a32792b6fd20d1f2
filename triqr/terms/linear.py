"""The linear part of a model, with an optional lasso penalty."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..locks import cached_property
from .term import Flags, no_rows


@dataclass(frozen=True, eq=False)
class Linear:
    """Named columns. The values that it is evaluated at are those columns themselves."""

    names: tuple[str, ...]
    penalized: Flags

    @property
    def width(self) -> int:
        return len(self.names)

    lever = np.inf

    def evaluate(self, values: Any) -> tuple[Any, Flags]:
        return values, np.ones(values.shape[0], bool)

    @cached_property
    def penalty(self) -> sparse.csr_array:
        return _selection(self.penalized)

    @cached_property
    def constraints(self) -> sparse.csr_array:
        return no_rows(self.width)

    @cached_property
    def null_space(self) -> sparse.csr_array:
        return _selection(~self.penalized).T.tocsr()


def _selection(chosen: Flags) -> sparse.csr_array:
    columns = np.flatnonzero(chosen)
    count = len(columns)
    return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, len(chosen)))
