"""The units of a smooth term's covariates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr.geo.systems import System

LOCAL_CLOCK = "clock='local'"


class Axis(NamedTuple):
    """A covariate of a smooth term."""

    label: str
    is_date: bool = False
    levels: Any = None
    """For a factor, a pandas index. Values count as their positions, and new ones as -1."""
    system: System | None = None
    """The reference system, if it is a coordinate of points on a map."""
    clock: Any = None
    """The time zone whose wall clock its dates follow, if not UTC."""
    has_summer_time: bool = False
    """Whether the two clocks would give its rows different distances."""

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
    """numpy takes ten times longer to unwrap a Series than the Series does."""
    return values.to_numpy() if hasattr(values, "iloc") else np.asarray(values)
