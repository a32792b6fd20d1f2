"""Find the row that names the columns, and the rows of units under it."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import chain, takewhile
from statistics import median_low

from triqr.cli.tables.rows import Row, uncommented, usual_width
from triqr.cli.tables.vocabulary import CENSORED, UNIT

_YEAR = re.compile(r"(1[89]|20)\d\d")
# Under a header also brackets, any ratio, single letters, and what data loggers write.
_UNIT = re.compile(
    rf"{UNIT}|[(\[].*[)\]]|(1|10\^?\d+|[^\d\s]+\d?) ?/ ?\D.*|[CFKNAVt$\u20ac\u00a3]|TS|RN|Avg|Smp"
    r"|Tot|UTC|(?i:units?|unitless|counts?|degrees?[_ ]\w+|yyyy\W?mm.*|hh:mm.*)"
)
_USGS_FORMAT = re.compile(r"\d+[sdn]")  # A width and a type.
_SIGN = re.compile(r"^\s*#+\s*")
_CAPTION = re.compile(r"(?i)^(data_)?(columns?|fields|variables|header)\s*:\s*")


def find_header(sample: list[Row], wanted: Collection[str] = ()) -> Row | None:
    """Return the row above the data that best names the columns; on a tie, the lowest.

    A commented row is returned without its sign.
    """
    width, plain = usual_width(sample), uncommented(sample)
    used = len({i for row in plain for i in row.filled if i < width})
    wide = [row for row in sample if 2 * len(row.filled) >= used]
    data = _data_rows(wide, width)
    if not data:
        return next((row for row in wide if not row.is_comment and row.labels), None)
    levels = {label for row in data for label in row.labels}
    asked = {name.casefold() for name in wanted}
    above = [row for row in wide if row.number < data[0].number and _bare(row, width).labels]

    def merit(row: Row) -> tuple[int, ...]:
        bare = _bare(row, width)
        fits = len(bare.cells) >= width - (not row.is_comment) and bare.extent <= width
        labels = bare.labels - levels
        known = len(asked & {text.casefold() for _, text in labels})
        names = len(labels) - row.is_comment
        under_names = any(
            len(_bare(r, width).labels) == used for r in above[: above.index(row)][-1:]
        )
        is_units = under_names and _is_units(bare, data[0].values)
        is_prose = row.is_comment and any(text[-1] in ".:" for _, text in labels)
        # A comment that happens to mention a column does not beat a row of plain names.
        plainly = not row.is_comment and len(labels) == used
        return (
            fits,
            bool(known),
            plainly,
            known,
            not is_units,
            not is_prose,
            names,
            not row.is_comment,
            row.number,
        )

    if _is_year_header(data[0]) and not any(len(row.filled) == used for row in above):
        return data[0]
    best = max(above, key=merit, default=None)
    if best is None or (best.is_comment and not merit(best)[0]):
        return None
    return _bare(best, width) if best.is_comment and not _is_name(best, width) else best


def unit_rows(below: list[Row]) -> list[Row]:
    """Return the rows of units with which the rows under the header begin."""
    data = _data_rows(below, usual_width(below))
    numeric = set().union(*(row.values for row in data))
    plain = (row for row in below if not row.is_comment)
    # A dash means "no unit", unless it is this table's missing value.
    blank = set() if any("-" in row.filled.values() for row in below[1:]) else {"-"}
    return list(
        takewhile(lambda row: _is_units(row, numeric) or set(row.filled.values()) == blank, plain)
    )


def _is_name(row: Row, width: int) -> bool:
    """Tell whether the sign is itself the name of a column, as of one that counts the rows."""
    return row.cells[0].strip() == "#" and len(row.cells) == width


def _bare(row: Row, width: int) -> Row:
    """Return the row without a comment sign, and without a caption such as "Columns:"."""
    if not row.is_comment:
        return row
    first = _CAPTION.sub("", _SIGN.sub("", row.cells[0]))
    return Row(row.number, [first] * (bool(first) or len(row.cells) in (1, width)) + row.cells[1:])


def _is_units(row: Row, numeric: Collection[int]) -> bool:
    """Tell whether the row holds units, and no values, in the `numeric` columns."""
    filled = row.filled
    if len(filled) > 1 and all(map(_USGS_FORMAT.fullmatch, filled.values())):
        return True
    words = [text for i, text in row.labels if i in numeric]
    if any(filled[i] != "1" for i in row.values) or any(re.fullmatch(CENSORED, w) for w in words):
        return False
    units = sum(bool(_UNIT.fullmatch(word)) for word in words)
    return 2 * units >= len(words) > len(row.values)


def _is_year_header(row: Row) -> bool:
    """Tell whether the row is like `country, 2019, 2020`."""
    labels = row.labels
    others = [cell for cell in row.filled.items() if cell not in labels]
    return bool(labels) and len(others) > 1 and all(_YEAR.fullmatch(c) for _, c in others)


def _data_rows(rows: list[Row], width: int) -> list[Row]:
    """Return the full rows that have values, and no words, in the columns that hold values."""
    rows = [row for row in rows if len(row.cells) == width and not row.is_comment]
    usual = median_low([len(row.filled) for row in rows] or [0])
    rows = [row for row in rows if len(row.filled) >= usual]
    values = [row.values for row in rows]
    counts = Counter(chain.from_iterable(values))
    numeric = {i for i, count in counts.items() if 2 * count >= len(rows)}
    return [
        row
        for row, positions in zip(rows, values, strict=True)
        if positions & numeric and not any(i in numeric for i, _ in row.labels)
    ]
