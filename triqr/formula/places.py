"""A column of points stands in a formula for two columns, of coordinates in the fit's system."""

from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from triqr.formula import columns
from triqr.geo.points import coordinates, is_geometry
from triqr.geo.systems import System


class Projected(dict[str, Any]):
    """Columns among which the coordinates are known to be in the fit's system already."""


def coordinate_names(column: str) -> tuple[str, str]:
    """The names of the two columns that a column of points becomes."""
    return f"{column}.x", f"{column}.y"


def take(
    data: Any, wanted: Sequence[str], points: Collection[str], system: System | None
) -> pd.DataFrame:
    """Like `columns.take`, with the coordinates of the columns `points` transformed."""
    if system is None or isinstance(data, Projected):
        return columns.take(data, wanted)
    if is_geometry(data) and len(points) == 1:
        data = dict.fromkeys(points, data)
    names = columns.column_names(data)
    found: dict[str, Any] = {}
    for name in points:
        column = columns.lookup(data, [name])[name] if name in names else _active(data, points)
        located = coordinates(name, column, system)
        found |= dict(zip(coordinate_names(name), located.T, strict=True))
    present = [name for name in wanted if name not in found and columns.has(name, names)]
    others = dict.fromkeys(names) | columns.lookup(data, present)
    return columns.take(others | found, wanted)


def _active(data: Any, points: Collection[str]) -> Any:
    """A GeoDataFrame's geometry under another name, if the model has only one to ask for."""
    name = getattr(data, "active_geometry_name", None)
    return data[name] if name and len(points) == 1 else None
