"""The linear part of a model, with an optional lasso penalty and inequalities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from triqr._core.arrays import Flags, Floats
from triqr._core.caching import cached_property
from triqr.terms.term import Restrictions, Sample, State, Term


@dataclass(frozen=True, eq=False)
class Linear(Term):
    """Named columns. The values that it is evaluated at are those columns themselves."""

    names: tuple[str, ...]
    penalized: Flags
    inequalities: tuple[sparse.csr_array, Floats] | None = None

    kind = "linear"
    has_constant, selects = False, True

    @classmethod
    def plain(cls, names: Sequence[str]) -> "Linear":
        """Columns without a penalty."""
        return cls(tuple(names), np.zeros(len(names), bool))

    @classmethod
    def place(cls, sample: Sample) -> tuple[Term, None]:
        return cls.plain([axis.label for axis in sample.axes]), None

    def state(self) -> State:
        return {"names": self.names, "penalized": self.penalized}

    @classmethod
    def restore(cls, state: State, sample: Sample) -> Term:
        return cls(tuple(state["names"]), state["penalized"])

    @property
    def width(self) -> int:
        return len(self.names)

    def evaluate(self, values: Any) -> tuple[Any, Flags]:
        return values, np.ones(values.shape[0], bool)

    @cached_property
    def penalty(self) -> sparse.csr_array:
        return _selection(self.penalized)

    @cached_property
    def null_space(self) -> sparse.csr_array:
        return _selection(~self.penalized).T.tocsr()

    @cached_property
    def constraints(self) -> sparse.csr_array:
        return self.inequalities[0] if self.inequalities else super().constraints

    @property
    def bounds(self) -> Floats:
        return self.inequalities[1] if self.inequalities else np.zeros(0)

    def dimension(self, zero: Restrictions, backend: str) -> int:
        if not (self.inequalities and zero.binding.any()):
            return self.width - int(zero.flat.sum() + zero.binding.sum())
        rows = sparse.vstack([self.penalty[zero.flat], self.constraints[zero.binding]], "csr")
        return self.width - int(np.linalg.matrix_rank(rows[:, np.unique(rows.indices)].toarray()))


def _selection(chosen: Flags) -> sparse.csr_array:
    columns = np.flatnonzero(chosen)
    count = len(columns)
    return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, len(chosen)))
