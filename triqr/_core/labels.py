"""Match a pandas Series to the rows of the data by its index, as pandas does."""

from collections.abc import Mapping
from typing import Any

from triqr._core.checks import is_lazy


def row_labels(data: Any) -> Any:
    """The pandas index of a table or a column, or the first among a mapping's. Else None."""
    if isinstance(data, Mapping):
        return next((own for own in map(row_labels, data.values()) if own is not None), None)
    return data.index if hasattr(type(data), "iloc") and not is_lazy(data) else None


def aligned(name: str, values: Any, labels: Any) -> Any:
    """`values` in the order of `labels`, if its index has them all. Else it goes by position."""
    own = row_labels(values)
    if own is None or labels is None or own.equals(labels) or own.nlevels != labels.nlevels:
        return values
    if not labels.isin(own).all():
        return values
    if not own.is_unique:
        raise ValueError(
            f"The index of {name} differs from the data's and repeats labels, so its rows cannot "
            "be matched. Make it a column of the data, or pass .to_numpy() to go by position."
        )
    return values.reindex(labels)
