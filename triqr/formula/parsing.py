"""Split a formula into its response, its linear part and its ``qss(...)`` terms."""

import ast
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from keyword import iskeyword
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError

from .expression import Expression, requote

OPTIONS = ("lam", "shape", "order", "knots", "mesh", "domain", "by", "rescale", "extra_vertices")
_R_SPELLING = re.compile(r"\b(cbind\s*\(|(lambda|constraint|Dorder|n?dummies|ndum)\s*=(?!=))")
_OUR_SPELLING = (
    "That is R's spelling. Ours is qss(x, y, lam=1) or qss(x, lam=1, shape='increasing'): "
    "no cbind, lam= for lambda=, order= for Dorder=, extra_vertices= for dummies=, and shape= for "
    "constraint=, with 'increasing' (I), 'decreasing' (D), 'convex' (V), 'concave' (C) or a pair "
    "such as 'increasing+concave'."
)
_EXAMPLE = "A formula reads like 'y ~ qss(x) + z'."


@dataclass(frozen=True)
class Smooth:
    """One ``qss(...)`` call, not yet evaluated."""

    arguments: tuple[Expression, ...]
    by: Expression | None
    options: dict[str, Expression]

    @property
    def name(self) -> str:
        """The call without the options that only tune it."""
        parts = [argument.label for argument in self.arguments]
        if "order" in self.options and self.options["order"].text == "0":
            parts.append("order=0")
        return f"qss({', '.join(parts + ([f'by={self.by.label}'] if self.by else []))})"


@dataclass(frozen=True)
class Parsed:
    """The three parts of a formula."""

    text: str
    response: Expression
    linear: Any
    smooths: tuple[Smooth, ...]
    columns: tuple[str, ...]
    """The names that the parsing may have depended on."""

    def factors(self) -> Iterator[tuple[str, Expression]]:
        """The factors of the linear part, each with formulaic's name for it."""
        for term in self.linear:
            for factor in term.factors:
                if factor.eval_method.value != "literal":
                    yield factor.expr, _expression(factor)

    def covariates(self) -> Iterator[Expression]:
        """Every expression on the right that is evaluated on data."""
        yield from (expression for _, expression in self.factors())
        for smooth in self.smooths:
            yield from smooth.arguments
            yield from [smooth.by] if smooth.by else []

    def variables(self) -> list[str]:
        """The names, other than of functions, that the response and the covariates read."""
        parts = (self.response, *self.covariates())
        return list(dict.fromkeys(n for part in parts for n, called in part.names() if not called))

    def categorical(self) -> set[str]:
        """The columns that the formula itself declares to be factors."""
        groups = [smooth.by for smooth in self.smooths if smooth.by]
        groups += [expression for _, expression in self.factors() if expression.function == "C"]
        return {name for group in groups for name, called in group.names() if not called}


def parse(formula: str, columns: Collection[str]) -> Parsed:
    """Parse `formula` without evaluating any of it. `columns` give the meaning of ``.``."""
    if not isinstance(formula, str):
        raise TypeError(f"The formula must be a string; got {type(formula).__name__}. {_EXAMPLE}")
    if "qss" in formula and _R_SPELLING.search(formula):
        raise ValueError(_OUR_SPELLING)
    try:
        context = {"__formulaic_variables_available__": list(columns)}
        sides: Any = Formula(requote(formula, columns), _context=context)
        left, right = getattr(sides, "lhs", None), getattr(sides, "rhs", None)
        if not (isinstance(left, SimpleFormula) and isinstance(right, SimpleFormula)):
            raise ValueError(f"{formula!r} needs one response, a ~ and its terms. {_EXAMPLE}")
        if len(left) != 1 or len(left[0].factors) != 1 or left[0].degree == 0:
            raise ValueError(f"{formula!r} needs a single response. For a sum, write I(a + b).")
        smooths = {term: smooth for term in right if (smooth := _smooth(term))}
        response = _expression(left[0].factors[0])
    except (FormulaicError, SyntaxError) as error:
        cause = str(getattr(error, "msg", error)).splitlines()[0].rstrip(".")
        raise ValueError(f"Cannot read the formula {formula!r}: {cause}. {_EXAMPLE}") from None
    names = [smooth.name for smooth in smooths.values()]
    if len(set(names)) < len(names):
        raise ValueError(f"The formula has {max(names, key=names.count)} twice. Keep one of them.")
    if not len(right):
        raise ValueError(f"{formula!r} has no terms. For the intercept alone, write 'y ~ 1'.")
    linear = SimpleFormula([term for term in right if term not in smooths])
    return Parsed(formula, response, linear, tuple(smooths.values()), _spelt(formula, columns))


def _spelt(formula: str, columns: Collection[str]) -> tuple[str, ...]:
    return tuple(name for name in columns if "." in formula or iskeyword(name))


def _expression(factor: Any) -> Expression:
    is_name = factor.eval_method.value == "lookup"
    return Expression.of_column(factor.expr) if is_name else Expression.parse(factor.expr)


def _smooth(term: Any) -> Smooth | None:
    expressions = [_expression(factor) for factor in term.factors]
    if not any(("qss", True) in set(expression.names()) for expression in expressions):
        return None
    whole, call = expressions[0], expressions[0].node
    if len(expressions) > 1 or whole.function != "qss" or not isinstance(call, ast.Call):
        raise ValueError(
            f"qss(...) must be a term of its own, unlike in {str(term)!r}. "
            "For a curve per level of a factor, write qss(x, by=group)."
        )
    if len(call.args) not in (1, 2):
        raise ValueError(f"{whole.text} must have one expression (a curve) or two (a surface).")
    options = {str(keyword.arg): whole.part(keyword.value) for keyword in call.keywords}
    if unknown := [name for name in options if name not in OPTIONS]:
        raise ValueError(f"qss has no option {unknown[0]}=. It takes {', '.join(OPTIONS)}.")
    by = options.pop("by", None)
    if by and isinstance(by.node, ast.Constant):
        by = None if by.node.value is None else Expression.of_column(str(by.node.value))
    return Smooth(tuple(map(whole.part, call.args)), by, options)
