"""Find values among the levels of a factor, whether they come as numbers or as text."""

import re
from collections import defaultdict
from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from triqr._core.arrays import Indices

_WHOLE = re.compile(r"[-+]?[0-9]+")
_DECIMAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def positions_among(label: str, values: Any, levels: pd.Index) -> Indices:
    """The position of each of a column's `values` among the `levels`, or -1 if it is none.

    Files and databases turn labels into text and back, so 7 is found as "7" or "007", and the
    reverse. Two different texts are always two labels.
    """
    column = np.asarray(values, dtype=object)
    positions = levels.get_indexer(pd.Index(column, dtype=object))
    if not (is_lost := (positions < 0) & pd.notna(column)).any():
        return positions
    by_meaning = defaultdict(list)
    for position, level in enumerate(levels):
        by_meaning[isinstance(level, str), _meaning(level)].append(position)

    def position_of(value: Hashable) -> int:
        matches = by_meaning.get((not isinstance(value, str), _meaning(value)), [-1])
        if len(matches) > 1:
            raise ValueError(
                f"{label} has the value {value!r}, which may be any of the levels "
                f"{levels[matches].tolist()}. Pass the column as text."
            )
        return matches[0]

    codes, distinct = pd.factorize(column[is_lost])
    positions[is_lost] = np.array(list(map(position_of, distinct)))[codes]
    return positions


def _meaning(label: Hashable) -> Hashable:
    """The number that a label is or spells, or else its text."""
    if isinstance(label, Real) and not isinstance(label, bool):
        return label
    text = str(label).strip()
    return (
        int(text) if _WHOLE.fullmatch(text) else float(text) if _DECIMAL.fullmatch(text) else text
    )
