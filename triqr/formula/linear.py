"""The linear part of a formula, built by formulaic."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor, Term
from scipy import sparse

from triqr._core.arrays import Matrix
from triqr._core.locks import FORMULAIC
from triqr._core.quoting import quoted
from triqr._core.series import as_numbers
from triqr.formula.arithmetic import floated
from triqr.formula.evaluation import Evaluator
from triqr.formula.levels import level_codes
from triqr.formula.parsing import Parsed
from triqr.formula.syntax import Factors

_MOST_DENSE_LEVELS = 40
_METHODS = {True: "literal", False: "lookup"}


class LinearPart:
    """Learns factor levels from the first table, and keeps to them."""

    def __init__(self, parsed: Parsed, evaluate: Evaluator) -> None:
        self._declared = parsed.categorical()
        self._evaluate = evaluate
        keys = _keys(parsed.linear)
        self._factors = {keys[factor.text]: factor for factor in parsed.factors()}
        # formulaic only looks up the factors' values, so it never runs any of the formula's code.
        terms = [
            Term(Factor(keys[f.text], eval_method=_METHODS[f.is_constant]) for f in term)
            for term in parsed.linear
        ]
        self._labels = dict(zip(terms, (_joined(t, keys) for t in parsed.linear), strict=True))
        self._spec: Any = ModelSpec(formula=SimpleFormula(terms), na_action="ignore")
        self._levels: dict[str, Sequence[Any]] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the columns."""
        return tuple(self._spec.column_names) if len(self._spec.formula) else ()

    @property
    def terms(self) -> dict[str, slice]:
        """The columns of each term but the intercept."""
        slices = self._spec.term_slices if len(self._spec.formula) else {}
        return {self._labels[term]: columns for term, columns in slices.items() if term.degree}

    def sources(self, label: str) -> set[str]:
        """The names that a term's factors read."""
        term = next(term for term, text in self._labels.items() if text == label)
        used = [self._factors[f.expr] for f in term.factors if f.expr in self._factors]
        return {name for factor in used for name in factor.variables()}

    def build(self, table: pd.DataFrame) -> Matrix:
        """The design for a table without missing values."""
        if not (len(self._spec.formula) and len(table)):
            return np.zeros((len(table), len(self.names)))
        if self._levels is None:
            self._spec = self._spec.update(output="sparse" if self._many_levels(table) else "numpy")
        try:
            with np.errstate(all="ignore"):
                context = self._values(table)
                with FORMULAIC:
                    matrix = self._spec.get_model_matrix(table[[]], context=context)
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

    def _values(self, table: pd.DataFrame) -> dict[str, Any]:
        """The value of each factor, held to the levels that are known. Bare dates count in days."""
        known, wraps = self._levels or {}, self._evaluate.wraps
        bare = {name: f.column for name, f in self._factors.items() if name not in known}
        numbers = {
            column: as_numbers(column, table[column])
            for column in bare.values()
            if column is not None and (self._levels is not None or table[column].dtype.kind in "Mm")
        }
        shared = {name: v for name, v in numbers.items() if wraps or table[name].dtype.kind in "Mm"}
        if shared:
            table = pd.DataFrame({**dict(table.items()), **shared}, index=table.index, copy=False)
        found: dict[str, Any] = {}
        for name, factor in self._factors.items():
            is_read = factor.column in numbers
            values = numbers[str(factor.column)] if is_read else self._evaluate(factor, table)
            metadata = getattr(values, "__formulaic_metadata__", None)
            if name in known and (metadata is None or factor.function == "C"):
                codes = level_codes(name, values, known[name])
                values = pd.Series(pd.Categorical.from_codes(codes, known[name]))
                values = values if metadata is None else FactorValues(values, metadata=metadata)
            elif metadata is None and not wraps:  # An interaction multiplies them.
                values = floated(values)
            found[name] = values
        return found


def term_name(term: Factors, terms: Sequence[Factors]) -> str:
    """What a model whose linear part has these `terms` calls one of them."""
    return _joined(term, _keys(terms))


def _keys(terms: Sequence[Factors]) -> dict[str, str]:
    """The name by which formulaic knows each factor, by its text. Coefficients are named by these.

    A column goes by its own name, unless that is also the name of another term. Constants are not
    shown, so they give way to a column that is named by a number.
    """
    factors = [factor for term in terms for factor in term]
    columns = {factor.column for factor in factors}
    taken = {"Intercept" if f.is_constant else f.text for f in factors if f.column is None}
    keys = {}
    for factor in factors:
        key = factor.label
        if factor.is_constant:
            while key in columns:
                key = f"({key})"
        elif factor.column in taken:
            key = quoted(key)
        keys[factor.text] = key
    return keys


def _joined(term: Factors, keys: Mapping[str, str]) -> str:
    """A term's name. A column with a colon in its own name is quoted."""
    return ":".join(f.text if f.is_constant or ":" in f.text else keys[f.text] for f in term)
