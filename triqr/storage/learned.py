"""What a formula's reader has learned from its rows, so that a file can do without them."""

from typing import Any

import numpy as np
import pandas as pd

from triqr.formula.formula_reader import FormulaReader
from triqr.storage.columns import (
    decode_column,
    decode_levels,
    encode_column,
    encode_constant,
    encode_levels,
)
from triqr.storage.record import Node
from triqr.terms.axis import Axis


def empty_table(reader: FormulaReader) -> pd.DataFrame:
    """The reader's columns with their types and levels, and no rows."""
    factors = reader.covariates().select_dtypes("category")
    levels = {name: column.cat.remove_unused_categories() for name, column in factors.items()}
    return pd.DataFrame({**dict(reader.table.items()), **levels})[:0]


def encode_learned(reader: FormulaReader) -> Node:
    """The levels of each factor, the states of transforms such as ``bs``, and the terms' axes."""
    evaluator, linear = reader.evaluator, reader.linear
    return {
        "axes": [[name, list(map(_axis, axes))] for name, axes in reader.axes.items()],
        "by": [[name, encode_levels(levels)] for name, levels in reader.smooths.levels.items()],
        "factors": [
            [name, encode_levels(levels)] for name, levels in (linear.levels or {}).items()
        ],
        "linear_terms": [[name, at.start, at.stop] for name, at in linear.terms.items()],
        "is_sparse": linear.is_sparse,
        "states": [[key, _state(state)] for key, state in evaluator.states.items()],
        "categories": [
            [key, dtype and encode_column(pd.Series([], dtype=dtype))]
            for key, dtype in evaluator.levels.items()
        ],
    }


def restore_learned(
    reader: FormulaReader, node: Node, table: pd.DataFrame, names: list[str]
) -> None:
    """Teach a new reader what `encode_learned` wrote. `names` are those of the linear columns."""
    reader.table = table
    reader.axes |= {
        name: tuple(_restored_axis(a, reader) for a in axes) for name, axes in node["axes"]
    }
    reader.smooths.levels = {name: decode_levels(levels) for name, levels in node["by"]}
    factors = {name: decode_levels(levels) for name, levels in node["factors"]}
    terms = {str(name): slice(int(start), int(stop)) for name, start, stop in node["linear_terms"]}
    reader.linear.restore(tuple(names), terms, factors, bool(node["is_sparse"]))
    reader.evaluator.states |= {_key(key): _restored_state(state) for key, state in node["states"]}
    reader.evaluator.levels |= {
        _key(k): v and decode_column(v).dtype for k, v in node["categories"]
    }


def _key(key: Any) -> Any:
    return tuple(key) if isinstance(key, list) else key


def _axis(axis: Axis) -> Node:
    clock = axis.clock and encode_column(pd.DatetimeIndex([], tz=axis.clock), needs_zone=True)
    levels = None if axis.levels is None else encode_levels(axis.levels)
    return axis._asdict() | {"levels": levels, "clock": clock, "system": bool(axis.system)}


def _restored_axis(node: Node, reader: FormulaReader) -> Axis:
    return Axis(
        str(node["label"]),
        bool(node["is_date"]),
        node["levels"] and pd.Index(decode_column(node["levels"])),
        reader.system if node["system"] else None,
        node["clock"] and decode_column(node["clock"]).dt.tz,
        bool(node["has_summer_time"]),
    )


def _state(value: Any) -> Any:
    """A transform's state, whose keys need not be text."""
    if isinstance(value, dict):
        return {"items": [[key, _state(item)] for key, item in value.items()]}
    is_column = isinstance(value, pd.Series | pd.Index)
    return encode_constant("A transform", np.asarray(value) if is_column else value)


def _restored_state(node: Any) -> Any:
    return {k: _restored_state(v) for k, v in node["items"]} if isinstance(node, dict) else node
