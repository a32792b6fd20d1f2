"""How a formula spells a name. Any text can be one: in back quotes, with its own doubled."""

from keyword import iskeyword
from unicodedata import normalize

QUOTED = r"`(?:[^`]|``)*`"
"""A regular expression for a name in back quotes."""


def spelt(name: str) -> str:
    """A name as formula text, in back quotes unless Python would read it as it is."""
    is_plain = name.isidentifier() and not iskeyword(name) and normalize("NFKC", name) == name
    return name if is_plain else quoted(name)


def quoted(name: str) -> str:
    """A name in back quotes."""
    return f"`{name.replace('`', '``')}`"


def unquoted(spelling: str) -> str:
    """The inverse of `spelt` and of `quoted`."""
    return spelling[1:-1].replace("``", "`") if spelling.startswith("`") else spelling
