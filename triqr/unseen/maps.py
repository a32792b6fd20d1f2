"""Which of a model's terms have a `Field`, and what it says at new rows."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from triqr._core.arrays import Floats
from triqr.model.estimate import Estimate
from triqr.model.model import Input, Model
from triqr.terms.frame import Frame
from triqr.terms.term import Term
from triqr.unseen.curves import multipliers
from triqr.unseen.field import Field, Gap
from triqr.unseen.partial import Partials


def frame_of(term: Term) -> Frame | None:
    """The plane of a term that is a surface, or a multiple of one."""
    return term.space.frame if term.space else None


def field_numbers(model: Model) -> list[int]:
    """The blocks that have a field."""
    return [k for k, block in enumerate(model.blocks) if frame_of(block.term)]


def map_values(
    model: Model, number: int, term: Term, sums: Floats
) -> tuple[Floats, Floats, Floats]:
    """A surface's points in its own plane, its partial residuals there, and their counts.

    `sums` holds the term's effect plus the residual at each of the block's rows. For a varying
    coefficient it is divided by the multiplier. Rows without weight are dropped.
    """
    block, frame = model.blocks[number], frame_of(term)
    assert frame
    factors = multipliers(term, block.values)
    used = (counts := block.own(model.dependence.counts) * factors**2) > 0
    return frame.forward(block.values[used, :2]), sums[used] / factors[used], counts[used]


class FieldAtRows(NamedTuple):
    """One block's field, with the new rows that belong to that block."""

    number: int
    field: Field
    rows: Any
    points: Floats
    factors: Floats
    """What the surface is multiplied by at each row: 1, unless it is a varying coefficient."""


class Maps:
    """The fields of a model's surfaces. Each is fitted when first needed, unless it is `known`."""

    def __init__(self, model: Model, partials: Partials, known: Mapping[int, Field | None]) -> None:
        self._model, self._partials, self._fields = model, partials, dict(known)
        self.numbers = field_numbers(model)

    def field(self, number: int) -> Field | None:
        """The field of the block `number`. None if it has too few sites."""
        if number not in self._fields:
            partials = self._partials
            sums = partials.effects(number) + self._model.blocks[number].own(partials.residuals)
            rows = map_values(self._model, number, partials.estimate.terms[number], sums)
            self._fields[number] = Field.fit(*rows, partials.least_variance)
        return self._fields[number]

    def parts(self, inputs: list[Input]) -> Iterator[FieldAtRows]:
        """The fields that some of the rows need."""
        for k in self.numbers:
            if part := self._part(k, inputs[k].values):
                yield part if inputs[k].rows is None else part._replace(rows=inputs[k].rows)

    def gap(self, part: FieldAtRows, estimate: Estimate | None = None) -> Gap:
        """The `Gap` at a part's rows, for an estimate: by default the one nearest the median."""
        estimate = estimate or self._partials.estimate
        term, coef = estimate.terms[part.number], estimate.coefs[part.number]
        frame, width = frame_of(term), self._model.blocks[part.number].values.shape[1]
        assert frame

        def surface(points: Floats) -> Floats:
            values = np.column_stack([frame.backward(points), np.ones(len(points))])[:, :width]
            return term.evaluate(values)[0] @ coef / multipliers(term, values)

        offset, variance, usual = part.field.gap(part.points, surface)
        return Gap(part.factors * offset, part.factors**2 * variance, part.factors**2 * usual)

    def is_free(self, number: int) -> bool:
        """Whether a surface may be moved: it has no shape to keep, nor points to pass through."""
        return not (self._model.pins or self._model.blocks[number].term.constraints.shape[0])

    def widening(self, number: int, values: Floats, estimates: list[Estimate]) -> Floats:
        """What each estimate adds to its surface at m points, shape (m, estimates).

        This is the distance by which a normal tau-quantile moves when its variance grows from that
        of a left-out row to that plus the mean squared error in the gap.
        """
        scores = np.array([estimate.widens * ndtri(estimate.tau) for estimate in estimates])
        if not (scores.any() and self.is_free(number) and (part := self._part(number, values))):
            return np.zeros((len(values), len(scores)))
        offset, variance, usual = self.gap(part)
        # A mesh that is coarser than the rows leaves greater residuals than kriging would.
        usual = usual * max(self._partials.noise.variance / part.field.left_out, 1.0)
        return np.outer(np.sqrt(usual + variance + offset**2) - np.sqrt(usual), scores)

    def _part(self, number: int, values: Floats) -> FieldAtRows | None:
        if not (len(values) and (field := self.field(number))):
            return None
        term = self._partials.estimate.terms[number]
        frame = frame_of(term)
        assert frame
        points = np.nan_to_num(frame.forward(values[:, :2]), posinf=0.0, neginf=0.0)
        return FieldAtRows(number, field, slice(None), points, multipliers(term, values))
