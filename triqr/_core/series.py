"""Columns of numbers or dates, as floats."""

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from triqr._core.advice import either
from triqr._core.arrays import Floats
from triqr._core.warning import warn

_DAY = np.timedelta64(1, "D")
_EPOCH = np.datetime64("1970-01-01")
_PLAIN = frozenset(map(np.dtype, (np.float64, np.int64, bool)))
_YEAR_FIRST = re.compile(r"\s*[0-9]{4}")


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
    given = given if is_date(given) else _spelt_dates(label, given.astype(object))
    zone, other = zone_of(fitted), zone_of(given)
    if (
        zone
        and not other
        and _is_off_utc(pd.concat([fitted, given.dt.tz_localize("UTC").dt.tz_convert(zone)]))
    ):
        remedy = either(python=f"use .dt.tz_localize('{zone}')", command_line="write their offsets")
        warn(
            f"{label} was fitted in the time zone {zone}, and these times have none, so they are "
            f"taken as UTC. If they are local, {remedy}."
        )
    elif other and not zone and _is_off_utc(given):
        warn(
            f"{label} was fitted without a time zone, and these times have one, so they are turned "
            "into UTC. To keep their wall clock, use .dt.tz_localize(None)."
        )


def _is_off_utc(times: pd.Series) -> bool:
    """Whether the wall clock of any of these times differs from UTC."""
    return bool(np.nan_to_num(_offsets(times)).any())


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
    column = getattr(values, "__wrapped__", values)
    if getattr(column, "dtype", None) in _PLAIN and column.ndim == 1:
        return np.asarray(column, np.float64)
    if is_date(column) and isinstance(column.dtype, np.dtype) and column.ndim == 1:
        return (
            np.asarray(column.values if isinstance(column, pd.Series) else column) - _EPOCH
        ) / _DAY
    column = plain_column(label, pd.Series(column))
    if column.dtype.kind == "M":
        column = column.dt.tz_convert(None) if column.dt.tz else column
        return (column.to_numpy() - _EPOCH) / _DAY
    if column.dtype.kind == "m":
        return column.to_numpy() / _DAY
    if column.dtype.kind not in "biuf" and len(column):
        remedy = either(
            python="Convert it (pandas.to_numeric, pandas.to_datetime)",
            command_line="Write it as numbers or as YYYY-MM-DD",
        )
        raise ValueError(
            f"{label} must be numbers or dates, but it holds {column.iloc[0]!r}. {remedy}, or use "
            "it as a factor."
        )
    return column.to_numpy(dtype=np.float64)


def days(label: str, values: Any) -> Floats:
    """A column of dates, or of text that spells them, as days."""
    return as_numbers(label, as_times(label, values))


def as_times(label: str, values: Any) -> Any:
    """A column of dates, of periods or of text that spells dates, as dates."""
    if is_date(values):
        return values
    require_alike(label, True, np.asarray(values))
    return _spelt_dates(label, pd.Series(values).astype(object))


def _spelt_dates(label: str, text: pd.Series) -> pd.Series:
    """Read as ISO 8601, or else in the one order of day and month that suits every value."""
    if pd.api.types.infer_dtype(text) == "period":
        return text.map(pd.Period.to_timestamp, na_action="ignore").astype("datetime64[ns]")
    if (dates := _in_one_zone(label, text, format="ISO8601")) is not None:
        return dates
    # No convention puts the day between the year and the month.
    orders = (
        [False] if all(_YEAR_FIRST.match(str(cell)) for cell in text.dropna()) else [False, True]
    )
    readings = [_in_one_zone(label, text, dayfirst=day_first) for day_first in orders]
    possible = [dates for dates in readings if dates is not None]
    if possible and possible[0].equals(possible[-1]):
        return possible[0]
    problem = "may put the day or the month first" if possible else "is not dates of one form"
    remedy = either(
        python="convert it with pandas.to_datetime(column, format=...)",
        command_line="give its form with --date-format",
    )
    raise ValueError(
        f"{label} is text, such as {text.iloc[0]!r}, that {problem}. Write it as YYYY-MM-DD, or "
        f"{remedy}."
    )


def _in_one_zone(label: str, column: pd.Series, **form: Any) -> pd.Series | None:
    """Text or objects as dates; in UTC if their offsets differ. None if they are not of `form`."""
    with warnings.catch_warnings(action="ignore"):
        try:
            in_utc = pd.to_datetime(column, utc=True, **form)
        except ValueError:
            return None
        dates = in_utc
        with suppress(ValueError):  # Given two offsets, pandas raises, or leaves objects or gaps.
            dates = pd.to_datetime(column, **form)
        dates = dates if is_date(dates) and dates.count() == in_utc.count() else in_utc
        distinct = column.dropna().unique() if zone_of(dates) else ()
        naive = [cell for cell in distinct if pd.Timestamp(cell).tz is None]
    if 0 < len(naive) < len(distinct):
        raise ValueError(
            f"{label} has times with a zone and times without one, such as {naive[0]!r}. Give all "
            "of them a zone, or none."
        )
    return dates


def as_dates(numbers: Floats) -> np.ndarray:
    """The inverse of `days`."""
    return _EPOCH + np.round(np.asarray(numbers) * 86_400_000).astype("timedelta64[ms]")


def plain_column(label: str, column: pd.Series) -> pd.Series:
    """A column without missing values, as numbers, numpy dates or a categorical."""
    if column.dtype in _PLAIN or isinstance(column.dtype, pd.CategoricalDtype):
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
    column = pd.Series(column.to_numpy(object), column.index, object, column.name)
    kind = pd.api.types.infer_dtype(column)
    if kind in ("date", "datetime", "datetime64", "period"):
        return as_times(label, column)
    if kind.startswith("mixed") or kind == "unknown-array":
        for cell in (cell for cell in column if not pd.api.types.is_hashable(cell)):
            raise ValueError(
                f"{label} holds a whole {type(cell).__name__} in one row, {cell!r:.40}. Give each "
                "row a single value, or leave the column out."
            )
    if kind in ("floating", "integer", "mixed-integer-float", "decimal"):
        return pd.to_numeric(column)
    return column.infer_objects() if kind in ("boolean", "timedelta") else column
