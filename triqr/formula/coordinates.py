"""`triqr.triogram` is the formula ``z ~ qss(x, y)``, whose columns may also come as arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from triqr._core.arrays import Floats
from triqr._core.checks import as_floats
from triqr._core.warning import warn
from triqr.formula import columns
from triqr.formula.building import FormulaSpecification
from triqr.formula.formula_reader import FormulaReader
from triqr.formula.parsing import parse
from triqr.formula.places import Projected
from triqr.formula.specification import ModelOptions
from triqr.geo.systems import System
from triqr.terms.axis import Axis

FORMULA = "z ~ qss(x, y)"
"""The formula that every triogram fits."""
COLUMNS = ("x", "y", "z")
"""The names of its columns, whatever the user calls them."""


class PointReader(FormulaReader):
    """Reads a triogram's points from a table, a tuple (xs, ys), or an array.

    `labels` are the user's names for x, y and z.
    """

    def __init__(self, labels: tuple[str, ...]) -> None:
        super().__init__(parse(FORMULA, COLUMNS), COLUMNS, {})
        self.formula, self.response = f"{labels[2]} ~ qss({labels[0]}, {labels[1]})", labels[2]
        self.labels, self.columns = dict(zip(COLUMNS, labels, strict=True)), list(COLUMNS)
        self.axes[self.parsed.smooths[0].name] = tuple(map(Axis, labels[:2]))

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        return _relearn, (tuple(self.labels.values()), self.table)

    def as_table(self, data: Any, wanted: list[str]) -> pd.DataFrame:
        if isinstance(data, Mapping) or hasattr(data, "columns"):
            labels = [self.labels[name] for name in wanted]
            is_named = len(set(labels) & set(columns.column_names(data))) == len(wanted)
            table = columns.take(
                data, labels if is_named and not isinstance(data, Projected) else wanted
            )
            points = np.column_stack([as_floats(str(k), column) for k, column in table.items()])
        elif isinstance(data, tuple) and len(data) == len(wanted) == 2:
            points = _from_pair(*(as_floats("The points", part) for part in data))
        else:
            points = np.atleast_2d(as_floats("The points", data))
        if points.ndim != 2 or points.shape[1] != len(wanted):
            raise ValueError(
                f"The points must have shape (m, {len(wanted)}), or be columns "
                f"{' and '.join(wanted)}; got {points.shape}."
            )
        if wanted == self.needed:  # A place at infinity has no prediction.
            points = np.where(np.isfinite(points), points, np.nan)
        return pd.DataFrame(points, columns=wanted)

    def needed_name(self, name: str) -> str:
        return next((column for column in self.needed if self.labels[column] == name), name)

    def plane_columns(self, labels: list[str]) -> list[str]:
        return self.needed


class PointSpecification(FormulaSpecification):
    """The specification of a triogram, whose data is a mapping of x, y, z and any weights."""

    def __init__(self, labels: tuple[str, ...], options: ModelOptions, **surface: Any) -> None:
        self._labels = labels
        super().__init__(FORMULA, list(COLUMNS), {}, options, **surface)

    def new_reader(self, system: System | None = None) -> FormulaReader:
        return PointReader(self._labels)


def _from_pair(first: Floats, second: Floats) -> Floats:
    """The points of a tuple of coordinates. Two pairs of numbers are two points."""
    if first.shape == second.shape == (2,):
        if not np.array_equal(first[1], second[0], equal_nan=True):
            warn(
                "A tuple of two pairs is read as two points (x, y), not as (xs, ys). To say "
                "which you mean, pass a list of points, or {'x': xs, 'y': ys}."
            )
        return np.array([first, second])
    try:
        return np.stack(np.broadcast_arrays(first, second), axis=-1).reshape(-1, 2)
    except ValueError:
        raise ValueError(
            f"In (xs, ys), give one y for each x; got shapes {first.shape} and {second.shape}."
        ) from None


def _relearn(labels: tuple[str, ...], table: pd.DataFrame) -> PointReader:
    reader = PointReader(labels)
    reader.learn(table)
    return reader
