"""A small stand-in for a model, on which to compare scales and terms."""

import numpy as np

from triqr._core.arrays import Indices
from triqr.model.model import Block, Model
from triqr.terms.kinds import settled

_ALL_KNOTS = 200
"""The budget of knots for all curves together, whose dense factor takes a millisecond."""
_KNOTS = 8, 16
"""The range of one curve's number of knots. A comparison needs only the curve's broad shape."""


def sketch(model: Model, most: int) -> tuple[Model, Indices]:
    """The model on few fixed knots and on at most `most` of its rows; and those rows."""
    rows = np.flatnonzero(model.weights)
    if len(rows) > most:
        rows = np.sort(model.some_rows(most))
    kept = np.bincount(rows, minlength=len(model.y)) > 0
    curves = sum(block.term.generates_knots for block in model.blocks)
    knots = int(np.clip(_ALL_KNOTS // max(curves, 1), *_KNOTS))
    blocks = [_on_rows(block, kept, knots) for block in model.blocks]
    small = Model(
        [block for k, block in enumerate(blocks) if not k or len(block.values)],
        model.y[rows],
        model.weights[rows],
        weight_type=model.weight_type,
        grouping=model.grouping.take(kept),
        offsets=np.asarray(model.offsets)[rows] if np.ndim(model.offsets) else 0.0,
    )
    return small, rows


def _on_rows(block: Block, kept: np.ndarray, knots: int) -> Block:
    block_kept = block.own(kept)
    rows = None if block.rows is None else (np.cumsum(kept) - 1)[block.rows[block_kept]]
    term = settled(block.term).working(knots)
    return Block(block.label, block.group, term, block.values[np.flatnonzero(block_kept)], rows)
