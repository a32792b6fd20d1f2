"""Python expressions in which a name may be any text, such as a column's."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

from triqr._core.caching import cached_property, kept
from triqr._core.quoting import spelt, unquoted


@dataclass(frozen=True)
class Expression:
    """A syntax tree whose names are spelt as in a formula, with back quotes where needed.

    Whatever characters a name holds, it is one node of the tree and one token of the tree's text.
    """

    node: ast.expr

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        """The expression that is just a column."""
        return cls(ast.Name(spelt(name), ast.Load()))

    @classmethod
    def call(cls, function: str, *arguments: Any, **options: Any) -> "Expression":
        """A call of a function such as ``qss`` or ``np.clip``, on expressions and plain values."""
        callee = ast.parse(function, mode="eval").body
        return cls(ast.Call(callee, list(map(_as_node, arguments)), [])).with_options(**options)

    def with_options(self, **options: Any) -> "Expression":
        """This call with further keyword arguments. Passing None removes a keyword."""
        call = cast(ast.Call, self.node)
        keywords = [keyword for keyword in call.keywords if keyword.arg not in options]
        keywords += [ast.keyword(k, _as_node(v)) for k, v in options.items() if v is not None]
        return Expression(ast.Call(call.func, call.args, keywords))

    def __sub__(self, number: float) -> "Expression":
        sign = ast.Sub() if number > 0 else ast.Add()
        return Expression(ast.BinOp(self.node, sign, _as_node(abs(number))))

    def __truediv__(self, number: float) -> "Expression":
        return Expression(ast.BinOp(self.node, ast.Div(), _as_node(number)))

    @cached_property
    def column(self) -> str | None:
        """The name, if the expression is nothing but a name."""
        return unquoted(self.node.id) if isinstance(self.node, ast.Name) else None

    @property
    def is_constant(self) -> bool:
        """Whether it is a bare number or string, such as the 1 of an intercept."""
        return isinstance(self.node, ast.Constant)

    @property
    def function(self) -> str | None:
        """The function's name, if the expression is a plain call."""
        return _called(self.node)

    @cached_property
    def text(self) -> str:
        """The expression as it would be typed."""
        return ast.unparse(self.node)

    @property
    def label(self) -> str:
        """The expression as it is shown."""
        return self.column or self.text

    def callees(self) -> list[ast.expr]:
        """The nodes that stand for functions, even if a column has the same name.

        These are the names that are called, and the ``np`` of a call such as ``np.log(x)``. With no
        variable among the arguments, as in ``np.mean()``, it may be a column's own method.
        """
        callees: list[ast.expr] = []
        for call in (node for node in ast.walk(self.node) if isinstance(node, ast.Call)):
            match call.func:
                case ast.Name():
                    callees.append(call.func)
                case ast.Attribute(value=ast.Name(id="np") as module):
                    inner = (node for argument in call.args for node in ast.walk(argument))
                    callees += [module] * any(isinstance(node, ast.Name) for node in inner)
        return callees

    @kept
    def names(self) -> tuple[tuple[str, bool], ...]:
        """Each free name, and whether it stands for a function."""
        return tuple(self._free_names())

    def _free_names(self) -> Iterator[tuple[str, bool]]:
        nodes, callees = list(ast.walk(self.node)), self.callees()
        bound = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        bound |= {node.arg for node in nodes if isinstance(node, ast.arg)}
        for node in nodes:
            if isinstance(node, ast.Name) and node.id not in bound:
                yield unquoted(node.id), node in callees
            elif isinstance(node, ast.Call) and _called(node) == "Q" and node.args:
                yield str(getattr(node.args[0], "value", "")), False

    def variables(self) -> list[str]:
        """The free names that stand for values: columns, and the caller's constants."""
        return [name for name, is_function in self.names() if not is_function]


def _as_node(value: Any) -> ast.expr:
    return value.node if isinstance(value, Expression) else ast.Constant(value)


def _called(node: ast.expr) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None
