"""Evaluate an estimate's terms on new data."""

from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

import numpy as np

from triqr._core.advice import option
from triqr._core.arrays import Flags, Floats, Indices
from triqr._core.checks import check_choice
from triqr._core.choices import Outside
from triqr.model.estimate import Estimate
from triqr.model.model import Input
from triqr.terms.term import Term

STAND_INS = 16
"""A prediction at an unknown value is averaged over this many stand-in values. Their mean effect is
accurate to within 3% of the term's spread."""


class Reading(NamedTuple):
    """The inputs for the rows of new data that are complete."""

    inputs: list[Input]
    complete: Flags
    offsets: Floats | float = 0.0
    unknown: "tuple[Indices, Reading] | None" = None
    """The rows with a gap or a level that the fit has not seen, and a reading of copies of them.
    The first copy is as in `inputs`, and each further copy has one stand-in."""
    rare: "tuple[Indices, Reading, Floats] | None" = None
    """The same for gaps of which the fit has seen only a few, with the share of the stand-ins'
    variance that each row's spread still lacks."""

    def without(self, names: Collection[str]) -> "Reading":
        """The reading for a model that lacks some terms."""
        inputs = [item for item in self.inputs if item.group not in names]
        unknown = self.unknown and (self.unknown[0], self.unknown[1].without(names))
        return self._replace(inputs=inputs, unknown=unknown)


def departures(values: Floats) -> Floats:
    """How far each stand-in moves the `values` at `Reading.unknown` from the first copy's."""
    copies = values.reshape(1 + STAND_INS, -1, *values.shape[1:])
    return copies[1:] - copies[0]


class TermSum(NamedTuple):
    """A term and its coefficients for each of a model's blocks."""

    terms: Sequence[Term]
    coefs: Sequence[Floats]


class Evaluation:
    """Evaluates several sums of a model's terms. Those that share a term evaluate it once."""

    def __init__(self, sums: Sequence[TermSum | Estimate]) -> None:
        self._count, self._functions = len(sums), []
        for k in range(len(sums[0].terms)):
            users: dict[Term, list[int]] = {}
            for number, term_sum in enumerate(sums):
                users.setdefault(term_sum.terms[k], []).append(number)
            for term, numbers in users.items():
                function = term.function_of(np.column_stack([sums[j].coefs[k] for j in numbers]))
                columns = numbers if len(users) > 1 else slice(None)
                self._functions.append((k, term, columns, function))

    def __call__(self, reading: Reading, outside: str | None) -> Floats:
        """The sums at all rows of a reading, shape (rows, sums). NaN where there is none."""
        check_choice("outside", outside, Outside)
        values = np.zeros((np.count_nonzero(reading.complete), self._count))
        for k, term, columns, function in self._functions:
            item = reading.inputs[k]
            part, inside = function(item.values)
            if (allowed := _allowed(item, term, inside, outside)) is not True:
                part = np.where(allowed[:, None], part, np.nan)
            if item.rows is None:
                values[:, columns] += part
            else:
                values[np.ix_(item.rows, np.arange(self._count)[columns])] += part
        if reading.unknown:
            rows, copies = reading.unknown
            values[rows] += departures(self(copies, "extend")).mean(axis=0)
        if len(values) == len(reading.complete):
            return values
        all_rows = np.full((len(reading.complete), self._count), np.nan)
        all_rows[reading.complete] = values
        return all_rows


def evaluate(
    estimate: Estimate | TermSum, reading: Reading, outside: str | None
) -> tuple[list[Floats], Flags]:
    """Each block's values on the complete rows, and which of those rows have a prediction."""
    check_choice("outside", outside, Outside)
    count = int(reading.complete.sum())
    parts, valid = [], np.ones(count, bool)
    for item, term, coef in zip(reading.inputs, estimate.terms, estimate.coefs, strict=True):
        rows, part = slice(None) if item.rows is None else item.rows, np.zeros(count)
        basis, inside = term.evaluate(item.values)
        part[rows] = basis @ coef
        valid[rows] &= _allowed(item, term, inside, outside)
        parts.append(part)
    if reading.unknown:
        unknown, copies = reading.unknown
        for part, at_copies in zip(parts, evaluate(estimate, copies, "extend")[0], strict=True):
            part[unknown] += departures(at_copies).mean(axis=0)
    return parts, valid


def _allowed(item: Input, term: Term, inside: Flags, outside: str | None) -> Flags | Literal[True]:
    if outside == "raise" and not inside.all():
        raise ValueError(
            f"{np.count_nonzero(~inside)} points lie outside the range of {item.label}, the first "
            f"at {item.values[inside.argmin()].tolist()}. Pass {option('outside', 'extend')} or "
            f"{option('outside', 'nan')}."
        )
    return inside if outside == "nan" or (outside is None and term.is_bounded) else True


def on_all_rows(values: Floats, valid: Flags, complete: Flags) -> Floats:
    """Values of the complete rows, with NaN for the other rows and for those not valid."""
    result = np.full(len(complete), np.nan)
    result[complete] = np.where(valid, values, np.nan)
    return result
