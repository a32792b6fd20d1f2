"""Evaluate an estimate's terms on new data."""

import numpy as np

from ..estimation.estimate import Estimate
from ..reading import Input, Reading
from ..solver.arrays import Flags, Floats
from ..solver.settings import check_choice
from ..terms import Term


def evaluate(
    estimate: Estimate, reading: Reading, outside: str | None
) -> tuple[list[Floats], Flags]:
    """Each block's values on the complete rows, and which of those rows have a prediction."""
    check_choice("outside", outside, ("extend", "nan", "raise", None))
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
            f"at {item.values[inside.argmin()].tolist()}. Pass outside='extend' or outside='nan'."
        )
    bounded = getattr(term, "domain", None) is not None
    return inside if outside == "nan" or (outside is None and bounded) else True


def on_all_rows(values: Floats, valid: Flags, complete: Flags) -> Floats:
    """Values of the complete rows, with NaN for the other rows and for those not valid."""
    result = np.full(len(complete), np.nan)
    result[complete] = np.where(valid, values, np.nan)
    return result
