"""The linear part of a formula, built by formulaic."""

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import FormulaicError
from scipy import sparse

from ..solver.arrays import Matrix
from .columns import as_numbers
from .expression import Expression
from .parsing import Parsed

_MOST_DENSE_LEVELS = 40

Evaluate = Callable[[Expression, pd.DataFrame], Any]


class LinearPart:
    """Learns factor levels and transforms' states from the first table, and keeps to them."""

    def __init__(self, parsed: Parsed, context: Mapping[str, Any], evaluate: Evaluate) -> None:
        self._factors = dict(parsed.factors())
        self._declared = parsed.categorical()
        self._context, self._evaluate = context, evaluate
        self._spec: Any = ModelSpec(formula=parsed.linear, na_action="ignore")
        self._levels: dict[str, Sequence[Any]] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the columns."""
        return tuple(self._spec.column_names) if len(self._spec.formula) else ()

    @property
    def terms(self) -> dict[str, slice]:
        """The columns of each term but the intercept."""
        slices = self._spec.term_slices if len(self._spec.formula) else {}
        return {str(term): columns for term, columns in slices.items() if term.degree}

    @property
    def has_state(self) -> bool:
        """Whether any transform has learned something from the first table."""
        return any(self._spec.transform_state.values())

    def sources(self, label: str) -> set[str]:
        """The names that a term's factors read."""
        term = next(term for term in self._spec.formula if str(term) == label)
        used = [self._factors[f.expr] for f in term.factors if f.expr in self._factors]
        return {name for factor in used for name, called in factor.names() if not called}

    def build(self, table: pd.DataFrame) -> Matrix:
        """The design for a table without missing values."""
        if not (len(self._spec.formula) and len(table)):
            return np.zeros((len(table), len(self.names)))
        if self._levels is None:
            self._spec = self._spec.update(output="sparse" if self._many_levels(table) else "numpy")
        try:
            with np.errstate(all="ignore"):
                matrix = self._spec.get_model_matrix(self._prepare(table), context=self._context)
        except FormulaicError as error:
            raise ValueError(str(error).splitlines()[0]) from error
        if self._levels is None:
            self._spec = matrix.model_spec
            states = self._spec.encoder_state.items()
            self._levels = {name: s["categories"] for name, (_, s) in states if "categories" in s}
        values = matrix.__wrapped__
        if sparse.issparse(values):
            return sparse.csr_array(values, dtype=np.float64)
        return np.asarray(values, dtype=np.float64).reshape(len(table), -1)

    def _many_levels(self, table: pd.DataFrame) -> bool:
        factors = [c for name, c in table.items() if name in self._declared or c.dtype.kind == "O"]
        return math.prod(column.nunique() for column in factors) > _MOST_DENSE_LEVELS

    def _prepare(self, table: pd.DataFrame) -> pd.DataFrame:
        """Count bare dates in days, and hold factors to the levels that are known."""
        changed: dict[str, Any] = {}
        for name, factor in self._factors.items():
            levels = (self._levels or {}).get(name)
            if factor.column is None:
                if (
                    levels is not None
                    and factor.function == "C"
                    and isinstance(factor.node, ast.Call)
                ):
                    inner = factor.part(factor.node.args[0])
                    level_codes(inner.label, self._evaluate(inner, table), levels)
            elif levels is not None:
                changed[name] = pd.Categorical.from_codes(
                    level_codes(name, table[name], levels), levels
                )
            elif self._levels is not None or table[name].dtype.kind in "Mm":
                changed[name] = as_numbers(name, table[name])
        return pd.DataFrame({**dict(table.items()), **changed}, index=table.index, copy=False)


def level_codes(label: str, values: Any, levels: Sequence[Any]) -> np.ndarray:
    """The position of each value among `levels`. A value that is none of them is an error."""
    column = np.asarray(getattr(values, "__wrapped__", values), dtype=object)
    codes = pd.Index(list(levels), dtype=object).get_indexer(column)
    if np.any(codes < 0):
        raise ValueError(
            f"{label} has the level {column[codes.argmin()]!r}, which the fit has not seen. Drop "
            f"those rows, or use one of {list(levels)[:12]}{' ...' if len(levels) > 12 else ''}."
        )
    return codes
