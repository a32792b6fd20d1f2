"""A fit's columns and constants, as arrays and plain values."""

from typing import Any

import numpy as np
import pandas as pd

from triqr.storage import zones

_PLAIN = (str, bool, int, float, type(None))


def encode_column(column: pd.Series | pd.Index, needs_zone: bool = False) -> dict[str, Any]:
    """Describe a column without missing values.

    A time zone that cannot be named is saved as UTC, or is an error if `needs_zone`.
    """
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        factor = pd.Categorical(column)
        levels = encode_column(factor.categories)
        return {"type": "factor", "codes": factor.codes, "levels": levels, "ordered": dtype.ordered}
    if isinstance(dtype, pd.IntervalDtype):
        ends = pd.IntervalIndex(column)
        limits = [encode_column(ends.left), encode_column(ends.right)]
        return {"type": "interval", "limits": limits, "closed": ends.closed}
    if isinstance(dtype, pd.DatetimeTZDtype):
        times = pd.DatetimeIndex(column)
        if not (zone := zones.describe(times)) and needs_zone:
            raise ValueError(
                f"This fit cannot be saved: the time zone of {column.name} is none of the tz "
                "database's. Convert it with .dt.tz_convert(name), and fit again."
            )
        zone = zone or {"zone": "UTC", "library": "zoneinfo"}
        return {"type": "instant", "values": times.tz_convert(None).to_numpy(), **zone}
    if dtype.kind in "biufMm":
        return {"type": "array", "values": column.to_numpy()}
    codes, distinct = pd.factorize(column)
    return {"type": "text", "codes": codes, "values": [_plain(column.name, v) for v in distinct]}


def decode_column(node: dict[str, Any]) -> pd.Series:
    """The inverse of `encode_column`."""
    match node["type"]:
        case "factor":
            levels = decode_column(node["levels"]).infer_objects()
            return pd.Series(pd.Categorical.from_codes(node["codes"], levels, node["ordered"]))
        case "interval":
            left, right = map(decode_column, node["limits"])
            return pd.Series(pd.IntervalIndex.from_arrays(left, right, node["closed"]))
        case "instant":
            zone = zones.restore(node["zone"], node.get("library", "zoneinfo"))
            return pd.Series(node["values"]).dt.tz_localize("UTC").dt.tz_convert(zone)
        case "array":
            return pd.Series(node["values"])
        case "text":
            return pd.Series(np.array(node["values"], object)[node["codes"]], dtype=object)
    raise ValueError(f"a column has the unknown type {node['type']!r}")


def encode_levels(levels: Any) -> dict[str, Any]:
    """Describe the levels of a factor."""
    return encode_column(pd.Series(list(levels), name="A level").infer_objects())


def decode_levels(node: dict[str, Any]) -> list[Any]:
    """The inverse of `encode_levels`."""
    return decode_column(node).tolist()


def encode_constant(name: str, value: Any) -> Any:
    """A variable that a formula names: a number, text, or a list or array of those."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return value
    if isinstance(value, list | tuple | range):
        return [encode_constant(name, item) for item in value]
    return _plain(name, value)


def _plain(name: object, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, _PLAIN):
        raise ValueError(
            f"This fit cannot be saved: {name} holds a {type(value).__name__}, and a model file "
            "holds only numbers, dates and text. Put plain values in a column, and fit that."
        )
    return value
