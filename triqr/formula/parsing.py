"""Split a formula into its response, its linear part and its ``qss(...)`` terms."""

import ast
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from keyword import iskeyword
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Factor
from formulaic.parser.types import Term as Factors
from formulaic.transforms import TRANSFORMS

from triqr._core.locks import FORMULAIC
from triqr.formula.columns import find, no_such_column
from triqr.formula.cost import require_few_terms
from triqr.formula.expression import Expression, mask, unmask
from triqr.formula.places import coordinate_names
from triqr.terms.linear import Linear
from triqr.terms.term import Term, kinds_of, options_of

_R_SPELLING = re.compile(r"\b(cbind\s*\(|(lambda|constraint|Dorder|n?dummies|ndum)\s*=(?!=))")
_OUR_SPELLING = (
    "That is R's spelling. Ours is qss(x, y, lam=1) or qss(x, lam=1, shape='increasing'): "
    "no cbind, lam= for lambda=, order= for Dorder=, extra_vertices= for dummies=, and shape= for "
    "constraint=, with 'increasing' (I), 'decreasing' (D), 'convex' (V), 'concave' (C) or a pair "
    "such as 'increasing+concave'."
)
_IN_EXPRESSIONS = {"and", "else", "False", "for", "if", "in", "is", "None", "not", "or", "True"}
_OPAQUE = {"bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize"}
_COUNTS = {1: "one expression", 2: "two expressions", 3: "three expressions"}
_EXAMPLE = "A formula reads like 'y ~ qss(x) + z'."


@dataclass(frozen=True)
class Smooth:
    """One call such as ``qss(...)``, not yet evaluated. A column in a product is `Linear`."""

    kind: type[Term]
    arguments: tuple[Expression, ...]
    by: Expression | None
    options: dict[str, Expression]
    qualifiers: tuple[str, ...] = ()
    """The options that belong in its name. Parsing can only tell from those written as numbers."""
    varying: bool | None = None
    """Whether `by` is a number that multiplies it. None until data have settled that."""
    points: str | None = None
    """The column of points whose coordinates are its arguments."""

    @property
    def name(self) -> str:
        """The call without the options that only tune it."""
        parts = [self.covariates, *self.qualifiers, *([f"by={self.by.label}"] if self.by else [])]
        return f"{self.kind.function}({', '.join(parts)})" if self.kind.function else parts[0]

    @property
    def covariates(self) -> str:
        """Its arguments, as they are shown."""
        return self.points or ", ".join(argument.label for argument in self.arguments)

    @property
    def calls(self) -> tuple["Smooth"]:
        """The call itself, in a tuple like the two of a `Pair`."""
        return (self,)

    def located(self, points: Collection[str]) -> "Smooth":
        """The call on two coordinates, if its one argument is among the columns of `points`."""
        column = self.arguments[0].column
        planar = [kind for kind in kinds_of(self.kind.function) if kind.arguments == 2]
        if (
            len(self.arguments) > 1
            or self.kind is Linear
            or column is None
            or column not in points
            or not planar
        ):
            return self
        arguments = tuple(map(Expression.of_column, coordinate_names(column)))
        return replace(self, kind=planar[0], arguments=arguments, points=column)


@dataclass(frozen=True)
class Pair:
    """A product such as ``qss(a):qss(b)`` or ``qss(a):g``."""

    calls: tuple[Smooth, ...]

    @property
    def name(self) -> str:
        """The names of its margins, joined by a colon."""
        return ":".join(call.name for call in self.calls)


