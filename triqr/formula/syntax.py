"""Read a formula's text into a response and terms, and write terms as text. Nothing is run."""

import ast
import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from keyword import iskeyword
from typing import Any, TypeAlias

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.algos import tokenize

from triqr._core.locks import FORMULAIC
from triqr.formula.columns import no_such_column
from triqr.formula.cost import require_few_terms
from triqr.formula.dialect import CURRENT, Dialect
from triqr.formula.expression import Expression
from triqr.formula.masking import RESPONSE, Masked, blanked

Factors: TypeAlias = tuple[Expression, ...]
"""A term of a formula: the expressions that its colons join."""

_R_SPELLING = re.compile(r"\b(cbind\s*\(|(lambda|constraint|Dorder|n?dummies|ndum)\s*=(?!=))")
_OUR_SPELLING = (
    "That is R's spelling. Ours is qss(x, y, lam=1) or qss(x, lam=1, shape='increasing'): "
    "no cbind, lam= for lambda=, order= for Dorder=, extra_vertices= for dummies=, and shape= for "
    "constraint=, with 'increasing' (I), 'decreasing' (D), 'convex' (V), 'concave' (C) or a pair "
    "such as 'increasing+concave'."
)
_LME4_TERM = re.compile(r"\(([\w\s+.-]+)\|\|?([\w\s:/.]+)\)")
_JOINED_GROUPS = re.compile(r"\bre\s*\(([\w\s.]+:[\w\s:.]+)\)")
_IN_EXPRESSIONS = {"and", "else", "False", "for", "if", "in", "is", "None", "not", "or", "True"}
"""The Python keywords that can be a valid part of an expression."""
_KEPT_FORMULAS = 32
"""The number of parsed formulas that are cached. Folds and backtests parse one formula repeatedly,
and each parse takes a twentieth of the time of a small fit."""
EXAMPLE = "A formula reads like 'y ~ qss(x) + z'."


def read(
    formula: str, columns: Collection[str], dialect: Dialect = CURRENT
) -> tuple[Expression, list[Factors]]:
    """The response and the terms, multiplied out. `columns` give the meaning of ``.``."""
    if not isinstance(formula, str):
        raise TypeError(f"The formula must be a string; got {type(formula).__name__}. {EXAMPLE}")
    response, terms = _read(formula, tuple(columns), dialect)
    return response, list(terms)


@lru_cache(_KEPT_FORMULAS)
def _read(
    formula: str, columns: tuple[str, ...], dialect: Dialect
) -> tuple[Expression, list[Factors]]:
    if "qss" in formula and _R_SPELLING.search(blanked(formula)):
        raise ValueError(_OUR_SPELLING)
    try:
        masked = Masked(formula, columns)
        tokens = list(tokenize(masked.text))
        tildes = [k for k, t in enumerate(tokens) if t.kind is t.Kind.OPERATOR and "~" in t.token]
        if len(tildes) != 1 or not tildes[0]:
            raise ValueError(f"{formula!r} needs one response, a ~ and its terms. {EXAMPLE}")
        cut = masked.text.index("~", tokens[tildes[0]].source_start)
        if dialect.is_misread(words := [token.token for token in tokens[: tildes[0]]]):
            _refuse_arithmetic(words, masked)
        left = _terms(f"0 + {masked.text[:cut]}", masked, ())
        if len(left) != 1 or len(left[0]) != 1 or left[0][0].is_constant:
            raise ValueError(f"{formula!r} needs a single response. For a sum, write I(a + b).")
        response = left[0][0]
        taken = dialect.taken_by(response, list(columns))
        terms = _terms(masked.text[cut + 1 :], masked, [n for n in columns if n not in taken])
    except (FormulaicError, SyntaxError) as error:
        cause = str(getattr(error, "msg", error)).splitlines()[0].rstrip(".")
        hint = _random_effect_hint(formula) or _keyword_hint(formula, columns) or EXAMPLE
        raise ValueError(f"Cannot read the formula {formula!r}: {cause}. {hint}") from None
    if not terms:
        raise ValueError(f"{formula!r} has no terms. For the intercept alone, write 'y ~ 1'.")
    return response, terms


def written(terms: Iterable[Factors]) -> str:
    """Terms as the text of a right side, from which `read` gives them back."""

    def factor(expression: Expression) -> str:
        match expression.node:
            case ast.Name() | ast.Constant():
                return expression.text
            case ast.Call(func=ast.Name() | ast.Attribute(value=ast.Name())):
                return expression.text
        return f"{{{expression.text}}}"  # Outside braces, its operators would act on terms.

    return " + ".join(":".join(map(factor, term)) for term in terms)


def _terms(side: str, masked: Masked, others: Sequence[str]) -> list[Factors]:
    """The terms of one side, in which ``.`` stands for `others`.

    Either side goes to formulaic as a right side, because it runs code that it finds on the left.
    """
    context = {"__formulaic_variables_available__": list(map(masked.stand_in, others))}
    with FORMULAIC:
        require_few_terms(f"{RESPONSE} ~{side}", len(others))
        sides: Any = Formula(f"{RESPONSE} ~{side}", _context=context)
    if not isinstance(sides.rhs, SimpleFormula):
        hint = _random_effect_hint(f"({masked.shown(side)})") or EXAMPLE
        raise ValueError(f"A formula needs one response, a ~ and its terms, with no |. {hint}")

    def expression(factor: Any) -> Expression:
        is_name = factor.eval_method.value == "lookup"
        return masked.column(factor.expr) if is_name else masked.expression(factor.expr)

    return [tuple(map(expression, term.factors)) for term in sides.rhs]


def _refuse_arithmetic(left: list[str], masked: Masked) -> None:
    """Raise for arithmetic on the response, which would be read as operations on terms."""
    code = masked.shown("".join(left).replace("^", "**"))
    raise ValueError(f"A formula needs a single response. For arithmetic, write I({code}).")


def _random_effect_hint(formula: str) -> str | None:
    """Our spelling of a term such as lme4's ``(1 + x | g/h)``, or of ``re(g:h)``."""
    masked = Masked(formula, ())
    if match := _LME4_TERM.search(masked.text):
        effects, factors = match.groups()
    elif match := _JOINED_GROUPS.search(masked.text):
        effects, factors = "1", match[1]
    else:
        return None
    groups = [name.strip() for name in re.split("[:/]", factors)]
    parts = re.findall(r"-?[\w.]+", re.sub(r"\s", "", effects))
    slopes = [part for part in parts if part not in ("0", "1", "-1")]
    if len(groups) > 2 or (groups[1:] and slopes):
        return masked.shown(f"Combine {' and '.join(groups)} in one column g, and write re(g).")
    terms = [f"re({groups[0]})"] * (not {"0", "-1"} & set(parts) and ":" not in factors)
    terms += [f"re({groups[0]}, by=numeric({slope}))" for slope in slopes]
    terms += [f"re({groups[0]}):re({inner})" for inner in groups[1:]]
    return masked.shown(f"For those random effects, write {' + '.join(terms)}.")


def _keyword_hint(formula: str, columns: Collection[str]) -> str | None:
    bare_words = re.findall(r"(?<!\w)(?!lambda\s[\w\s,]*:)\w+", blanked(formula))
    for word in filter(iskeyword, bare_words):
        if word in columns and word not in ("yield", "class"):
            return f"{word} is a Python keyword. Write the column in back quotes: `{word}`."
        if word not in columns and word not in _IN_EXPRESSIONS:
            return f"{word} is a Python keyword. {no_such_column(word, list(columns))}"
    return None
