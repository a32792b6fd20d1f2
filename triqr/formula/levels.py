"""Number the values of a factor as they were numbered in the fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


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
    codes = pd.Index(list(levels), dtype=object).get_indexer(column)
    if np.any(codes < 0):
        raise ValueError(
            f"{label} has the level {column[codes.argmin()]!r}, which the fit has not seen. Drop "
            f"those rows, or use one of {list(levels)[:12]}{' ...' if len(levels) > 12 else ''}."
        )
    return codes


def is_measurement(values: Any) -> bool:
    """Whether `values` are numbers of which some are not whole, so that they number no levels."""
    return values.dtype.kind == "f" and bool(np.any(values % 1))


def is_slope(values: Any, groups: Any) -> bool:
    """Whether `values` are numbers, of more than two kinds, that change within the `groups`."""
    if values.dtype.kind not in "iuf":
        return False
    column = pd.Series(np.asarray(values))
    return column.nunique() > 2 and column.groupby(np.asarray(groups)).nunique().max() > 1
