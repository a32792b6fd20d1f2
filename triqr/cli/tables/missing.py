"""Codes that stand for missing values: those that the user names, and those to suspect."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from triqr._core.codes import recurring_far
from triqr.cli.tables.numbers import PLAIN

# Runs of nines and their neighbours, the ends of 16- and 32-bit integers, and the fill values of
# climate models, netCDF, Surfer and single-precision rasters.
_NINES = [float(f"{'9' * n}.{end}") for n in range(1, 11) for end in ("0", "9", "99", "999")]
_NEIGHBOURS = [999.25, 998, 9998, 99998, 777, 888, 7777, 8888, 77777, 88888]
_INTEGER_ENDS = [32767, 32768, 65535, 2**31 - 1, 2**31]
_CODES = np.array([*_NINES, *_NEIGHBOURS, *_INTEGER_ENDS, 1e20])
# Any number of at least this size may be a fill value.
_HUGE = 1e30
# Codes of at least this size are rare as measurements. Smaller ones, such as 99, are suspected only
# if they occur twice, or are -99 or less.
_LONG = 700
# A code of at least `_LONG` in size is suspect this many ranges below the other values.
_GAP_BELOW = 0.25
# The gap, in ranges, that other codes need. It is wider because skewed data reach far upwards.
_GAP_ABOVE = 2.0


def spellings(given: Sequence[str]) -> list[str]:
    """Return the codes of `--missing`, which may be joined by commas."""
    for code in given:
        if re.fullmatch("-?[0-9]+,[0-9]+", code):
            raise ValueError(
                f"--missing {code} may be one code or two; write a decimal point, or a space"
            )
    return [part.strip() for code in given for part in code.split(",")]


def named(values: pd.Series, codes: Sequence[str]) -> pd.Series:
    """Tell which numbers are among the codes, also after rounding to single precision."""
    exact = np.array([float(code) for code in codes if re.fullmatch(PLAIN, code)])
    with np.errstate(over="ignore"):
        single = exact.astype(np.float32).astype(np.float64)
    rounded = single[np.isfinite(single) & ((exact != np.round(exact)) | (abs(exact) > 2**53))]
    return values.isin([*exact, *rounded])


def suspects(values: pd.Series) -> pd.Series:
    """Tell which numbers lie apart from their column, and recur or are customary codes."""
    finite = values[np.isfinite(values)].astype(np.float64)
    odd = _customary(finite) | finite.isin(recurring_far(*np.unique(finite, return_counts=True)))
    return odd.reindex(values.index, fill_value=False)


def _customary(finite: pd.Series) -> pd.Series:
    size = finite.abs()
    is_code = named(size, list(map(str, _CODES))) | (size >= _HUGE)
    long = size >= _LONG
    rest, codes = finite[~is_code], finite[is_code]
    if rest.empty:
        return is_code & long & (finite < 0)
    low, high = rest.min(), rest.max()
    span = (high - low) or abs(high)
    below = codes < low - np.where(long[is_code], _GAP_BELOW, _GAP_ABOVE) * span
    below |= (codes <= -99) & (low >= 0)
    above = (codes > high + _GAP_ABOVE * span) & (codes >= 99)
    likely = long[is_code] | (codes <= -99) | codes.duplicated(keep=False)
    # A column that spans many orders of magnitude can reach any size by itself.
    likely &= (codes.abs() < _HUGE) | (max(-low, high) < np.sqrt(_HUGE))
    return ((below | above) & likely).reindex(finite.index, fill_value=False)
