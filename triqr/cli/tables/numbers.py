"""Read numbers written with either decimal mark, and with or without thousands separators."""

from collections.abc import Iterable

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

TEXT = pd.StringDtype("pyarrow")

_SIGN = "[-+\u2212]?"
_SPACERS = " '\u2019\u00a0\u202f\u2009"
_OTHER_MARK = {".": ",", ",": "."}

PLAIN = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))"
# One separator before three digits: it could mark either decimals or thousands.
AMBIGUOUS = rf"{_SIGN}[1-9][0-9]{{0,2}}[.,][0-9]{{3}}"


def as_text(column: pd.Series) -> pd.Series:
    """Return any column as text, with "" for what is missing."""
    if column.dtype not in (TEXT, pd.ArrowDtype(pa.string()), pd.ArrowDtype(pa.large_string())):
        is_nested = (
            isinstance(column.dtype, pd.ArrowDtype) and column.dtype.pyarrow_dtype.num_fields
        )
        cells = pa.array(column).to_pylist() if is_nested else column.to_numpy(object)
        column = pd.Series(cells, column.index, object, column.name).map(str, na_action="ignore")
    return column.astype(TEXT).fillna("")


def matches(cells: pd.Series, pattern: str) -> pd.Series:
    """Tell which cells match the whole of a regular expression."""
    is_match = pc.match_substring_regex(pa.array(cells), f"^(?:{pattern})$")
    return pd.Series(is_match.to_numpy(zero_copy_only=False), index=cells.index, dtype=bool)


def are_plain(cells: pd.Series) -> bool:
    """Tell whether the cells are numbers as a program writes them, and leave no doubt."""
    return bool(matches(cells, PLAIN).all() and not matches(cells, AMBIGUOUS).any())


def is_number(cells: pd.Series, mark: str) -> pd.Series:
    """Tell which cells are numbers if `mark` is the decimal mark."""
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{_OTHER_MARK[mark]}{_SPACERS}][0-9]{{3}})+"
    digits = rf"(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return matches(cells, rf"{_SIGN}(?:(?:{digits})(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))")


def are_quantities(cells: pd.Series, mark: str) -> bool:
    """Tell whether the cells lose nothing as numbers, unlike the id 1E5 or the version 1.10."""
    grouped = r"|[1-9][0-9]{0,2}(?:[.][0-9]{3})+" if mark == "," else ""
    plain = rf"-?(?:(?:[0-9]+{grouped})(?:[{mark}][0-9]+)?(?:[eE][-+][0-9]{{2,3}})?|[iI]nf)"
    if not matches(cells, plain).all():
        return False
    distinct = pd.Series(cells.unique())
    # A padded fraction is a matter of format only if all have as many digits.
    padded = matches(distinct, f"[^eE]*[{mark}][0-9]+0")
    digits = distinct.str.replace(f"^[^{mark}]*", "", regex=True).str.len()
    return not padded.any() or digits.nunique() == 1


def evident_mark(columns: Iterable[pd.Series]) -> str | None:
    """Return the decimal mark of most of the cells that only one mark makes a number."""
    votes = sum(int(is_number(c, ".").sum() - is_number(c, ",").sum()) for c in columns)
    return None if votes == 0 else "." if votes > 0 else ","


def doubtful(cells: pd.Series, mark: str | None) -> pd.Series:
    """Tell which cells are like `1,234` with nothing to show what the separator means.

    It is taken for thousands only if another cell shows it in that role, as `1,234.5` does.
    """
    ambiguous = matches(cells, AMBIGUOUS)
    if mark is None or not ambiguous.any():
        return ambiguous
    separated = cells.str.contains(_OTHER_MARK[mark], regex=False) & is_number(cells, mark)
    return ambiguous & separated & (not (separated & ~ambiguous).any())


def respell(cells: pd.Series, mark: str) -> pd.Series:
    """Rewrite numbers with a decimal point and no thousands separators."""
    ungrouped = cells.str.replace(f"[{_OTHER_MARK[mark]}{_SPACERS}]", "", regex=True)
    return ungrouped.str.replace(",", ".").str.replace("\u2212", "-")


def parse(cells: pd.Series) -> pd.Series:
    """Convert plain numbers to int64 where all fit, else to the nearest float64."""
    integers = matches(cells, "[-+]?[0-9]{1,18}").all()
    text = pa.array(cells.str.lstrip("+"))
    values = text.cast(pa.int64() if integers else pa.float64())
    return pd.Series(values.to_numpy(zero_copy_only=False), index=cells.index)
