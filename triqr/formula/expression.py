"""Python expressions in which column names may be back-quoted."""

import ast
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from keyword import iskeyword
from unicodedata import normalize

_TOKEN = re.compile(
    r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|[^\W\d]\w*(?:\.\w+)+|\b(?:yield|class)\b"""
    r"|\b\w*[^\W\x00-\x7f]\w*"
)
_ALIAS = re.compile(r"_quoted_(\d+)_")
_MASK = re.compile(r"_masked_(\d+)_")


@dataclass(frozen=True)
class Expression:
    """A syntax tree, in which each back-quoted name stands as an alias."""

    node: ast.expr
    quoted: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str) -> "Expression":
        """Parse `text` without running it."""
        quoted: list[str] = []

        def alias(match: re.Match[str]) -> str:
            if not match[0].startswith("`"):
                return match[0]
            quoted.append(match[0][1:-1])
            return f"_quoted_{len(quoted) - 1}_"

        return cls(ast.parse(_TOKEN.sub(alias, text).strip(), mode="eval").body, tuple(quoted))

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        """The expression that is just a column."""
        return cls(ast.Name("_quoted_0_"), (name,))

    def part(self, node: ast.expr) -> "Expression":
        """A subexpression."""
        return Expression(node, self.quoted)

    @property
    def column(self) -> str | None:
        """The name, if the expression is nothing but a name."""
        return self.unquote(self.node.id) if isinstance(self.node, ast.Name) else None

    @property
    def function(self) -> str | None:
        """The function's name, if the expression is a plain call."""
        return _called(self.node)

    @property
    def text(self) -> str:
        """The expression as it would be typed."""
        return _ALIAS.sub(lambda match: f"`{self.quoted[int(match[1])]}`", ast.unparse(self.node))

    @property
    def label(self) -> str:
        """The expression as it is shown."""
        return self.column or self.text

    def unquote(self, name: str) -> str:
        """The name that an identifier stands for."""
        return self.quoted[int(match[1])] if (match := _ALIAS.fullmatch(name)) else name

    def names(self) -> Iterator[tuple[str, bool]]:
        """Each free name, and whether it is called."""
        nodes = list(ast.walk(self.node))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        bound = {
            n.id
            for n in nodes
            if isinstance(n, ast.Name) and isinstance(getattr(n, "ctx", None), ast.Store)
        }
        bound |= {node.arg for node in nodes if isinstance(node, ast.arg)}
        for node in nodes:
            if isinstance(node, ast.Name) and node.id not in bound:
                yield self.unquote(node.id), node in called
            elif isinstance(node, ast.Call) and _called(node) == "Q" and node.args:
                yield str(getattr(node.args[0], "value", "")), False


def mask(formula: str, columns: Collection[str]) -> tuple[str, dict[str, str]]:
    """Respell a formula so that formulaic can read it. Also give the mask of each hidden token.

    Names that Python cannot spell, and strings that hold quotes or brackets, hide behind plain
    names. Other names lose their back quotes, which would garble a call. Within parentheses, a
    Python keyword gets an underscore.
    """
    masks: dict[str, str] = {}

    def hidden(token: str) -> str:
        return f" {masks.setdefault(token, f'_masked_{len(masks)}_')} "

    def spelling(match: re.Match[str]) -> str:
        token, before = match[0], _TOKEN.sub("", formula[: match.start()])
        name = token.strip("`")
        if token[0] in "'\"":
            has_prefix = re.search(r"\w\Z", formula[: match.start()])
            is_plain = has_prefix or not re.search(r"""['"`()[\]{}\\]""", token[1:-1])
            return token if is_plain else hidden(repr(ast.literal_eval(token)))
        if name == token and name not in columns:
            return token
        if iskeyword(name):
            return f" {name}_ " if before.count("(") > before.count(")") else token
        is_plain = name.isidentifier() and normalize("NFKC", name) == name
        return f" {name} " if is_plain else hidden(f"`{name}`")

    return _TOKEN.sub(spelling, formula), masks


def unmask(text: str, masks: Collection[str]) -> str:
    """Put back the tokens that `mask` hid."""
    return _MASK.sub(lambda match: list(masks)[int(match[1])], text)


def _called(node: ast.expr) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None
