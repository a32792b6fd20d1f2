"""Find ``auto(...)`` in a formula, and the expressions that it lists."""

import inspect
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from triqr.formula.columns import find
from triqr.formula.expression import Expression, mask, unmask
from triqr.formula.parsing import parse

_CALL = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.])(auto)\s*\(""")
_EXAMPLE = "It reads like 'y ~ auto(a, b) + qss(t)', or 'y ~ auto(. - id)' for all other columns."


class AutoCall(NamedTuple):
    """A formula, cut open at its ``auto(...)``."""

    before: str
    after: str
    expressions: list[Expression]
    is_wildcard: bool

    def formula(self, terms: Collection[str]) -> str:
        """The user's formula, with `terms` in place of this call."""
        if not terms and self.before.endswith("+"):
            return f"{self.before[:-1].rstrip()} {self.after}".rstrip()
        return f"{self.before} {' + '.join(terms) or 1} {self.after}".rstrip()


def find_auto(
    formula: Any, names: list[str], context: Mapping[str, Any], reserved: Collection[Any] = ()
) -> AutoCall | None:
    """None for an ordinary formula. ``.`` leaves out the `reserved` columns."""
    if not isinstance(formula, str) or "auto" not in formula:
        return None
    text, masks = mask(formula, names)
    calls = [found for found in _CALL.finditer(text) if found[1]]
    if not calls or inspect.isfunction(context.get("auto")):  # The caller's own keeps its meaning.
        return None
    depths, (start, first) = _depths(text), calls[0].span()
    last = next((k for k in range(first, len(text)) if depths[k] < depths[first - 1]), None)
    before, after = text[:start].rstrip(), "" if last is None else text[last + 1 :].strip()
    if calls[1:] or last is None or depths[start] or not _stands_alone(before, after):
        raise ValueError(f"auto(...) must stand once, as a term of its own. {_EXAMPLE}")
    inner = "".join(
        "+" if text[k] == "," and depths[k] == 1 else text[k] for k in range(first, last)
    )
    before, inner, after = (_tidy(unmask(part, masks)) for part in (before, inner, after))
    rest = parse(f"{before} 1 {after}", names)
    wild = {*reserved, *(find(name, names) for name in rest.variables())}
    left = before[: before.index("~")]
    listed = parse(f"{left} ~ {inner or 1}", [name for name in names if name not in wild])
    if listed.smooths or any(term.degree > 1 for term in listed.linear) or not inner:
        raise ValueError(f"auto(...) takes columns. Write other terms beside it. {_EXAMPLE}")
    taken = {part.label for part in rest.covariates()}
    expressions = [part for _, part in listed.factors() if part.label not in taken]
    return AutoCall(
        before, after, expressions, "." in inner.replace("-", "+").replace(" ", "").split("+")
    )


def _depths(text: str) -> list[int]:
    """How many brackets are open after each character. Masking has left none within strings."""
    depths, depth = [], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        depths.append(depth)
    return depths


def _stands_alone(before: str, after: str) -> bool:
    return "~" in before and before[-1] in "~+" and after[:1] in ("", "+", "-")


def _tidy(text: str) -> str:
    """Without the doubled spaces that masking adds."""
    return re.sub(r"""(`[^`]*`|'[^']*'|"[^"]*")|\s+""", lambda found: found[1] or " ", text).strip()
