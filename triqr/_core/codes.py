"""Numbers that stand for something else: a missing value, or a date."""

import numpy as np

from triqr._core.advice import either
from triqr._core.arrays import Floats
from triqr._core.warning import warn

_MOST_CODES = 3
"""The most codes at one end of a column, as for "not measured", "not applicable" and "refused"."""
_FAR = 5.0
"""A code lies beyond the other values by more than this many times their range."""
_FAR_FROM_FEW = 100.0
"""Replaces `_FAR` if the other values are few, since they may be doses that grow tenfold."""
_FEW = 10
"""Up to this many distinct values count as few."""
_BULK = 0.9
"""The share of the other distinct values, nearest to the code, whose range is measured.

The rest may be a long tail, or codes at the other end.
"""
_STAMPS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
"""The date format that a whole number of this many digits may spell."""
_YEARS = 1700, 2199
"""The first and last year that such a date may have."""
_FIELDS = (1, 12), (1, 31), (0, 24), (0, 59), (0, 59)
"""The ranges of a month, a day, an hour, a minute and a second."""


class CodeWarning(UserWarning):
    """A number looks like a code for a missing value."""


def review_numbers(name: str, values: Floats) -> None:
    """Warn if a column of finite numbers seems to hold codes."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(codes := recurring_far(distinct, counts)):
        rest = np.setdiff1d(distinct, codes)
        warn(
            f"{name} is {codes[0]:.10g} in {counts[distinct == codes[0]][0]:,} rows, far from its "
            f"other values, {rest[0]:.8g} to {rest[-1]:.8g}, and is used as it is. If that is a "
            "code for a missing value, replace it by NaN.",
            CodeWarning,
        )
    if form := _date_format(distinct):
        remedy = either(
            python=f"convert them with pandas.to_datetime(column.astype(str), format='{form}')",
            command_line=f"pass --date-format '{form}'",
        )
        warn(
            f"{name} looks like dates, such as {distinct[0]:.0f}, but is used as numbers, which "
            f"jump at the end of each month or year. If they are dates, {remedy}."
        )


def recurring_far(distinct: Floats, counts: np.ndarray) -> Floats:
    """The sorted `distinct` values of a column that recur and lie far beyond the others."""
    codes: list[float] = []
    for values, repeats in ((distinct, counts), (distinct[::-1], counts[::-1])):
        for k in range(1, min(_MOST_CODES, len(values) - 2) + 1):
            rest = values[k:]
            spread = abs(float(rest[int(np.ceil(_BULK * (len(rest) - 1)))]) - float(rest[0]))
            gap = abs(float(rest[0]) - float(values[k - 1]))
            if gap > spread * (_FAR if len(rest) > _FEW else _FAR_FROM_FEW):
                # In a balanced design, or a table of copies, every value recurs as often.
                recurs = (repeats[:k] > 1) & (repeats[:k] != np.median(repeats[k:]))
                codes += values[:k][recurs].tolist()
    return np.unique(codes)


def _date_format(distinct: Floats) -> str | None:
    """The date format that all these sorted whole numbers spell, such as 20240131, if any."""
    if len(distinct) < 3 or (digits := len(f"{distinct[0]:.0f}")) not in _STAMPS:
        return None
    years, rest = np.divmod(distinct, 10.0 ** (digits - 4))
    if years[0] < _YEARS[0] or years[-1] > _YEARS[1] or np.any(rest % 1):
        return None
    for power, (low, high) in zip(range(digits - 6, -1, -2), _FIELDS, strict=False):
        field, rest = np.divmod(rest, 10.0**power)
        if field.min() < low or field.max() > high:
            return None
    return _STAMPS[digits] if digits > 6 or years[0] < years[-1] else None
