"""Evaluate a formula's expressions, and remember what they learn from the first table."""

import ast
import copy
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS
from formulaic.utils.layered_mapping import LayeredMapping

from triqr._core.caching import kept
from triqr._core.quoting import spelt, unquoted
from triqr.formula.cost import require_affordable, require_small_basis
from triqr.formula.dialect import CURRENT, Dialect
from triqr.formula.expression import Expression
from triqr.formula.levels import is_categorical, level_codes, recode
from triqr.formula.surv import surv

PREDEFINED = TRANSFORMS | {
    name: getattr(np, name) for name in ("sqrt", "sin", "cos", "log1p", "pi")
}
"""The names that every formula may use without defining them."""
PREDEFINED["numeric"] = PREDEFINED["offset"] = lambda values: values
PREDEFINED["Surv"] = surv
_NUMERIC_TRANSFORMS = [
    TRANSFORMS[name] for name in ("bs", "cc", "cr", "center", "poly", "scale", "standardize")
]
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.BitXor: operator.xor,
    ast.LShift: operator.lshift,
    ast.Mod: operator.mod,
}
"""The operators that can overflow or be costly, and so are checked like function calls."""
_CALL = "<call>"
"""The name by which compiled code calls `_Run._call`. No name in a formula can equal it."""


class Evaluator:
    """Evaluates expressions on tables."""

    def __init__(self, context: Mapping[str, Any], dialect: Dialect = CURRENT) -> None:
        self.context, self.dialect = context, dialect
        self.states: dict[Any, dict[Any, Any]] = {}
        """What each call of a transform such as ``scale`` has learned."""
        self.levels: dict[Any, Any] = {}
        """The categories of each column and each call when first evaluated; None for a
        non-factor."""

    def __call__(self, expression: Expression, table: pd.DataFrame | None = None) -> Any:
        """The value of `expression`. A column that is a factor keeps only the levels it holds."""
        read = () if table is None else expression.variables()
        columns = {name: table[name] for name in read if table is not None and name in table}
        if expression.column in columns:
            values = columns[expression.column]
        else:
            values = _Run(self, expression).on(columns)
        if not (is_categorical(values) and any(values.dtype == c.dtype for c in columns.values())):
            return values
        used = pd.Series(getattr(values, "__wrapped__", values)).cat.remove_unused_categories()
        metadata = getattr(values, "__formulaic_metadata__", None)
        return used if metadata is None else FactorValues(used, metadata=metadata)


class _Compiled(ast.NodeTransformer):
    """An expression compiled so that its calls and `_OPERATORS` all go through `_Run._call`.

    `sites` holds the text of each such call, with its function if it is an operator. The `columns`
    are renamed in the code, so that a column cannot hide a function of the same name.
    """

    def __init__(self, expression: Expression, columns: tuple[str, ...]) -> None:
        copied, nodes = Expression(copy.deepcopy(expression.node)), list(ast.walk(expression.node))
        self.orders = any(isinstance(n, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for n in nodes)
        self.loops = any(isinstance(n, ast.Lambda | ast.comprehension) for n in nodes)
        self.sites: list[tuple[str, Callable[..., Any] | None]] = []
        self.columns = {spelt(name): f"<column {k}>" for k, name in enumerate(columns)}
        self._callees = copied.callees()
        tree = ast.Expression(self.visit(copied.node))
        self.code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.columns and node not in self._callees:
            return ast.Name(self.columns[node.id], node.ctx)
        return ast.Name(unquoted(node.id), node.ctx)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        return self._operation(node, node.left, node.right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        return self._operation(node, node.operand)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        return self._routed(node, None, [node.func, *node.args], node.keywords)

    def _operation(self, node: ast.BinOp | ast.UnaryOp, *operands: ast.expr) -> ast.AST:
        if type(node.op) not in _OPERATORS:
            return self.generic_visit(node)
        return self._routed(node, _OPERATORS[type(node.op)], list(operands), [])

    def _routed(
        self, node: ast.expr, function: Any, args: list[ast.expr], keywords: list[ast.keyword]
    ) -> ast.Call:
        site = ast.Constant(len(self.sites))
        self.sites.append((Expression(node).text, function))
        args, keywords = list(map(self.visit, args)), list(map(self.visit, keywords))
        return ast.Call(ast.Name(_CALL, ast.Load()), [site, *args], keywords)


@kept
def _compiled(expression: Expression, columns: tuple[str, ...]) -> _Compiled:
    return _Compiled(expression, columns)


class _Run:
    """One evaluation of one expression."""

    def __init__(self, evaluator: Evaluator, expression: Expression) -> None:
        self._owner, self._expression, self._text = evaluator, expression, expression.text
        self._unseen: ValueError | None = None

    def on(self, columns: dict[Any, pd.Series]) -> Any:
        owner = self._owner
        try:
            self._compiled = _compiled(self._expression, tuple(columns))
            data = {name: self._held(name, name, column) for name, column in columns.items()}
            outer = PREDEFINED | owner.dialect.functions() | dict(owner.context)
            self._layers = LayeredMapping(LayeredMapping(data, name="data"), outer)
            renamed = dict(zip(self._compiled.columns.values(), data.values(), strict=True))
            with np.errstate(all="ignore"):
                return eval(self._compiled.code, outer | renamed | {_CALL: self._call})
        except Exception as error:
            cause = str(self._unseen or error).rstrip(".")
            raise ValueError(f"Cannot evaluate {self._text}: {cause}.") from error

    def _call(self, site: int, /, *args: Any, **options: Any) -> Any:
        (label, function), owner, key = self._compiled.sites[site], self._owner, (self._text, site)
        if function is None:
            function, args = args[0], args[1:]
        if getattr(function, "__is_stateful_transform__", False):
            if function in _NUMERIC_TRANSFORMS:
                args = (owner.dialect.number(args[0]), *args[1:])
            state = owner.states.setdefault(key, {})
            if function in _NUMERIC_TRANSFORMS and not state:
                require_small_basis(function, args, options)
            return function(*args, **options, _state=state, _context=self._layers)
        require_affordable(function, args, options)
        values = owner.dialect.call(function, *args, **options)
        # A call inside a loop has many results, so it has no one set of levels to remember.
        if self._compiled.loops or isinstance(values, FactorValues):
            return values
        if getattr(function, "__name__", "") == "factorize" and isinstance(values, tuple):
            # Unsorted, the numbering is learned from the order of the rows.
            memory = owner.levels if options.get("sort") else owner.states.setdefault(key, {})
            known = memory.setdefault(key, values[1])
            return np.append(level_codes(label, values[1], known), -1)[values[0]], known
        return self._held(key, label, values) if is_categorical(values) else values

    def _held(self, key: Any, label: str, values: Any) -> Any:
        """Give `values` the categories, if any, that they had when first evaluated.

        A new level has no code and no rank. The values are then passed on without categories, which
        is enough for a test such as ``g == 'a'``. If the expression then fails, the error names the
        new level.
        """
        first_dtype = self._owner.levels.setdefault(
            key, values.dtype if is_categorical(values) else None
        )
        if first_dtype is not None:
            try:
                return recode(label, values, first_dtype)
            except ValueError as error:
                self._unseen = error
                if first_dtype.ordered and self._compiled.orders:
                    raise
        if not is_categorical(values):
            return values
        return pd.Series(np.asarray(values), getattr(values, "index", None))