@dataclass(frozen=True)
class Parsed:
    """The three parts of a formula."""

    text: str
    response: Expression
    linear: Any
    smooths: tuple[Smooth | Pair, ...]
    columns: tuple[str, ...]
    """The names that the parsing may have depended on."""
    wraps: bool = False
    """Whether integers overflow and ``^`` is bitwise, as in the first release's model files."""

    @property
    def calls(self) -> list[Smooth]:
        """The smooth terms, with its two margins in the place of each product."""
        return [call for smooth in self.smooths for call in smooth.calls]

    def _with_calls(self, calls: Iterable[Smooth]) -> "Parsed":
        given = iter(list(calls))
        found = (tuple(next(given) for _ in smooth.calls) for smooth in self.smooths)
        return replace(self, smooths=tuple(Pair(own) if own[1:] else own[0] for own in found))

    def qualified(self, qualifiers: Iterable[Sequence[str]]) -> "Parsed":
        """The same formula, given the qualifiers of each call."""
        pairs = zip(self.calls, qualifiers, strict=True)
        return self._with_calls(replace(call, qualifiers=tuple(own)) for call, own in pairs)

    def settled(self, varying: Iterable[bool]) -> "Parsed":
        """The same formula, given which of its calls are varying coefficients."""
        pairs = zip(self.calls, varying, strict=True)
        return self._with_calls(replace(call, varying=flag) for call, flag in pairs)

    def located(self, points: Collection[str]) -> "Parsed":
        """The same formula, given which columns hold points."""
        parsed = self._with_calls(call.located(points) for call in self.calls)
        for name in set(parsed.variables()) & set(points):
            raise ValueError(
                f"{name} holds geometries, which a formula takes only as qss({name}). Put "
                "anything that you derive from them in a column of its own."
            )
        return parsed

    @property
    def points(self) -> list[str]:
        """The columns of points that it reads."""
        return list(dict.fromkeys(smooth.points for smooth in self.calls if smooth.points))

    def factors(self) -> Iterator[tuple[str, Expression]]:
        """The factors of the linear part, each with formulaic's name for it."""
        for term in self.linear:
            for factor in term.factors:
                if factor.eval_method.value != "literal":
                    yield factor.expr, _expression(factor)

    def covariates(self) -> Iterator[Expression]:
        """Every expression on the right that is evaluated on data."""
        yield from (expression for _, expression in self.factors())
        for smooth in self.calls:
            yield from smooth.arguments
            yield from [smooth.by] if smooth.by else []

    def variables(self) -> list[str]:
        """The names, other than of functions, that the response and the covariates read."""
        parts = (self.response, *self.covariates())
        return list(dict.fromkeys(n for part in parts for n, called in part.names() if not called))

    def only_in_random_terms(self) -> set[str]:
        """The names that give the levels of random effects, and that nothing else reads."""
        levels = [smooth.arguments[0] for smooth in self.calls if smooth.kind.takes_factor]
        others = [self.response, *(e for e in self.covariates() if all(e is not g for g in levels))]
        own, shared = (
            {n for e in part for n, called in e.names() if not called} for part in (levels, others)
        )
        return own - shared

    def categorical(self) -> set[str]:
        """The columns that the formula itself declares to be factors."""
        groups = [s.by for s in self.calls if s.by and not s.varying and s.by.function != "numeric"]
        groups += [smooth.arguments[0] for smooth in self.calls if smooth.kind.takes_factor]
        groups += [expression for _, expression in self.factors() if expression.function == "C"]
        groups += [call.arguments[0] for call in self.calls if call.arguments[0].function == "C"]
        return {name for group in groups for name, called in group.names() if not called}


def parse(formula: str, columns: Collection[str], wraps: bool = False) -> Parsed:
    """Parse `formula` without evaluating any of it. `columns` give the meaning of ``.``."""
    if not isinstance(formula, str):
        raise TypeError(f"The formula must be a string; got {type(formula).__name__}. {_EXAMPLE}")
    if "qss" in formula and _R_SPELLING.search(formula):
        raise ValueError(_OUR_SPELLING)
    try:
        text, masks = mask(formula, columns)
        tokens = list(tokenize(text))
        tildes = [k for k, t in enumerate(tokens) if t.kind is t.Kind.OPERATOR and "~" in t.token]
        if len(tildes) != 1 or not tildes[0]:
            raise ValueError(f"{formula!r} needs one response, a ~ and its terms. {_EXAMPLE}")
        cut = text.index("~", tokens[tildes[0]].source_start)
        if not wraps:
            _require_no_arithmetic([token.token for token in tokens[: tildes[0]]], masks)
        left = _terms(f"0 + {text[:cut]}", masks, ())
        if len(left) != 1 or len(left[0].factors) != 1 or left[0].degree == 0:
            raise ValueError(f"{formula!r} needs a single response. For a sum, write I(a + b).")
        response = _expression(left[0].factors[0])
        taken = _taken(response, list(columns), wraps)
        right = _terms(text[cut + 1 :], masks, [name for name in columns if name not in taken])
        smooths = {term: smooth for term in right if (smooth := _smooth(term))}
    except (FormulaicError, SyntaxError) as error:
        cause = str(getattr(error, "msg", error)).splitlines()[0].rstrip(".")
        hint = _keyword_hint(formula, columns) or _EXAMPLE
        raise ValueError(f"Cannot read the formula {formula!r}: {cause}. {hint}") from None
    if not len(right):
        raise ValueError(f"{formula!r} has no terms. For the intercept alone, write 'y ~ 1'.")
    linear = SimpleFormula([term for term in right if term not in smooths])
    spelt = _spelt(formula, columns)
    return Parsed(formula, response, linear, tuple(smooths.values()), spelt, wraps)


