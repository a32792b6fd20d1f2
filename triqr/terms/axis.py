"""The units of a smooth term's covariates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr.geo.systems import System

LOCAL_CLOCK = "clock='local'"
"""The qualifier in a term's name which says that its dates follow the local wall clock."""


class Axis(NamedTuple):
    """A covariate of a smooth term."""

    label: str
    is_date: bool = False
    levels: Any = None
    """For a factor, a pandas index of its levels. A value's number is its position, or -1 if
    new."""
    system: System | None = None
    """The reference system, if it is a coordinate of points on a map."""
    clock: Any = None
    """The time zone whose wall clock its dates follow, if not UTC."""
    has_summer_time: bool = False
    """Whether the offset from UTC changes within the training rows, as for summer time."""

    @classmethod
    def of(cls, label: str, values: Any, qualifiers: Sequence[str]) -> "Axis":
        """The axis of a training column, in a term whose name has these `qualifiers`."""
        from triqr._core import series

        clock = series.zone_of(values) if LOCAL_CLOCK in qualifiers else None
        shifts = series.changes_offset(values)
        return cls(label, series.is_date(values), clock=clock, has_summer_time=shifts)

    def numbers(self, values: Any) -> Floats:
        """The user's values as positions on this axis. Dates count in days."""
        if self.levels is not None:
            from triqr._core.levels import positions_among

            return positions_among(self.label, values, self.levels).astype(np.float64)
        if not self.is_date and (plain := _as_array(values)).dtype.kind in "biuf":
            return plain.astype(np.float64, copy=False)
        from triqr._core import series

        series.require_alike(self.label, self.is_date, values)
        numbers = (series.days if self.is_date else series.as_numbers)(self.label, values)
        return series.on_wall_clock(numbers, self.clock) if self.clock else numbers

    def show(self, numbers: Floats) -> np.ndarray:
        """The inverse of `numbers`."""
        if not self.is_date:
            return numbers.copy()
        from triqr._core.series import as_dates

        return as_dates(numbers)


def _as_array(values: Any) -> np.ndarray:
    """The values as an array. A Series' own `to_numpy` is ten times faster than `np.asarray`."""
    return values.to_numpy() if hasattr(values, "iloc") else np.asarray(values)
