"""Match a pandas Series to the rows of the data by its index, as pandas does."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from triqr._core.checks import is_lazy
from triqr._core.warning import warn


def row_labels(data: Any) -> Any:
    """The pandas index of a table or a column, or the first among a mapping's. Else None."""
    if isinstance(data, Mapping):
        return next((index for index in map(row_labels, data.values()) if index is not None), None)
    return data.index if hasattr(type(data), "iloc") and not is_lazy(data) else None


def aligned(name: str, values: Any, labels: Any, in_mapping: bool = False) -> Any:
    """`values` in the order of `labels` if its index has them all, and otherwise unchanged.

    `in_mapping` says that the labels are only those of another Series, and not a table's.
    """
    index = row_labels(values)
    if index is None or labels is None or index.equals(labels) or index.nlevels != labels.nlevels:
        return values
    if not labels.isin(index).all():
        return values
    if not index.is_unique:
        raise ValueError(
            f"The index of {name} differs from the data's and repeats labels, so its rows cannot "
            "be matched. Make it a column of the data, or pass .to_numpy() to go by position."
        )
    if len(index) == len(labels) and (_is_default(index) or (in_mapping and _is_default(labels))):
        warn(
            f"{name} was reordered to match the index of the other columns. One of the two indexes "
            "is just 0, 1, 2, ..., so the rows may have been in the right order already. If they "
            "were, pass .to_numpy() to go by position; if not, reorder them with .reindex()."
        )
    return values.reindex(labels)


def _is_default(index: Any) -> bool:
    """Whether an index only counts the rows, as it does when a Series is made from an array."""
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
