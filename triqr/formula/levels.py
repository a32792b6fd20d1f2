"""Number the values of a factor as they were numbered in the fit."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from triqr._core.levels import positions_among
from triqr._core.warning import warn

_ALIKE = 0.75
"""Names with this difflib similarity are spelt alike. "subject" and "subject_id" have 0.82."""


def is_categorical(values: Any) -> bool:
    """Whether `values` carry their own list of categories."""
    return isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)


def recode(label: str, values: Any, dtype: pd.CategoricalDtype) -> Any:
    """`values` with the categories of `dtype`. Missing values stay missing."""
    codes, distinct = pd.factorize(values)
    known = np.append(level_codes(label, distinct, list(dtype.categories)), -1)
    factor = pd.Categorical.from_codes(known[codes], dtype=dtype)
    return pd.Series(factor, values.index) if isinstance(values, pd.Series) else factor


def level_codes(label: str, values: Any, levels: Sequence[Any]) -> np.ndarray:
    """The position of each value among `levels`. A value that is none of them is an error."""
    column = np.asarray(getattr(values, "__wrapped__", values), dtype=object)
    codes = positions_among(label, column, pd.Index(list(levels), dtype=object))
    if np.any(codes < 0):
        raise ValueError(
            f"{label} has the level {column[codes.argmin()]!r}, which the fit has not seen. Drop "
            f"those rows, or use one of {list(levels)[:12]}{' ...' if len(levels) > 12 else ''}."
        )
    return codes


def is_measurement(values: Any) -> bool:
    """Whether `values` include a fractional number, and so are unlikely to be codes of levels."""
    return values.dtype.kind == "f" and bool(np.any(values % 1))


def is_slope(values: Any, groups: Any) -> bool:
    """Whether `values` hold over two distinct numbers, and vary within one of the `groups`."""
    if values.dtype.kind not in "iuf":
        return False
    column = pd.Series(np.asarray(values))
    return column.nunique() > 2 and column.groupby(np.asarray(groups)).nunique().max() > 1


def warn_if_renamed(name: str, fitted: pd.Series, unread: Mapping[str, Any]) -> None:
    """Warn if the column `name` is absent, but one of the table's `unread` ones seems to be it."""
    levels = pd.Index(fitted.unique().tolist(), dtype=object)

    def holds_labels(values: Any) -> bool:
        try:
            return bool(np.mean(positions_among(name, np.ravel(values), levels) >= 0) > 0.5)
        except (TypeError, ValueError):  # A column of lists, say.
            return False

    spelt_alike = get_close_matches(
        name.lower(), [other.lower() for other in unread], cutoff=_ALIKE
    )
    for other, values in unread.items():
        if np.size(values) and (other.lower() in spelt_alike or holds_labels(values)):
            warn(
                f"The data has no column {name!r}, so every row is predicted as one of a new "
                f"level. If {other!r} is that column, rename it; if not, leave it out."
            )
            return