def _terms(side: str, masks: Mapping[str, str], others: Iterable[str]) -> list[Factors]:
    """The terms of one side, in which ``.`` stands for `others`.

    Either side goes to formulaic as a right side, because it runs code that it finds on the left.
    """
    available = [masks.get(f"`{name}`", name) for name in others]
    context = {"__formulaic_variables_available__": available}
    with FORMULAIC:
        require_few_terms(f"_response_ ~{side}", len(available))
        sides: Any = Formula(f"_response_ ~{side}", _context=context)
    if not isinstance(sides.rhs, SimpleFormula):
        raise ValueError(f"A formula needs one response, a ~ and its terms, with no |. {_EXAMPLE}")
    return [Factors(_unmasked(factor, masks) for factor in term.factors) for term in sides.rhs]


def _taken(response: Expression, columns: list[str], wraps: bool) -> set[str | None]:
    """The columns that ``.`` leaves to the response."""
    names = set(response.names())
    if not wraps or response.column:
        return {find(name, columns) for name, called in names if not called}
    # Old model files hold terms for the columns that formulaic overlooked.
    if any(called and name in _OPAQUE for name, called in names):
        return set()
    return {name for name, _ in names if name not in TRANSFORMS}


def _require_no_arithmetic(left: list[str], masks: Collection[str]) -> None:
    """Raise for arithmetic on the response, which would be read as operations on terms."""
    if any(re.fullmatch(r"[-+*/^]+", token) for token in left):
        code = unmask("".join(left), masks).replace("^", "**")
        raise ValueError(f"A formula needs a single response. For arithmetic, write I({code}).")


def _keyword_hint(formula: str, columns: Collection[str]) -> str | None:
    for word in filter(iskeyword, re.findall(r"(?<![\w`'\"])(?!lambda\s[\w\s,]*:)\w+", formula)):
        if word in columns and word not in ("yield", "class"):
            return f"{word} is a Python keyword. Write the column in back quotes: `{word}`."
        if word not in columns and word not in _IN_EXPRESSIONS:
            return f"{word} is a Python keyword. {no_such_column(word, list(columns))}"
    return None


def _unmasked(factor: Any, masks: Collection[str]) -> Factor:
    text = unmask(factor.expr, masks)
    is_quoted = factor.eval_method.value == "lookup" and text in masks
    return Factor(text[1:-1] if is_quoted else text, eval_method=factor.eval_method)


def _spelt(formula: str, columns: Collection[str]) -> tuple[str, ...]:
    return tuple(name for name in columns if "." in formula or iskeyword(name))


def _expression(factor: Any) -> Expression:
    is_name = factor.eval_method.value == "lookup"
    return Expression.of_column(factor.expr) if is_name else Expression.parse(factor.expr)


def _smooth(term: Any) -> Smooth | Pair | None:
    expressions = [_expression(factor) for factor in term.factors]
    calls = [_call(expression) for expression in expressions]
    if len(calls) == 1 or not any(calls):
        return calls[0]
    if len(calls) > 2 or not all(any(expression.names()) for expression in expressions):
        raise ValueError(
            f"A product with a smooth term takes one other term or column, unlike {str(term)!r}. "
            "For two factors, combine them in one column."
        )
    for call in filter(None, calls):
        if call.by or "shape" in call.options:
            raise ValueError(
                f"A product takes neither by= nor shape=, unlike {str(term)!r}. Write the main "
                "effects with those options, and join the plain terms with ':'. The sum of them "
                "all need not keep a shape."
            )
    pairs = zip(calls, expressions, strict=True)
    return Pair(tuple(call or Smooth(Linear, (column,), None, {}) for call, column in pairs))


def _call(whole: Expression) -> Smooth | None:
    called = [name for name, is_called in whole.names() if is_called]
    if not (function := next(filter(kinds_of, called), None)):
        return None
    call, kinds = whole.node, kinds_of(function)
    if whole.function != function or not isinstance(call, ast.Call):
        raise ValueError(
            f"{function}(...) must be a term of its own, unlike in {whole.text!r}. For a curve per "
            "level of a factor, write qss(x, by=group); for an interaction, qss(x) * qss(z)."
        )
    if not (kind := next((k for k in kinds if k.arguments == len(call.args)), None)):
        first = {k.arguments: k.kind for k in reversed(kinds)}
        counts = [f"{_COUNTS[count]} (a {first[count]})" for count in sorted(first)]
        raise ValueError(f"{whole.text} must have {' or '.join(counts)}.")
    options = {str(keyword.arg): whole.part(keyword.value) for keyword in call.keywords}
    known = dict.fromkeys(["lam", "by", *(name for k in kinds for name in options_of(k))])
    if unknown := [name for name in options if name not in known]:
        raise ValueError(f"{function} has no option {unknown[0]}=. It takes {', '.join(known)}.")
    by = options.pop("by", None)
    if by and isinstance(by.node, ast.Constant):
        by = None if by.node.value is None else Expression.of_column(str(by.node.value))
    literal = {name: int(option.text) for name, option in options.items() if option.text.isdigit()}
    return Smooth(
        kind, tuple(map(whole.part, call.args)), by, options, tuple(kind.qualifiers(literal))
    )
