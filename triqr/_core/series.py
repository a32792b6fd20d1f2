"""Columns of numbers or dates, as floats."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from triqr._core.arrays import Floats
from triqr._core.warning import warn

_DAY = np.timedelta64(1, "D")
_EPOCH = np.datetime64("1970-01-01")


def is_date(values: Any) -> bool:
    """Whether a column holds dates or times."""
    return getattr(getattr(values, "dtype", None), "kind", "") == "M"


def require_alike(label: str, held_dates: bool, values: Any) -> None:
    """Raise if numbers stand where a fit had dates, or dates where it had numbers."""
    kind = getattr(values, "dtype", np.dtype(object)).kind
    if np.size(values) and kind in ("biufm" if held_dates else "M"):
        held = "dates" if held_dates else "numbers"
        raise ValueError(f"{label} held {held} when it was fitted. Pass {held} again.")


def zone_of(values: Any) -> Any:
    """The time zone of a column, or None."""
    return getattr(getattr(values, "dtype", None), "tz", None)


def check_zones(label: str, fitted: pd.Series, given: pd.Series) -> None:
    """Warn if only one of the columns has a time zone, since the other then counts as UTC."""
    if not is_date(fitted) or not len(given) or not (is_date(given) or given.dtype.kind == "O"):
        return
    zone = zone_of(fitted)
    other = zone_of(given if is_date(given) else _spelt_dates(label, given.astype(object)))
    if zone and not other:
        warn(
            f"{label} was fitted in the time zone {zone}, and these times have none, so they are "
            f"taken as UTC. If they are local, use .dt.tz_localize('{zone}')."
        )
    elif other and not zone:
        warn(
            f"{label} was fitted without a time zone, and these times have one, so they are turned "
            "into UTC. To keep their wall clock, use .dt.tz_localize(None)."
        )


def changes_offset(values: Any) -> bool:
    """Whether a column of times spans a change of its zone's clock, as for summer time."""
    return bool(zone_of(values)) and len(np.unique(_offsets(pd.Series(values)))) > 1


def on_wall_clock(numbers: Floats, zone: Any) -> Floats:
    """Days in UTC, as the days that a clock in `zone` shows."""
    instants = pd.Series(as_dates(np.nan_to_num(numbers))).dt.tz_localize("UTC")
    return numbers + _offsets(instants.dt.tz_convert(zone))


def _offsets(column: pd.Series) -> Floats:
    return (column.dt.tz_localize(None) - column.dt.tz_convert(None)).to_numpy() / _DAY


def as_numbers(label: str, values: Any) -> Floats:
    """A column as floats. Dates and durations count in days."""
    column = plain_column(pd.Series(getattr(values, "__wrapped__", values)))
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
        require_alike(label, True, np.asarray(values))
        values = _spelt_dates(label, pd.Series(values).astype(object))
    return as_numbers(label, values)


def _spelt_dates(label: str, text: pd.Series) -> pd.Series:
    """Read as ISO 8601, or else in the one order of day and month that suits every value."""
    with suppress(ValueError):
        return pd.to_datetime(text, format="ISO8601")
    readings = []
    for day_first in (False, True):
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            readings.append(pd.to_datetime(text, dayfirst=day_first))
    if readings and readings[0].equals(readings[-1]):
        return readings[0]
    problem = "may put the day or the month first" if readings else "is not dates of one form"
    raise ValueError(
        f"{label} is text, such as {text.iloc[0]!r}, that {problem}. Write it as YYYY-MM-DD, or "
        "convert it with pandas.to_datetime(column, format=...)."
    )


def as_dates(numbers: Floats) -> np.ndarray:
    """The inverse of `days`."""
    return _EPOCH + np.round(np.asarray(numbers) * 86_400_000).astype("timedelta64[ms]")


def plain_column(column: pd.Series) -> pd.Series:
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
