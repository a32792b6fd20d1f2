"""Split a formula into its response, its linear part and its ``qss(...)`` terms."""

import ast
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from keyword import iskeyword

from triqr.formula import syntax
from triqr.formula.dialect import CURRENT, Dialect
from triqr.formula.expression import Expression
from triqr.formula.places import coordinate_names
from triqr.formula.syntax import Factors
from triqr.terms.kinds import kinds_of, options_of
from triqr.terms.linear import Linear
from triqr.terms.term import Term

_COUNTS = {1: "one expression", 2: "two expressions", 3: "three expressions"}


@dataclass(frozen=True)
class Smooth:
    """One call such as ``qss(...)``, not yet evaluated. A column in a product is `Linear`."""

    kind: type[Term]
    arguments: tuple[Expression, ...]
    by: Expression | None
    options: dict[str, Expression]
    qualifiers: tuple[str, ...] = ()
    """The options that appear in the term's name. Before the options are evaluated, only those
    written as whole numbers are known."""
    varying: bool | None = None
    """Whether `by` is a number that multiplies the term. None until the data have been read."""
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
        """The call with two coordinates for its argument, if that is a column of `points`."""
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
    """A formula, split into its response, its linear terms, its smooth terms and its offsets."""

    text: str
    response: Expression
    linear: tuple[Factors, ...]
    smooths: tuple[Smooth | Pair, ...]
    columns: tuple[str, ...]
    """The column names that may have affected the parsing. A model file keeps them to parse
    again."""
    dialect: Dialect = CURRENT
    offsets: tuple[Expression, ...] = ()
    """The calls ``offset(x)``, whose coefficient is 1."""

    @classmethod
    def of(
        cls, text: str, response: Expression, terms: Iterable[Factors], columns: Collection[str]
    ) -> "Parsed":
        """Sort `terms` into the linear and the smooth. `text` is only kept, and not read."""
        terms = list(terms)
        offsets = tuple(term[0] for term in terms if _is_offset(term))
        sorted_terms = [(term, _smooth(term)) for term in terms if not _is_offset(term)]
        linear = tuple(term for term, smooth in sorted_terms if not smooth)
        smooths = tuple(smooth for _, smooth in sorted_terms if smooth)
        named = (n for n in columns if "." in text or n.removesuffix("_") in text or iskeyword(n))
        return cls(text, response, linear, smooths, tuple(named), offsets=offsets)

    @property
    def calls(self) -> list[Smooth]:
        """The calls of all the smooth terms. A product contributes its two margins."""
        return [call for smooth in self.smooths for call in smooth.calls]

    def _with_calls(self, calls: Iterable[Smooth]) -> "Parsed":
        given = iter(list(calls))
        by_term = (tuple(next(given) for _ in smooth.calls) for smooth in self.smooths)
        return replace(
            self, smooths=tuple(Pair(group) if group[1:] else group[0] for group in by_term)
        )

    def qualified(self, qualifiers: Iterable[Sequence[str]]) -> "Parsed":
        """The same formula, given the qualifiers of each call."""
        pairs = zip(self.calls, qualifiers, strict=True)
        return self._with_calls(replace(call, qualifiers=tuple(given)) for call, given in pairs)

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

    def factors(self) -> Iterator[Expression]:
        """The factors of the linear part that are evaluated on data."""
        return (factor for term in self.linear for factor in term if not factor.is_constant)

    def covariates(self) -> Iterator[Expression]:
        """Every expression on the right that is evaluated on data."""
        yield from self.factors()
        yield from self.offsets
        for smooth in self.calls:
            yield from smooth.arguments
            yield from [smooth.by] if smooth.by else []

    def variables(self) -> list[str]:
        """The names, other than of functions, that the response and the covariates read."""
        parts = (self.response, *self.covariates())
        return list(dict.fromkeys(name for part in parts for name in part.variables()))

    def only_in_random_terms(self) -> set[str]:
        """The names that give the levels of random effects, and that nothing else reads."""
        levels = [smooth.arguments[0] for smooth in self.calls if smooth.kind.takes_factor]
        others = [self.response, *(e for e in self.covariates() if all(e is not g for g in levels))]
        in_levels, elsewhere = (
            {name for e in part for name in e.variables()} for part in (levels, others)
        )
        return in_levels - elsewhere

    def categorical(self) -> set[str]:
        """The columns that the formula itself declares to be factors."""
        groups = [s.by for s in self.calls if s.by and not s.varying and s.by.function != "numeric"]
        groups += [smooth.arguments[0] for smooth in self.calls if smooth.kind.takes_factor]
        groups += [expression for expression in self.factors() if expression.function == "C"]
        groups += [call.arguments[0] for call in self.calls if call.arguments[0].function == "C"]
        return {name for group in groups for name in group.variables()}

    def closed_factors(self, is_text: bool) -> set[str]:
        """The columns that, as factors, have a coefficient per level and so take no new level.

        `is_text` says whether to count bare columns, which are factors only if they hold text or
        booleans. Random effects are left out, since they can predict for a new level.
        """
        calls = [call for call in self.calls if not call.kind.takes_factor]
        groups = [call.by for call in self.calls if call.by and not call.varying]
        plain = [*self.factors(), *(call.arguments[0] for call in calls if call.kind is Linear)]
        parts = [*groups, *(part for part in plain if is_text or part.function == "C")]
        inner = [Expression(p.node.args[0]) if _is_declared(p) else p for p in parts]  # type: ignore[attr-defined]
        return {part.column for part in inner if part.column}

    def planes(self, columns: Collection[str]) -> list[list[str]]:
        """The pair of columns of each surface, unless an earlier surface reads one of them."""
        planes: list[list[str]] = []
        for call in (call for call in self.calls if len(call.arguments) == 2):
            read = (name for part in call.arguments for name in part.variables())
            names = [name for name in dict.fromkeys(read) if name in columns]
            if len(names) == 2 and not any(name in plane for plane in planes for name in names):
                planes.append(names)
        return planes


