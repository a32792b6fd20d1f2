"""The levels of a factor, where one level may be spelt in several ways."""

import re
import unicodedata
from collections.abc import Collection

import pandas as pd

from triqr.cli.tables.cells import TextColumn

_GUARD = re.compile(r"^'\s*(?=[-=+@])")


def unguarded(text: str) -> str:
    """Return text without the quote that keeps a spreadsheet from evaluating it."""
    return _GUARD.sub("", text)


def unify(cells: TextColumn, words: pd.Series, known: Collection[str] = ()) -> pd.Series:
    """Give one spelling to the same text: a `known` one, or the first. Warn of near twins."""
    distinct = list(words.dropna().unique())
    first = {_canonical(word): unguarded(word) for word in reversed(distinct)}
    first |= {_canonical(word): word for word in known}
    exact = set(known)
    spelling = {word: word if word in exact else first[_canonical(word)] for word in distinct}
    if isinstance(words.dtype, pd.CategoricalDtype):
        order = list(dict.fromkeys(spelling[word] for word in words.cat.categories))
        dtype = pd.CategoricalDtype(order, words.cat.ordered)
        words = words.astype(object).map(spelling).astype(dtype)
    else:
        words = words.map(spelling).astype(object)
    alike: dict[str, str] = {}
    for word in () if exact else spelling.values():
        if (twin := alike.setdefault(_loose(word), word)) != word:
            problem = f"and {twin!r} differ only in letter case or spacing, and are separate levels"
            cells.doubt(words == word, problem, "if they are one, spell them alike")
            break
    return words


def _canonical(word: str) -> str:
    return unicodedata.normalize("NFC", unguarded(word)).strip()


def _loose(word: str) -> str:
    return re.sub("[\\s\u200b\ufeff]+", "", unicodedata.normalize("NFKC", word).casefold())
