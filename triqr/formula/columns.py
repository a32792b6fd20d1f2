"""Take columns out of whatever kind of table the user has."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from keyword import iskeyword
from typing import Any

import numpy as np
import pandas as pd

from ..solver.arrays import Flags, Floats

_DAY = np.timedelta64(1, "D")
_EPOCH = np.datetime64("1970-01-01")


def column_names(data: Any) -> list[str]:
    """The names in a pandas, polars or Arrow table, a mapping or a structured array."""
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
    return [name for name in names if isinstance(name, str)]


def find(name: str, names: Sequence[str]) -> str | None:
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
    """A copy of some columns, by position. A scalar in a mapping stands for a constant column."""
    names = column_names(data)
    for name in wanted:
        if not find(name, names):
            raise no_such_column(name, names)
    columns = {name: _column(name, data[find(name, names)]) for name in wanted}
    lengths = {len(column) for column in columns.values() if np.ndim(column)}
    if len(lengths) > 1:
        sizes = {name: len(column) for name, column in columns.items() if np.ndim(column)}
        raise ValueError(f"The columns must have equal lengths; got {sizes}.")
    if not lengths:
        sizes = {name: np.size(data[name]) for name in names}
        lengths = {max(sizes.values(), default=1)}
    return pd.DataFrame(columns, index=pd.RangeIndex(lengths.pop()), copy=True)


def has_values(table: pd.DataFrame) -> Flags:
    """Which rows miss no value. Nullable and Arrow floats can hold NaN beside their own null."""
    complete = table.notna().all(axis=1).to_numpy()
    for _, column in table.items():
        if column.dtype.kind == "f":
            complete = complete & ~np.isnan(column.to_numpy(np.float64, na_value=np.nan))
    return complete


def complete_rows(table: pd.DataFrame, present: Flags | None = None) -> tuple[pd.DataFrame, Flags]:
    """The rows without missing values, in plain numpy types, and where they were."""
    complete = has_values(table)
    complete = complete if present is None else complete & present
    table = table if complete.all() else table[complete].reset_index(drop=True)
    plain = {name: _plain(column) for name, column in table.items()}
    return pd.DataFrame(plain, index=table.index, copy=False), complete


def is_date(values: Any) -> bool:
    """Whether a column holds dates or times."""
    return getattr(getattr(values, "dtype", None), "kind", "") == "M"


def as_numbers(label: str, values: Any) -> Floats:
    """A column as floats. Dates and durations count in days."""
    column = _plain(pd.Series(getattr(values, "__wrapped__", values)))
    if column.dtype.kind == "M":
        column = column.dt.tz_convert(None) if column.dt.tz else column
        return (column.to_numpy() - _EPOCH) / _DAY
    if column.dtype.kind == "m":
        return column.to_numpy() / _DAY
    if column.dtype.kind not in "biuf" and len(column):
        raise ValueError(
            f"{label} must be numbers or dates, but it holds {column.iloc[0]!r}. Convert it "
            "(pandas.to_numeric, pandas.to_datetime), or use it as a factor."
        )
    return column.to_numpy(dtype=np.float64)


def days(label: str, values: Any) -> Floats:
    """A column of dates, or of text that spells them, as days."""
    if not is_date(values):
        if np.asarray(values).dtype.kind in "biuf" and len(values):
            raise ValueError(f"{label} held dates when it was fitted. Pass dates again.")
        values = pd.to_datetime(pd.Series(values).astype(object))
    return as_numbers(label, values)


def as_dates(numbers: Floats) -> np.ndarray:
    """The inverse of `days`."""
    return _EPOCH + np.round(np.asarray(numbers) * 86_400_000).astype("timedelta64[ms]")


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
    return pd.Series(values).reset_index(drop=True) if np.ndim(values) else values


def _plain(column: pd.Series) -> pd.Series:
    """A column without missing values, as numbers, numpy dates or a categorical."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype.kind == "u" and len(column) and column.max() > np.iinfo(np.int64).max:
        return column.astype(np.uint64)
    if column.dtype.kind in "iuf":
        return column.astype(np.float64 if column.dtype.kind == "f" else np.int64)
    if column.dtype.kind == "b":
        return column.astype(bool)
    if column.dtype.kind in "Mm" and not isinstance(column.dtype, pd.ArrowDtype):
        return column
    column = column.astype(object)
    kind = pd.api.types.infer_dtype(column)
    if kind in ("date", "datetime", "datetime64"):
        return pd.to_datetime(column)
    if kind in ("floating", "integer", "mixed-integer-float", "decimal"):
        return pd.to_numeric(column)
    return column.infer_objects() if kind in ("boolean", "timedelta") else column