def _is_declared(part: Expression) -> bool:
    return part.function == "C" and isinstance(part.node, ast.Call) and bool(part.node.args)


def _is_offset(term: Factors) -> bool:
    return len(term) == 1 and term[0].function == "offset"


def parse(formula: str, columns: Collection[str], dialect: Dialect = CURRENT) -> Parsed:
    """Parse `formula` without evaluating any of it. `columns` give the meaning of ``.``."""
    response, terms = syntax.read(formula, columns, dialect)
    return replace(Parsed.of(formula, response, terms, columns), dialect=dialect)


def _smooth(expressions: Factors) -> Smooth | Pair | None:
    calls = [_call(expression) for expression in expressions]
    if len(calls) == 1 or not any(calls):
        return calls[0]
    text = syntax.written([expressions])
    if len(calls) > 2 or not all(any(expression.names()) for expression in expressions):
        raise ValueError(
            f"A product with a smooth term takes one other term or column, unlike {text!r}. "
            "For two factors, combine them in one column."
        )
    for call in filter(None, calls):
        if call.by or "shape" in call.options:
            raise ValueError(
                f"A product takes neither by= nor shape=, unlike {text!r}. Write the main "
                "effects with those options, and join the plain terms with ':'. The sum of them "
                "all need not keep a shape."
            )
    pairs = zip(calls, expressions, strict=True)
    return Pair(tuple(call or Smooth(Linear, (column,), None, {}) for call, column in pairs))


def _call(expression: Expression) -> Smooth | None:
    """The smooth term that an expression calls for, or None if the expression is linear."""
    called = [name for name, is_called in expression.names() if is_called]
    if not (function := next(filter(kinds_of, called), None)):
        return None
    call, kinds = expression.node, kinds_of(function)
    if expression.function != function or not isinstance(call, ast.Call):
        raise ValueError(
            f"{function}(...) must be a term of its own, unlike in {expression.text!r}. For a "
            "curve per level of a factor, write qss(x, by=group); for an interaction, "
            "qss(x) * qss(z)."
        )
    if not (kind := next((k for k in kinds if k.arguments == len(call.args)), None)):
        first = {k.arguments: k.kind for k in reversed(kinds)}
        counts = [f"{_COUNTS[count]} (a {first[count]})" for count in sorted(first)]
        raise ValueError(f"{expression.text} must have {' or '.join(counts)}.")
    options = {str(keyword.arg): Expression(keyword.value) for keyword in call.keywords}
    known = dict.fromkeys(["lam", "by", *(name for k in kinds for name in options_of(k))])
    if unknown := [name for name in options if name not in known]:
        raise ValueError(f"{function} has no option {unknown[0]}=. It takes {', '.join(known)}.")
    by = options.pop("by", None)
    if by and isinstance(by.node, ast.Constant):
        by = None if by.node.value is None else Expression.of_column(str(by.node.value))
    literal = {name: int(option.text) for name, option in options.items() if option.text.isdigit()}
    return Smooth(
        kind, tuple(map(Expression, call.args)), by, options, tuple(kind.qualifiers(literal))
    )
