"""Identification: the directions in which terms can trade functions without changing the fit."""

from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Flags, Floats, Indices, stack_rows
from triqr._core.caching import kept
from triqr.linalg import rank
from triqr.linalg.csr import side_by_side
from triqr.linalg.design import Design
from triqr.model.model import Model

_NEGLIGIBLE = 1e-7
"""A singular value of some rows of an orthonormal basis counts as zero below this."""
_MOST_DENSE = 12
"""Up to this many unpenalized functions are always held in a dense matrix."""


class Identification(NamedTuple):
    """How the unpenalized functions of a model's terms overlap."""

    dropped: Indices
    """Linear columns that earlier ones, or the slope of a smooth term, make redundant."""
    trades: Floats
    """The overlaps that remain, as columns over the terms' null spaces laid end to end."""


@kept
def identify(model: Model) -> Identification:
    """Find the overlaps. Without smooth terms the solver's own rank analysis is enough."""
    if not any(block.term.null_space.shape[1] for block in model.blocks[1:]):
        return Identification(np.zeros(0, int), np.zeros((model.linear.null_space.shape[1], 0)))
    design = unpenalized_design(model)
    scales = design.column_scales[:, None]
    null = np.linalg.qr(rank.null_space(design, model.settings.backend) * scales)[0]
    linear, constant, rigid = _roles(model)
    slope = ~(linear | constant)
    # A smooth term gives up its level to the linear part, but takes its slope from it.
    first = _latest(_vanishing(null, slope), np.r_[linear.nonzero()[0], constant.nonzero()[0]])
    second = _latest(_vanishing(null, first), np.r_[(~linear).nonzero()[0], linear.nonzero()[0]])
    dropped = linear & (first | second)
    trades = _vanishing(null, dropped | rigid)
    trades[np.abs(trades) < 1e-12] = 0.0
    columns = model.blocks[0].term.null_space.tocsc().indices
    return Identification(columns[dropped[linear]], trades / scales)


def unpenalized_design(model: Model) -> Design:
    """The functions in each term's null space, side by side, on the rows that have weight."""
    blocks = {k: b for k, b in enumerate(model.blocks) if not k or b.term.null_space.shape[1]}
    bases = [block.matrix(len(model.y)) for block in blocks.values()]
    rows = np.flatnonzero(model.weights)
    if model.pins:
        extra = model.pins.bases([block.term for block in model.blocks])
        bases = [stack_rows([basis, extra[k]]) for basis, k in zip(bases, blocks, strict=True)]
        rows = np.append(rows, len(model.y) + np.arange(len(model.pins.y)))
    spaces = [block.term.null_space for block in blocks.values()]
    if sum(space.shape[1] for space in spaces) <= _MOST_DENSE:
        matrix = np.hstack(
            [basis @ space.toarray() for basis, space in zip(bases, spaces, strict=True)]
        )
    else:
        matrix = side_by_side([basis @ space for basis, space in zip(bases, spaces, strict=True)])
    return Design(matrix if len(rows) == matrix.shape[0] else matrix[rows])


def _roles(model: Model) -> tuple[Flags, Flags, Flags]:
    """Flag the null spaces' linear columns, smooths' constants, and constrained functions."""
    sizes = [block.term.null_space.shape[1] for block in model.blocks]
    linear, constant, rigid = np.zeros((3, sum(sizes)), bool)
    linear[: sizes[0]] = True
    for block, start in zip(model.blocks[1:], np.cumsum(sizes), strict=False):
        constant[start : start + block.term.has_constant] = True
        rigid[start + np.flatnonzero(block.term.constrained_null_space)] = True
    return linear, constant, rigid


def _vanishing(null: Floats, rows: Flags) -> Floats:
    """An orthonormal basis of the vectors in the span of `null` that are zero on `rows`."""
    if not (rows.any() and null.shape[1]):
        return null
    _, values, vectors = np.linalg.svd(null[rows], full_matrices=rows.sum() < null.shape[1])
    return null @ vectors[np.count_nonzero(values > _NEGLIGIBLE) :].T


def _latest(null: Floats, order: Indices) -> Flags:
    """Flag one function to drop per null vector, as late in `order` as possible."""
    chosen = np.zeros(len(null), bool)
    chosen[order[rank.latest_columns(null[order])]] = True
    return chosen
