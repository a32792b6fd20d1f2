"""Warn of columns that can be fitted, but probably not as their owner means."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from triqr._core.advice import either
from triqr._core.codes import review_numbers
from triqr._core.quoting import spelt
from triqr._core.warning import warn
from triqr.formula.evaluation import Evaluator
from triqr.formula.expression import Expression

_FEWEST_LEVELS = 8
"""A text column with fewer levels is taken for a real factor, however few rows it has."""
_MOSTLY = 0.8
"""A text column is taken for numbers with stray marks if over this share of its levels are
numbers."""
_LONE_ROWS = 4
"""The number of rows that are evaluated alone, to detect an expression that numbers the rows. It
gives every lone row the same number, so two rows already reveal it."""


def review(table: pd.DataFrame, factors: Collection[str]) -> None:
    """Warn of suspicious columns, skipping those that the formula declares to be `factors`."""
    for name, column in table.items():
        if name in factors:
            continue
        column = column.dropna()
        if column.dtype.kind in "iuf":
            review_numbers(str(name), column.to_numpy(float))
        elif column.dtype.kind == "O":
            _review_text(str(name), column)


def _review_text(name: str, column: pd.Series) -> None:
    """Warn if a text column looks like numbers, dates or row labels, and not like a factor."""
    levels = pd.Series(column.unique(), dtype=object).astype(str)
    if len(levels) < _FEWEST_LEVELS:
        return
    strays = levels[pd.to_numeric(levels, errors="coerce").isna()]
    are_numbers = len(strays) < (1 - _MOSTLY) * len(levels)
    if not (2 * len(levels) > len(column) or (are_numbers and len(strays))):
        return
    if are_numbers:
        conversion = "convert them with pandas.to_numeric"
        if len(strays):
            conversion += f"(column, errors='coerce'), which drops {strays.iloc[0]!r}"
        on_command_line = f"name the other cells, such as {[*strays, 'ND'][0]!r}, in --missing"
        remedy = f"If they are numbers, {either(python=conversion, command_line=on_command_line)}"
    elif levels.str.contains(r"\d\D+\d").all():
        remedy = "If they are dates, " + either(
            python="convert them with pandas.to_datetime(column, format=...)",
            command_line="give their form with --date-format",
        )
    else:
        remedy = (
            f"If they are labels, leave them out, or shrink their effects with re({spelt(name)})"
        )
    warn(
        f"{name} is text, such as {levels.iloc[0]!r}, so it is fitted as a factor, with "
        f"{len(levels):,} levels for {len(column):,} rows. {remedy}. To keep it, "
        f"write C({spelt(name)})."
    )


def depends_on_other_rows(
    evaluator: Evaluator, expression: Expression, table: pd.DataFrame
) -> bool:
    """Whether an expression's value in a row changes when other rows are taken away.

    The values on the whole table are compared with those on each half, and on a few single rows.
    """

    def on(rows: Any) -> pd.DataFrame:
        values = evaluator(expression, table.iloc[rows].reset_index(drop=True))
        values = getattr(values, "__wrapped__", values)
        return pd.DataFrame(values if isinstance(values, dict) else np.asarray(values))

    try:
        on_all_rows = on(slice(None))
        lone = np.flatnonzero(~on_all_rows.duplicated())[:_LONE_ROWS, None]
        for rows in (*np.array_split(np.arange(len(on_all_rows)), 2), *lone):
            together = on_all_rows.iloc[rows].reset_index(drop=True)
            pd.testing.assert_frame_equal(
                together, on(rows), check_dtype=False, check_exact=False, rtol=1e-9, atol=0
            )
    except AssertionError:
        return True
    except (ValueError, IndexError):  # Failing on so few rows proves nothing.
        pass
    return False
