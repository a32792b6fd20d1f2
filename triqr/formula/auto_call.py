"""Find ``auto(...)`` in a formula, and put other terms in its place."""

import inspect
import re
from collections.abc import Collection, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from triqr.formula import syntax
from triqr.formula.columns import find
from triqr.formula.expression import Expression
from triqr.formula.masking import blanked
from triqr.formula.parsing import Parsed, parse
from triqr.formula.syntax import Factors

_CALL = re.compile(r"(?<![\w.])auto\s*\(")
_EXAMPLE = "It reads like 'y ~ auto(a, b) + qss(t)', or 'y ~ auto(. - id)' for all other columns."


class AutoCall(NamedTuple):
    """A formula, split into the text before and after its ``auto(...)``."""

    before: str
    after: str
    response: Expression
    others: list[Factors]
    """The terms that the user wrote beside ``auto(...)``."""
    expressions: Sequence[Expression] = ()
    """The covariates for which ``auto(...)`` is to choose terms."""
    is_wildcard: bool = False
    """Whether the covariates were given by ``.``, as in ``auto(.)``."""

    def parsed(self, terms: Sequence[Factors]) -> Parsed:
        """The parsed formula with `terms` in place of ``auto(...)``. No text is parsed again."""
        return Parsed.of(self.formula(terms), self.response, [*self.others, *terms], ())

    def formula(self, terms: Sequence[Factors]) -> str:
        """The formula's text with `terms` in place of ``auto(...)``."""
        if not terms and self.before.endswith("+"):
            return f"{self.before[:-1].rstrip()} {self.after}".rstrip()
        return f"{self.before} {syntax.written(terms) or 1} {self.after}".rstrip()


def find_auto(
    formula: Any, names: list[str], context: Mapping[str, Any], reserved: Collection[Any] = ()
) -> AutoCall | None:
    """The formula's ``auto(...)``, or None. A ``.`` in it leaves out the `reserved` columns."""
    text = blanked(formula) if isinstance(formula, str) else ""
    calls = list(_CALL.finditer(text))
    if not calls or inspect.isfunction(context.get("auto")):  # The caller defined an auto().
        return None
    depths = list(accumulate((mark in "([{") - (mark in ")]}") for mark in text))
    start, first = calls[0].span()
    last = next((k for k in range(first, len(text)) if depths[k] < depths[first - 1]), None)
    before, after = formula[:start].strip(), "" if last is None else formula[last + 1 :].strip()
    if calls[1:] or last is None or depths[start] or not _stands_alone(before, after):
        raise ValueError(f"auto(...) must stand once, as a term of its own. {_EXAMPLE}")
    inner = "".join(
        "+" if text[k] == "," and depths[k] == 1 else formula[k] for k in range(first, last)
    ).strip()
    response, terms = syntax.read(f"{before} auto() {after}", names)
    call = AutoCall(before, after, response, [t for t in terms if t[0].function != "auto"])
    rest = call.parsed([])
    used = {*reserved, *(find(name, names) for name in rest.variables())}
    left = formula[: text.index("~")]
    listed = parse(f"{left} ~ {inner or 1}", [name for name in names if name not in used])
    if listed.smooths or any(len(term) > 1 for term in listed.linear) or not inner:
        raise ValueError(f"auto(...) takes columns. Write other terms beside it. {_EXAMPLE}")
    taken = {part.text for part in rest.covariates()}
    return call._replace(
        expressions=[part for part in listed.factors() if part.text not in taken],
        is_wildcard="." in re.split(r"\s*[-+]\s*", blanked(inner)),
    )


def _stands_alone(before: str, after: str) -> bool:
    return "~" in blanked(before) and before[-1] in "~+" and after[:1] in ("", "+", "-")
