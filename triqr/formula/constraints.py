"""Linear inequalities written in terms of coefficients' names."""

import ast
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from triqr._core.arrays import Floats
from triqr._core.checks import as_constraints
from triqr._core.quoting import quoted

_SIGNS = {ast.GtE: [1], ast.Gt: [1], ast.LtE: [-1], ast.Lt: [-1], ast.Eq: [1, -1]}
"""For each comparison, the signs s for which it requires ``s * (left - right) >= 0``."""


def parse_constraints(
    constraints: Any, names: Sequence[str]
) -> tuple[sparse.csr_array, Floats] | None:
    """(R, r) with ``R @ params >= r``, from text such as ``"a + 2*b <= 1"``, or from a pair."""
    texts = [constraints] if isinstance(constraints, str) else constraints
    if texts is None or not len(texts):
        return None
    if all(isinstance(text, str) for text in texts):
        rows = np.array([row for text in texts for row in _rows(text, names)])
        constraints = rows[:, :-1], -rows[:, -1]
    matrix, bound = as_constraints(constraints, len(names))
    return sparse.csr_array(matrix), bound


def parse_hypotheses(texts: Sequence[str], names: Sequence[str]) -> tuple[Floats, Floats]:
    """(R, r) with ``R @ params == r``, from text such as ``"a = 2*b"``."""
    for text in (text for text in texts if re.search("[<>]", _numbered(text, names))):
        raise ValueError(f"A test is of equations, such as 'a = b'; got {text!r}.")
    rows = np.array([row for text in texts for row in _rows(text, names)])[::2]
    return rows[:, :-1], -rows[:, -1]


def _numbered(text: str, names: Sequence[str]) -> str:
    """The text with each coefficient's name replaced by its position, as in _3."""
    positions = {spelling: k for k, name in enumerate(names) for spelling in (quoted(name), name)}
    spellings = "|".join(map(re.escape, sorted(positions, key=len, reverse=True))) or "(?!)"
    # A bare number is a number, even if it is also the name of a column.
    pattern = rf"(?<![\w.])(?![\d.]+(?![\w\[:]))({spellings})(?!\w)"
    return re.sub(pattern, lambda match: f"_{positions[match[1]]}", text)


def _rows(text: str, names: Sequence[str]) -> Iterator[Floats]:
    """A row (a, c) for each inequality ``a @ params + c >= 0`` in `text`. An equation gives two."""
    code = _numbered(text, names)
    try:
        node = ast.parse(re.sub(r"(?<![<>=!])=(?!=)", "==", code).strip(), mode="eval").body
        if not isinstance(node, ast.Compare):
            raise SyntaxError
        sides = [_affine(side, len(names)) for side in (node.left, *node.comparators)]
        for (left, right), operator in zip(pairwise(sides), node.ops, strict=True):
            yield from (sign * (left - right) for sign in _SIGNS[type(operator)])
    except (SyntaxError, KeyError):
        raise ValueError(
            f"Cannot read the constraint {text!r}. Write a linear inequality such as "
            f"'a + 2*b >= 0' in the coefficients {list(names[:12])}."
        ) from None


def _affine(node: ast.expr, width: int) -> Floats:
    """A linear expression as its `width` coefficients, followed by its constant."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.append(np.zeros(width), number)
        case ast.Name(id=name) if re.fullmatch(r"_\d+", name) and int(name[1:]) < width:
            return np.eye(1, width + 1, int(name[1:]))[0]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _affine(operand, width) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(op=operator):
            left, right = _affine(node.left, width), _affine(node.right, width)
            if isinstance(operator, ast.Add | ast.Sub):
                return left + right if isinstance(operator, ast.Add) else left - right
            if isinstance(operator, ast.Mult) and not (left[:-1].any() and right[:-1].any()):
                return right * left[-1] if right[:-1].any() else left * right[-1]
            if isinstance(operator, ast.Div) and right[-1] and not right[:-1].any():
                return left / right[-1]
    raise SyntaxError
