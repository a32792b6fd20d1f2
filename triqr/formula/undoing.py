"""Read an expression such as ``log(x + 1)`` as a change of one column's scale."""

import ast
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from triqr._core.scales import FUNCTIONS, Rescaling
from triqr.formula.expression import Expression
from triqr.formula.masking import Masked
from triqr.formula.readers import Reader


def undone(label: str, columns: Collection[str]) -> tuple[str, Rescaling] | None:
    """The column and its scale, for ``f((column - a) / b)`` with a logarithm, a root or arcsinh."""
    if label in columns:
        return None
    try:
        masked = Masked(label, columns)
        expression = masked.expression(masked.text)
    except (SyntaxError, ValueError):
        return None
    if not (isinstance(call := expression.node, ast.Call) and len(call.args) == 1):
        return None
    function, node = ast.unparse(call.func).removeprefix("np."), call.args[0]
    scale = Rescaling("log", -1.0) if function == "log1p" else Rescaling(function)
    while isinstance(node, ast.BinOp) and isinstance(node.right, ast.Constant):
        if not isinstance(value := node.right.value, int | float) or value <= 0:
            return None
        shift = {ast.Add: -value, ast.Sub: value}.get(type(node.op), 0)
        factor = {ast.Div: value, ast.Mult: 1 / value}.get(type(node.op), 1 if shift else None)
        if factor is None:
            return None
        scale = replace(scale, origin=scale.origin * factor + shift, unit=scale.unit * factor)
        node = node.left
    name = Expression(node).column
    if name is None or name not in columns or scale.function not in FUNCTIONS:
        return None
    return name, scale


def in_original_units(reader: Reader, predictions: Any) -> Any:
    """Undo a formula's ``log(y)`` by the `Rescaling` that ``transform="log"`` would have used."""
    if reader.response in reader.columns or reader.response in reader.labels.values():
        return predictions
    if not (outer := undone(reader.response, reader.columns)):
        raise ValueError(
            "original_units undoes a logarithm or a square root of a column, and the response is "
            f"{reader.response}. Apply its inverse to the predictions."
        )
    inverse = outer[1].inverse
    return (
        inverse(predictions) if isinstance(predictions, np.ndarray) else predictions.apply(inverse)
    )
