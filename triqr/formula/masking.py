"""Hide the names and strings in a formula from the parsers, which would misread them."""

import ast
import re
from collections.abc import Collection
from keyword import iskeyword

from triqr._core.quoting import QUOTED, spelt, unquoted
from triqr.formula.expression import Expression

_STRING = "|".join(rf"{mark}(?:\\.|[^{mark}\\])*{mark}" for mark in "'\"")
_WORD = r"(?:\w|[^\x00-\x7f\s])+"
_TOKEN = re.compile(rf"{_STRING}|{QUOTED}|{_WORD}(?:\.{_WORD})*")
_PREFIX = "_masked_"
_BARE_KEYWORDS = ("class", "yield")
"""No expression in a formula has another use for these, so they need no back quotes."""
RESPONSE = f"{_PREFIX}response"
"""A name that no column has in a masked formula."""


class Masked:
    """A formula in which each name is a plain identifier, and no string holds quotes or brackets.

    Other names and strings are replaced by masks, such as ``_masked_0_``. They come back as nodes
    of a syntax tree, so their text is never parsed.
    """

    def __init__(self, formula: str, columns: Collection[str]) -> None:
        self._columns = set(columns)
        self._masks: dict[str, str] = {}
        self.text = _TOKEN.sub(self._respelt, formula)

    def stand_in(self, name: str) -> str:
        """The identifier that stands for a column."""
        is_plain = re.fullmatch(r"\w+", spelt(name)) and not name.startswith(_PREFIX)
        return name if is_plain else self._mask(spelt(name))

    def expression(self, code: str) -> Expression:
        """The expression that a piece of `text` stands for. Nothing is run."""
        tree = ast.parse(code.strip(), mode="eval")
        return Expression(_Unmask(self._tokens()).visit(tree).body)

    def column(self, identifier: str) -> Expression:
        """The column that a name in `text` stands for."""
        return Expression.of_column(unquoted(self._tokens().get(identifier, identifier)))

    def shown(self, code: str) -> str:
        """A piece of `text` without its masks, for a message."""
        return re.sub(r"\w+", lambda word: self._tokens().get(word[0], word[0]), code)

    def _tokens(self) -> dict[str, str]:
        return {mask: token for token, mask in self._masks.items()}

    def _mask(self, token: str) -> str:
        return self._masks.setdefault(token, f"{_PREFIX}{len(self._masks)}_")

    def _respelt(self, match: re.Match[str]) -> str:
        token, formula = match[0], match.string
        if token[0] in "'\"":
            has_prefix = formula[: match.start()][-1:].isalnum()
            if has_prefix or not re.search(rf"""['"`()[\]{{}}\\]|{_PREFIX}""", token[1:-1]):
                return token
            return f" {self._mask(repr(ast.literal_eval(token)))} "
        if token[0] != "`" and not self._is_bare_column(token, formula[match.end() :]):
            return token
        name = unquoted(token)
        # Within parentheses, a keyword is known by the name that Python would give it.
        if iskeyword(name) and f"{name}_" not in self._columns:
            before = blanked(formula[: match.start()])
            name += "_" * (before.count("(") > before.count(")"))
        stand_in = self.stand_in(name)
        return token if stand_in == token else f" {stand_in} "

    def _is_bare_column(self, word: str, rest: str) -> bool:
        """Whether a word such as ``Sepal.Length`` is a column, and no number, call or operator."""
        if word not in self._columns or (iskeyword(word) and word not in _BARE_KEYWORDS):
            return False
        return not (word[0].isdigit() and word.isascii()) and not rest.lstrip().startswith("(")


class _Unmask(ast.NodeTransformer):
    def __init__(self, tokens: dict[str, str]) -> None:
        self._tokens = tokens

    def visit_Name(self, node: ast.Name) -> ast.expr:
        token = self._tokens.get(node.id, node.id)
        is_string = token[0] in "'\""
        return ast.Constant(ast.literal_eval(token)) if is_string else ast.Name(token, node.ctx)


def blanked(formula: str) -> str:
    """A formula of the same length, with underscores over its strings and its quoted names."""
    return re.sub(f"{_STRING}|{QUOTED}", lambda token: "_" * len(token[0]), formula)


def words(formula: str) -> list[str]:
    """Whatever in a formula could be a column's name."""
    return [unquoted(token) for token in re.findall(rf"{QUOTED}|\w+", formula)]
