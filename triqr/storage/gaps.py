"""What a model knows of gaps in its covariates, as plain values and arrays, and back."""

import numpy as np
import pandas as pd

from triqr._core.caching import Deferred
from triqr.formula.formula_reader import FormulaReader
from triqr.formula.gaps import Gaps
from triqr.model.prediction import STAND_INS
from triqr.storage import validation
from triqr.storage.columns import decode_column, decode_levels, encode_column, encode_levels
from triqr.storage.record import Node


def encode_gaps(gaps: Gaps, keeps_rows: bool) -> Node:
    """The stand-ins, the factors' levels, and the count and the rows of each column's gaps."""
    return {
        "stand_ins": [
            [name, encode_column(column)] for name, column in gaps.stand_ins.value.items()
        ],
        "levels": [[name, encode_levels(levels)] for name, levels in gaps.levels.items()],
        "counts": list(gaps.counts.items()),
        "rows": [np.flatnonzero(is_gap) for is_gap in gaps.rows.values()] if keeps_rows else [],
    }


def decode_gaps(node: Node, reader: FormulaReader, count: int) -> Gaps:
    """The inverse of `encode_gaps`, for a reader with `count` training rows."""
    stand_ins = pd.DataFrame({name: decode_column(column) for name, column in node["stand_ins"]})
    if list(stand_ins) != reader.needed or len(stand_ins) not in (0, 1 + STAND_INS):
        raise ValueError("its stand-ins do not match its covariates")
    validation.check_gaps(node, reader.needed, count)
    counts = dict(node["counts"])
    rows = {k: np.isin(np.arange(count), at) for k, at in zip(counts, node["rows"], strict=False)}
    levels = {
        name: pd.Index(decode_levels(encoded), dtype=object) for name, encoded in node["levels"]
    }
    return Gaps(
        reader.needed,
        Deferred(stand_ins.copy),
        counts,
        rows,
        levels,
        reader.parsed.planes(reader.needed),
    )
