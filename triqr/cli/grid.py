"""The points that ``--grid`` describes."""

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from triqr._core import memory
from triqr.cli.tables import numbers
from triqr.cli.tables.cells import CellError
from triqr.cli.tables.columns import Column
from triqr.cli.tables.hints import Hints

_POINTS_ON_AXIS = 50
"""The number of values that span a column which ``--grid`` does not name."""
_CELL_BYTES = 100  # A value in the grid, in the design and in the text that is written.
_REMEDY = "Give fewer points, or hold some columns at one value with NAME=VALUE."


def grid(known: pd.DataFrame, specs: list[str], hints: Hints) -> pd.DataFrame:
    """Every combination of the values that `specs` give to the `known` columns."""
    given = dict(spec.rpartition("=")[::2] for spec in specs)
    if set(given) - set(known) or not len(known.columns):
        raise ValueError(
            f"--grid takes NAME=SPEC for the model's columns {list(known)}; got {specs}."
        )
    axes = [axis(column, given.get(str(name)), hints) for name, column in known.items()]
    _require_room(math.prod(float(len(values)) for values in axes), len(axes))
    return pd.MultiIndex.from_product(axes, names=list(known)).to_frame(index=False)


def _require_room(points: float, columns: int) -> None:
    memory.require(_CELL_BYTES * points * (1 + columns), f"A grid of {points:,.0f} points", _REMEDY)


def axis(column: pd.Series, spec: str | None, hints: Hints) -> Any:
    """The values that `spec` gives to one column; by default, those that span it."""
    if column.dtype == "category":
        levels = column.cat.remove_unused_categories().cat.categories
        return list(levels) if spec is None else [_level(text, levels) for text in spec.split(",")]
    span = {"M": pd.date_range, "m": pd.timedelta_range}.get(column.dtype.kind, _numbers)
    if spec is None and not len(column):
        raise ValueError(
            f"The model has no rows to take a range from. Give {column.name}=LOW:HIGH:COUNT."
        )
    if spec is None:
        return span(column.min(), column.max(), periods=_POINTS_ON_AXIS)
    # Times have colons of their own, as many in one end as in the other.
    *parts, count = spec.split(":")
    half = len(parts) // 2
    is_clock = column.dtype.kind in "Mm" and re.search(r"(^|[T ])\d\d?:\d\d:[\d.]+$", spec)
    is_range = half and len(parts) % 2 == 0 and "," not in spec and not (is_clock and half == 1)
    try:
        if not is_range:
            return _values(column, spec.split(","), hints)
        low, high = _values(column, [":".join(parts[:half]), ":".join(parts[half:])], hints)
        if int(count) < 1:
            raise ValueError
        _require_room(float(count), 1)
        return span(low, high, periods=int(count))
    except CellError:
        raise
    except ValueError:
        raise ValueError(
            f"Cannot read {column.name}={spec}. Write LOW:HIGH:COUNT, or values such as 1,2,5."
        ) from None


def _values(column: pd.Series, texts: list[str], hints: Hints) -> list[Any]:
    """Dates and times are read as in a file. A bare year and a duration such as 6h also serve."""
    kind = column.dtype.kind
    if kind not in "Mm":
        return [float(text) for text in texts]
    if kind == "M" and all(re.fullmatch(r"[12]\d{3}(\d{4})?", text) for text in texts):
        return [pd.Timestamp(text) for text in texts]
    if kind == "m" and all(re.fullmatch(r"(?i)[^:]*[a-z][^:]*(?<![ap]m)", text) for text in texts):
        return [pd.Timedelta(text) for text in texts]
    cells = pd.Series(texts, name=column.name, dtype=numbers.TEXT).str.strip()
    values = Column(cells, "--grid", hints, lambda: ".").times()
    if values.dtype.kind != kind:
        raise ValueError
    return list(values)


def _level(text: str, levels: pd.Index) -> Any:
    if levels.dtype.kind in "iuf":
        with suppress(ValueError):
            return float(text)
    return next((level for level in levels if str(level) == text), text)


def _numbers(low: float, high: float, periods: int) -> np.ndarray:
    return np.linspace(low, high, periods)
