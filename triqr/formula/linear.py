"""The linear part of a formula, built by formulaic."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor, Term
from scipy import sparse

from triqr._core.arrays import Floats, Indices, Matrix, densify
from triqr._core.locks import FORMULAIC
from triqr._core.quoting import quoted
from triqr._core.series import as_numbers
from triqr.formula.evaluation import Evaluator
from triqr.formula.levels import level_codes
from triqr.formula.parsing import Parsed
from triqr.formula.syntax import Factors

_MOST_DENSE_LEVELS = 40
"""The design is sparse if the factors have more combinations of levels than this."""
_FEW_ROWS = 1000
"""Up to this many rows, the design is built from lookup tables, to avoid formulaic's fixed cost of
a few milliseconds."""
_MOST_CELLS = 1000
"""The most combinations of levels in a term's lookup table. More would take over 8 MB."""
_METHODS = {True: "literal", False: "lookup"}
"""How formulaic is to evaluate a factor, by whether the factor is a constant."""


class LinearPart:
    """Builds the linear design. The first table fixes the factors' levels and the columns."""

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
        self.levels: dict[str, Sequence[Any]] | None = None
        """The levels of each factor. None until the first table has been read."""
        self.names: tuple[str, ...] = ()
        """The names of the columns."""
        self.terms: dict[str, slice] = {}
        """The columns of each term but the intercept."""
        self._tables: dict[Term, Floats] = {}
        self._positions: dict[str, dict[Any, int]] = {}

    def restore(
        self,
        names: tuple[str, ...],
        terms: dict[str, slice],
        levels: Mapping[str, Sequence[Any]],
        is_sparse: bool,
    ) -> None:
        """Set what `build` would learn from the first table, for a model saved without rows."""
        self.names, self.terms, self.levels = names, terms, dict(levels)
        self._spec = self._spec.update(output="sparse" if is_sparse else "numpy")

    @property
    def is_sparse(self) -> bool:
        """Whether the design is sparse."""
        return bool(self._spec.output == "sparse")

    def sources(self, label: str) -> set[str]:
        """The names that a term's factors read."""
        term = next(term for term, text in self._labels.items() if text == label)
        used = [self._factors[f.expr] for f in term.factors if f.expr in self._factors]
        return {name for factor in used for name in factor.variables()}

    def build(self, table: pd.DataFrame) -> Matrix:
        """The design for a table without missing values."""
        if not (len(self._spec.formula) and len(table)):
            return np.zeros((len(table), len(self.names)))
        if not self._factors:  # The intercept is alone.
            self.names = ("Intercept",)
            return np.ones((len(table), 1))
        if self.levels is None:
            self._spec = self._spec.update(output="sparse" if self._many_levels(table) else "numpy")
        with np.errstate(all="ignore"):
            context = self._values(table)
            is_quick = self._spec.structure and len(table) <= _FEW_ROWS
            design = self._from_tables(context, len(table)) if is_quick else None
            return self._materialized(context, len(table)) if design is None else design

    def _materialized(self, context: Mapping[str, Any], count: int) -> Matrix:
        """formulaic's design for the factors' values. The first one settles its columns."""
        known = self.levels or {}
        context = {
            k: v.values(known[k]) if isinstance(v, _Coded) else v for k, v in context.items()
        }
        try:
            with FORMULAIC:
                matrix = self._spec.get_model_matrix(
                    pd.DataFrame(index=range(count)), context=context
                )
        except FormulaicError as error:
            raise ValueError(str(error).splitlines()[0]) from error
        spec = matrix.model_spec
        if self.levels is None:
            states, slices = spec.encoder_state.items(), spec.term_slices.items()
            self.levels = {name: s["categories"] for name, (_, s) in states if "categories" in s}
            self.names = tuple(spec.column_names)
            self.terms = {self._labels[term]: columns for term, columns in slices if term.degree}
        if not self._spec.structure:
            if tuple(spec.column_names) != self.names:
                raise ValueError(
                    f"These rows give the columns {list(spec.column_names)[:12]}, and the fit had "
                    f"{list(self.names)[:12]}. Give each column the type that it had."
                )
            self._spec = spec
        values = matrix.__wrapped__
        if sparse.issparse(values):
            return sparse.csr_array(values, dtype=np.float64)
        return np.asarray(values, dtype=np.float64).reshape(count, -1)

    def _from_tables(self, context: Mapping[str, Any], count: int) -> Floats | None:
        """The design of `_materialized`, from lookup tables, in a twentieth of the time.

        A term's columns are the product of its numeric factors, times a row that depends only on
        the levels of its categorical factors. The result is None if a factor has several columns,
        as a spline has, or if a lookup table would be too large.
        """
        levels, blocks = self.levels or {}, []
        columns = {k: getattr(v, "__wrapped__", v) for k, v in context.items()}
        if not all(
            isinstance(v, _Coded) if k in levels else _is_numbers(v) for k, v in columns.items()
        ):
            return None
        for term in self._spec.formula:
            names = [factor.expr for factor in term.factors if factor.expr in columns]
            cells, product = np.zeros(count, int), np.ones(count)
            for name in names:
                if name in levels:
                    cells = cells * len(levels[name]) + columns[name].codes
                else:
                    product = product * np.asarray(columns[name])
            if term not in self._tables:
                sizes = {name: len(levels[name]) for name in names if name in levels}
                if math.prod(sizes.values()) > _MOST_CELLS:
                    return None
                self._tables[term] = self._table(term, sizes, context)
            blocks.append(self._tables[term][cells] * product[:, None])
        return np.hstack(blocks)

    def _table(self, term: Term, sizes: dict[str, int], like: Mapping[str, Any]) -> Floats:
        """A term's columns at each combination of its factors' levels, with every number at 1."""
        count, levels = math.prod(sizes.values()), self.levels or {}
        codes = dict(zip(sizes, np.indices([*sizes.values(), 1]).reshape(-1, count), strict=False))
        context = {
            name: values._replace(codes=codes.get(name, np.zeros(count, int)))
            if name in levels
            else np.ones(count)
            for name, values in like.items()
        }
        return densify(self._materialized(context, count)[:, self._spec.term_slices[term]])

    def _codes(self, name: str, values: Any) -> Indices:
        """The position of each value among a factor's levels."""
        levels, plain = (self.levels or {})[name], getattr(values, "__wrapped__", values)
        if name not in self._positions:
            self._positions[name] = {level: k for k, level in enumerate(levels)}
        if len(plain) <= _FEW_ROWS and hasattr(plain, "tolist"):
            with suppress(KeyError):
                return np.array([self._positions[name][value] for value in plain.tolist()])
        return level_codes(name, values, levels)

    def _many_levels(self, table: pd.DataFrame) -> bool:
        factors = [c for name, c in table.items() if name in self._declared or c.dtype.kind == "O"]
        return math.prod(column.nunique() for column in factors) > _MOST_DENSE_LEVELS

    def _values(self, table: pd.DataFrame) -> dict[str, Any]:
        """The value of each factor, held to the levels that are known. Bare dates count in days."""
        known, dialect = self.levels or {}, self._evaluate.dialect
        bare = {name: f.column for name, f in self._factors.items() if name not in known}
        numbers = {
            column: as_numbers(column, table[column])
            for column in bare.values()
            if column is not None and (self.levels is not None or table[column].dtype.kind in "Mm")
        }
        shared = {name: v for name, v in numbers.items() if dialect.shares_numbers(table[name])}
        if shared:
            table = pd.DataFrame({**dict(table.items()), **shared}, copy=False)
        factor_values: dict[str, Any] = {}
        for name, factor in self._factors.items():
            is_read = factor.column in numbers
            values = numbers[str(factor.column)] if is_read else self._evaluate(factor, table)
            metadata = getattr(values, "__formulaic_metadata__", None)
            if name in known and (metadata is None or factor.function == "C"):
                values = _Coded(self._codes(name, values), metadata)
            elif metadata is None:
                values = dialect.number(values)
            factor_values[name] = values
        return factor_values


class _Coded(NamedTuple):
    """A factor as the positions of its values among known levels, with any contrasts."""

    codes: Indices
    metadata: Any

    def values(self, levels: Sequence[Any]) -> Any:
        """The factor as formulaic takes it."""
        values = pd.Series(pd.Categorical.from_codes(self.codes, levels))
        return values if self.metadata is None else FactorValues(values, metadata=self.metadata)


def _is_numbers(values: Any) -> bool:
    return getattr(values, "ndim", 0) == 1 and values.dtype.kind in "biuf"


def term_name(term: Factors, terms: Sequence[Factors]) -> str:
    """What a model whose linear part has these `terms` calls one of them."""
    return _joined(term, _keys(terms))


def _keys(terms: Sequence[Factors]) -> dict[str, str]:
    """A map from each factor's text to its name in formulaic, from which coefficients are named.

    A column goes by its own name, which is quoted if another term has the same name. A constant's
    name is never shown, so it is put in parentheses if a column is named by the same number.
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
