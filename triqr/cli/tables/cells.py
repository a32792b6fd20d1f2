"""A column's text, and the messages that name one of its cells."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby

import pandas as pd

from triqr._core.warning import warn

AS_FACTOR = "wrap the column in C(...) in the formula"
_SHOWN = 60  # Characters of a cell, so that a message stays about a line long.
_SHOWN_SPANS = 20  # As many as a line has room for.


def spans(numbers: Iterable[int]) -> str:
    """Spell rows as --skip-rows takes them."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0])]
    spelt = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ",".join(spelt[:_SHOWN_SPANS]) + ",..." * (len(spelt) > _SHOWN_SPANS)


class CellError(ValueError):
    """A cell does not agree with its column, or can be read in two ways."""


@dataclass(frozen=True)
class TextColumn:
    """Trimmed text, indexed by line or row in the file `source`."""

    text: pd.Series
    source: str

    def reject(self, wrong: pd.Series, problem: str, remedy: str) -> None:
        """Raise an error that names the first wrong cell, if there is one."""
        if wrong.any():
            raise CellError(self._describe(wrong, problem, remedy))

    def doubt(self, odd: pd.Series, problem: str, remedy: str) -> None:
        """Warn of the first odd cell, if there is one."""
        if odd.any():
            warn(self._describe(odd, problem, remedy))

    def first(self, flagged: pd.Series) -> str:
        """Return the text of the first flagged cell."""
        return self.text[flagged.idxmax()][:_SHOWN]

    def _describe(self, flagged: pd.Series, problem: str, remedy: str) -> str:
        place = f"{self.source}, {self.text.index.name} {flagged.idxmax()}, "
        others = int(flagged.sum()) - 1
        return (
            f"{place if self.text.index.name else f'{self.source}, '}column {self.text.name!r}: "
            f"{self.first(flagged)!r} {problem}{f' ({others} more like it)' if others else ''}; "
            f"{remedy}"
        )
