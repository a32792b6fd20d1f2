"""The formulas that a model file may hold: arithmetic, and a list of harmless functions."""

import ast
from collections.abc import Collection

from triqr._core.quoting import unquoted
from triqr.formula.parsing import Parsed

_FUNCTIONS = """
    abs log log10 log2 log1p exp exp10 exp2 sqrt sin cos pi round C I Q bs cc cr cs center poly
    scale standardize float int str bool numeric offset Surv
"""
_NUMPY = """
    abs absolute arccos arccosh arcsin arcsinh arctan arctan2 arctanh cbrt ceil clip cos cosh
    deg2rad degrees e exp exp2 expm1 floor hypot log log10 log1p log2 logaddexp maximum minimum
    mod pi power rad2deg radians rint round sign sin sinh sqrt square tan tanh trunc where
"""
_CODINGS = [
    *("Treatment", "Poly", "Sum", "Helmert", "Diff"),
    *(f"contr.{name}" for name in ("custom", "diff", "helmert", "poly", "SAS", "sum", "treatment")),
]
ALLOWED = frozenset(
    [
        *_FUNCTIONS.split(),
        *(f"np.{name}" for name in _NUMPY.split()),
        *_CODINGS,
    ]
)
_VALUES = frozenset(["pi", "np.pi", "np.e", *_CODINGS])
"""The names that may appear without being called. Functions may not, since pandas would call a
function that is passed to it."""
_STRUCTURE = (
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Dict, ast.Tuple, ast.keyword),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.Load),
)
"""The kinds of syntax node that are allowed, beside names, constants and calls."""


def check_formula(parsed: Parsed, columns: Collection[str], constants: Collection[str]) -> None:
    """Raise unless evaluating the formula on these columns and constants is harmless.

    The options of ``qss`` are not evaluated again, so they may be anything.
    """
    for part in (parsed.response, *parsed.covariates()):
        if part.column is not None:
            continue
        # This is the very tree that is compiled, so the content of a string stays a string.
        callees, names = part.callees(), (n for n in ast.walk(part.node) if isinstance(n, ast.Name))
        variables = [
            node
            for node in names
            if (name := unquoted(node.id)) in constants or (name in columns and node not in callees)
        ]
        if (culprit := _first_forbidden(part.node, variables)) is not None:
            raise ValueError(
                f"the formula uses {ast.unparse(culprit)}, and a model file may not hold more "
                "than arithmetic and listed functions"
            )


def _first_forbidden(node: ast.AST, variables: Collection[ast.AST]) -> ast.AST | None:
    children = list(ast.iter_child_nodes(node))
    match node:
        case ast.Name() | ast.Attribute():
            return None if node in variables or _is_listed(node, _VALUES, variables) else node
        case ast.Constant(value=value):
            return node if isinstance(value, bytes) else None
        case ast.Call(func=function) if not _is_listed(function, ALLOWED, variables):
            return function
        case ast.Call():
            children = children[1:]
        case _ if not isinstance(node, _STRUCTURE):
            return node
    return next(filter(None, (_first_forbidden(child, variables) for child in children)), None)


def _is_listed(node: ast.AST, names: Collection[str], variables: Collection[ast.AST]) -> bool:
    """Whether a node spells one of `names`, and no column or constant hides that name."""
    return ast.unparse(node) in names and not any(part in variables for part in ast.walk(node))
