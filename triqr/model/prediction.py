"""Evaluate an estimate's terms on new data."""

from typing import NamedTuple

import numpy as np

from triqr._core.advice import option
from triqr._core.arrays import Flags, Floats
from triqr._core.checks import check_choice
from triqr._core.choices import Outside
from triqr.model.estimate import Estimate
from triqr.model.model import Input
from triqr.terms.term import Term


class Reading(NamedTuple):
    """The inputs for the rows of new data that are complete."""

    inputs: list[Input]
    complete: Flags


def evaluate(
    estimate: Estimate, reading: Reading, outside: str | None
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
    return parts, valid


def _allowed(item: Input, term: Term, inside: Flags, outside: str | None) -> Flags | bool:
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
