"""Recognize the totals and means under a table, which would pass for observations."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from triqr.cli.tables.numbers import matches
from triqr.cli.tables.rows import Row

# Labels that mark a row as a summary, whatever its numbers.
_CERTAIN = re.compile(
    r"(?i)((grand|sub|column)[- ]?)?(totals?|totale|totaal|sum|summe|somme|gesamt|insgesamt|mean"
    r"|average|avg|median|mittelwert|moyenne|promedio|std\.? ?dev\.?|standard (deviation|error))"
    r"\.? ?(\(.*\))?[:*]?"
)
# Labels that may also name a state, a person or an analyte. Such a row is a summary only if its
# numbers equal the statistic of the rows above.
_STATISTICS: dict[str, Callable[[np.ndarray], Any]] = {
    r".*\b(totals?|sum)\b.*|all\b.*|overall|": np.sum,
    r".*\b(mean|average)\b.*|all\b.*|overall|": np.mean,
    r"s\.?d|std|stdev": lambda values: np.std(values, ddof=1),
    r"s\.?e|sem": lambda values: np.std(values, ddof=1) / np.sqrt(len(values)),
    r"var(iance)?": lambda values: np.var(values, ddof=1),
    r"min(imum)?": np.min,
    r"max(imum)?": np.max,
    r"n|count": len,
}
_TOTAL = r"(?i: *(?:.* )?(?:sub-?)?totals?:? *)"
_NOTE = re.compile(r"(?i)\W*(sources?|notes?|quelle|fuente)\b")
_TAIL_ROWS = 20  # More than any block of statistics and footnotes.
_COLUMNS = 30  # A summary shows in the first columns, and wide tables would take long.
# A row with any other label is a total only if it sums at least this many positive values.
_CHANCE_ROWS = 4
# It must also do so in at least this many columns, so that chance is ruled out.
_CHANCE_COLUMNS = 2


def summary_rows(cells: pd.DataFrame) -> list[tuple[int, str]]:
    """Return the numbers and labels of the rows that summarize others, with the notes below."""
    cells = cells.iloc[:, :_COLUMNS]
    last = _last_rows(cells)
    return _inner_totals(cells.iloc[: len(cells) - len(last)]) + last


def _inner_totals(cells: pd.DataFrame) -> list[tuple[int, str]]:
    """Find a total at the top of the table, or the subtotals of its groups."""
    labelled = [matches(column, _TOTAL) for _, column in cells.iloc[:, :2].items()]
    places = np.flatnonzero(np.any(labelled, axis=0))
    rows = [Row(cells.index[k], list(cells.iloc[k])) for k in places[:1]]
    for row in rows:
        parts = cells.iloc[: places[0]] if places[0] else cells.drop(index=cells.index[places])
        if row.values and all(_agrees(row.cells[i], parts.iloc[:, i], np.sum) for i in row.values):
            return [(number, _label(row)) for number in cells.index[places]]
    return []


def _last_rows(cells: pd.DataFrame) -> list[tuple[int, str]]:
    tail = [Row(row[0], list(row[1:])) for row in cells.tail(_TAIL_ROWS).itertuples()]
    block: list[Row] = []
    fullest = max((len(row.values) for row in tail), default=0)
    while len(tail) > 2 and _may_follow_data(tail[-1], fullest):
        block.insert(0, tail.pop())
    body = cells.iloc[: len(cells) - len(block)]
    # A block can begin with observations that only look like statistics, such as one from SD.
    for k, row in enumerate(block):
        if _is_summary(row, cells.iloc[: len(body) + k]):
            return [(later.number, _label(later)) for later in block[k:]]
    if len(body) > _CHANCE_ROWS and _is_unlabelled_sum(tail[-1], body.iloc[:-1]):
        return [(row.number, _label(row)) for row in (tail[-1], *block)]
    return []


def _label(row: Row) -> str:
    return min(row.labels)[1] if row.labels else ""


def _statistics(row: Row) -> list[Callable[[np.ndarray], Any]]:
    """Return what the row may hold, by its label or by the lack of one."""
    label = _label(row) or ("" if len(row.filled) < len(row.cells) else "#")
    patterns = _STATISTICS.items()
    return [f for name, f in patterns if re.fullmatch(name, label.rstrip(".:"), re.IGNORECASE)]


def _may_follow_data(row: Row, fullest: int) -> bool:
    is_note = 2 * len(row.values) < fullest or not row.values or _NOTE.match(_label(row))
    is_named = any(_CERTAIN.fullmatch(text) for _, text in row.labels)
    return bool(is_note or is_named or _statistics(row))


def _is_summary(row: Row, above: pd.DataFrame) -> bool:
    for i, text in sorted(row.labels)[:2]:
        if _CERTAIN.fullmatch(text) and not (above.iloc[:, i].str.strip() == text).any():
            return True
    blanks = (i for i in range(len(row.cells)) if i not in row.filled)
    position = min(row.labels)[0] if row.labels else next(blanks, 0)
    if position and not row.labels:  # A gap further right is mostly a missing value.
        among_numbers = not Row(0, list(above.iloc[-1])).labels
        if among_numbers or len(row.values) < _CHANCE_COLUMNS:
            return False
    if (above.iloc[:, position].str.strip() == _label(row)).any():  # It is a usual label.
        sums = [_agrees(row.cells[i], above.iloc[:, i], np.sum) for i in row.values]
        return len(sums) >= _CHANCE_COLUMNS and all(sums)
    for statistic in _statistics(row):
        agree = [_agrees(row.cells[i], above.iloc[:, i], statistic) for i in row.values]
        # A row of totals may hold an overall rate among its sums.
        if any(agree) and (all(agree) or (statistic is np.sum and 2 * sum(agree) >= len(agree))):
            return True
    return False


def _is_unlabelled_sum(row: Row, above: pd.DataFrame) -> bool:
    def adds_up(i: int) -> bool:
        # The first rows mostly exceed an ordinary cell, which spares reading the others.
        head = _readings(row.cells[i], above.iloc[:_TAIL_ROWS, i])
        room = any(
            (values > 0).sum() >= _CHANCE_ROWS and abs(values).sum() <= total + step
            for total, step, values in head
        )
        return room and _agrees(row.cells[i], above.iloc[:, i], np.sum)

    return len(row.values) >= _CHANCE_COLUMNS and all(map(adds_up, row.values))


def _agrees(cell: str, column: pd.Series, statistic: Callable[[np.ndarray], Any]) -> bool:
    """Tell whether the cell is that statistic of the column, to the digits that it shows."""
    with np.errstate(all="ignore"):
        return any(
            np.count_nonzero(values) > 1
            # A rounded mean of a few small whole numbers is often one of them.
            and abs(statistic(values) - value) <= (step if step < 0.5 else 0) + 1e-9 * abs(value)
            and (statistic is not np.mean or np.ptp(values) > 0)
            for value, step, values in _readings(cell, column)
        )


def _readings(cell: str, column: pd.Series) -> Iterator[tuple[float, float, np.ndarray]]:
    """Yield, under either decimal mark, the cell, half its last digit, and the column's numbers."""
    for mark, other in (".,", ",."):
        plain = str.maketrans({mark: ".", other: None, " ": None})
        values = []
        for text in column.tolist():
            with suppress(ValueError):
                values.append(float(text.translate(plain)))
        with suppress(ValueError):
            text = cell.translate(plain)
            array = np.array(values)
            yield (float(text), 0.5 * 0.1 ** len(text.partition(".")[2]), array[np.isfinite(array)])
