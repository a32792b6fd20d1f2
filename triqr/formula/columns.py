"""Take columns out of whatever kind of table the user has."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from keyword import iskeyword
from typing import Any

import numpy as np
import pandas as pd

from triqr._core.arrays import Flags
from triqr._core.labels import aligned, row_labels
from triqr._core.series import plain_column


class CompleteRows(dict[str, Any]):
    """Columns of equal length without missing values. Its ``len`` is the number of rows.

    Reading a column is quicker than from a DataFrame, which wraps it in a Series at each use.
    """

    def __init__(self, columns: Mapping[str, Any], count: int) -> None:
        super().__init__(columns)
        self._count = count
        self.evaluated: dict[str, Any] = {}
        """The value of each expression that has been asked for, by its text."""

    def __len__(self) -> int:
        return self._count


def complete_as_given(data: Any, wanted: Sequence[str]) -> CompleteRows | None:
    """The `wanted` columns of a pandas DataFrame, without a copy.

    None if `data` is another kind of table, or if a column is absent or has a missing value.
    """
    if type(data) is not pd.DataFrame or not data.columns.is_unique:
        return None
    if not all(name in data.columns for name in wanted):
        return None
    given = {name: data[name] for name in wanted}
    if any(pd.isna(column.to_numpy()).any() for column in given.values()):
        return None
    if not data.index.equals(index := pd.RangeIndex(len(data))):
        given = {name: pd.Series(column.array, index, copy=False) for name, column in given.items()}
    return CompleteRows(
        {name: plain_column(name, column) for name, column in given.items()}, len(data)
    )


def column_names(data: Any) -> list[str]:
    """The names in a pandas, polars or Arrow table, a mapping or a structured array, as text."""
    return list(map(str, _labels(data)))


def lookup(data: Any, wanted: Iterable[str]) -> dict[str, Any]:
    """The columns that a formula's names stand for, as the table holds them."""
    by_name: dict[str, dict[str, Any]] = {}
    for label in _labels(data):
        by_name.setdefault(str(label), {})[repr(label)] = label
    by_wanted_name = {}
    for name in wanted:
        if (column_name := find(name, by_name)) is None:
            raise no_such_column(name, list(by_name))
        label, *twins = by_name[column_name].values()
        if twins:
            raise ValueError(f"The columns {label!r} and {twins[0]!r} are spelt alike. Rename one.")
        by_wanted_name[name] = data[label]
    return by_wanted_name


def _labels(data: Any) -> list[Any]:
    """The table's own labels of its columns, which need not be text."""
    names: Any
    if hasattr(type(data), "collect"):
        raise TypeError("data is a lazy query. Call its collect() first.")
    if isinstance(data, Mapping):
        names = data
    elif isinstance(data, np.ndarray):
        names = data.dtype.names
    else:
        names = getattr(
            data, "column_names" if hasattr(type(data), "column_names") else "columns", None
        )
    if names is None:
        raise TypeError(
            f"data must be a DataFrame or a dict of columns; got {type(data).__name__}."
        )
    return list(names)


def has(name: str, names: Collection[str]) -> bool:
    """Whether a formula's name stands for one of the columns."""
    return find(name, names) is not None


def find(name: str, names: Collection[str]) -> str | None:
    """The column that a formula's name stands for. Within a call, ``yield`` is spelt ``yield_``."""
    plain = name.removesuffix("_")
    return name if name in names else plain if iskeyword(plain) and plain in names else None


def no_such_column(name: str, names: Sequence[str]) -> ValueError:
    """The error for a column that is not there, with the likely intention."""
    lowered = {known.lower(): known for known in names}
    close = get_close_matches(name.lower(), lowered, 1)
    hint = f"Did you mean {lowered[close[0]]!r}?" if close else f"It has {list(names[:12])}."
    return ValueError(f"The data has no column {name!r}. {hint}")


def take(data: Any, wanted: Sequence[str]) -> pd.DataFrame:
    """A copy of the `wanted` columns, indexed from 0. A scalar in a mapping is repeated."""
    given = lookup(data, wanted)
    labels = row_labels(data) if isinstance(data, Mapping) else None
    columns = {
        name: _column(name, aligned(name, values, labels, in_mapping=True))
        for name, values in given.items()
    }
    lengths = {len(column) for column in columns.values() if np.ndim(column)}
    if len(lengths) > 1:
        sizes = {name: len(column) for name, column in columns.items() if np.ndim(column)}
        raise ValueError(f"The columns must have equal lengths; got {sizes}.")
    if not lengths:
        sizes = {name: np.size(data[name]) for name in _labels(data)}
        lengths = {max(sizes.values(), default=len(data) or 1)}
    return pd.DataFrame(columns, index=pd.RangeIndex(lengths.pop()), copy=True)


def is_present(column: pd.Series) -> Flags:
    """Which cells have a value. Nullable and Arrow floats can hold NaN beside their own null."""
    is_float = column.dtype.kind == "f"
    return ~np.asarray(
        pd.isna(column.to_numpy(float, na_value=np.nan) if is_float else column.array)
    )


def has_values(table: pd.DataFrame) -> Flags:
    """Which rows miss no value."""
    complete = np.ones(len(table), bool)
    for _, column in table.items():
        complete &= is_present(column)
    return complete


def complete_rows(table: pd.DataFrame, present: Flags | None = None) -> tuple[pd.DataFrame, Flags]:
    """The rows without missing values, in plain numpy types, and a mask of those rows."""
    complete = has_values(table)
    complete = complete if present is None else complete & present
    table = table if complete.all() else table[complete].reset_index(drop=True)
    given = dict(table.items())
    plain = {name: plain_column(str(name), column) for name, column in given.items()}
    if all(plain[name] is column for name, column in given.items()):
        return table, complete
    return pd.DataFrame(plain, index=table.index, copy=False), complete


def _column(name: str, values: Any) -> Any:
    if hasattr(values, "to_pandas"):
        dtype = getattr(values, "dtype", getattr(values, "type", None))
        column = values.to_pandas()
        if type(dtype).__name__ == "Categorical":
            column = column.astype(object)
        elif re.match(r"u?int\d", str(dtype).lower()) and column.dtype.kind == "f":
            # A null has made them floats, which cannot tell large ids apart.
            as_list = getattr(values, "to_pylist", None) or values.to_list
            column = pd.Series(as_list(), dtype=object)
        values = column
    if np.ndim(values) > 1:
        raise ValueError(
            f"The column {name!r} must be one-dimensional and appear once; got shape "
            f"{np.shape(values)}. Flatten a grid with ravel()."
        )
    if isinstance(values, pd.Series) and values.dtype.kind != "O":
        return values.array
    return pd.Series(values).reset_index(drop=True) if np.ndim(values) else values
