"""A user's table: its cells as they were saved, and its columns by name."""

import difflib
import re
import shlex
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pyarrow as pa

from triqr._core.warning import warn
from triqr.cli.tables import levels, missing, numbers
from triqr.cli.tables.cells import CellError
from triqr.cli.tables.columns import Column
from triqr.cli.tables.hints import Hints
from triqr.cli.tables.vocabulary import MISSING, MISSING_TEXT

# The key in `DataFrame.attrs` of the positions of columns that hold numbers as text.
NUMERALS = "numerals"
# The key in `DataFrame.attrs` of where the header was found, such as "line 3", or None.
HEADER = "header"
# Leading zeros, or more digits than a spreadsheet keeps: a code rather than a quantity.
_CODE = r"\+[0-9]+|0[0-9].*|[0-9]{16,}"
# What pandas and Dask call an index that has no name.
_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__|Unnamed: 0|")
# The decimal mark is judged from this many rows.
_SAMPLE_ROWS = 1000


class Table:
    """Cells as the file has them. A column is converted and checked only when it is selected.

    `cells` is indexed by line or row in the file. Text files have a `delimiter`, and tell whether
    the cell at a position and line `is_quoted`. `index` names the
    columns that the file says are labels of its rows.
    """

    def __init__(
        self,
        cells: pd.DataFrame,
        source: str,
        hints: Hints,
        *,
        delimiter: str | None = None,
        is_quoted: Callable[[int, int], bool] = lambda position, line: False,
        index: Collection[str] = (),
    ) -> None:
        used = [bool(name) or (_text(column) != "").any() for name, column in cells.items()]
        self._header = cells.attrs.pop(HEADER, None)
        self._cells = cells.loc[:, used]
        self._is_quoted = [
            partial(is_quoted, position) for position, is_used in enumerate(used) if is_used
        ]
        self._source, self._hints, self._delimiter = source, hints, delimiter
        self._usual_mark = cache(self._find_usual_mark)
        self._read_as_numbers: set[int] = set()
        self.names: list[str] = list(self._cells.columns)
        self.variables = [n for n in self.names if n not in index and not _INDEX.fullmatch(n)]
        """The names that ``.`` stands for in a formula."""
        self._missing = list(map(self._scope, hints.missing))
        self.geometry: bytes | None = None
        """GeoParquet's description of its columns of geometries."""

    def __len__(self) -> int:
        return len(self._cells)

    def __contains__(self, name: str) -> bool:
        return bool(self._matching(name))

    def select(
        self,
        names: Iterable[str],
        *,
        factors: Collection[str] = (),
        like: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """Return the columns, named as asked, as numbers, truth values, dates or text.

        A name matches exactly or else whatever its letter case, spaces and underscores. A column
        of mixed content is an error, unless it is among the `factors`: then it is text. A column
        that is also in `like`, the data of a fit, is read as the kind that it has there.
        """
        columns = {
            name: self._convert_like(self._position(name), like[name])
            if like is not None and name in like
            else self._convert(self._position(name), name in factors)
            for name in names
        }
        return pd.DataFrame(columns, index=self._cells.index).reset_index(drop=True)

    def with_columns(self, new: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """Return the original columns followed by the new ones, renamed if a name is taken.

        Cells of a text file stay text, as written, except that those read as numbers get a decimal
        point and lose their thousands separators. If they show that the file has decimal commas,
        so do its other numbers. `write_table` stores numbers as such where it can.
        """
        frame = self._cells.reset_index(drop=True)
        read = (self._column(i).text.head(_SAMPLE_ROWS) for i in self._read_as_numbers)
        mark = self._hints.decimal or numbers.evident_mark(read) or "."
        positions = range(len(self.names) if self._delimiter else 0)
        respelt = {i: self._numerals(i, mark) for i in positions}
        numerals = {i: text for i, text in respelt.items() if text is not None}
        for position, text in numerals.items():
            frame.isetitem(position, text.array)
        for name, values in new.items():
            frame[unused_name(name, frame.columns)] = values
        frame.attrs[NUMERALS] = list(numerals)
        return frame

    def _matching(self, name: str) -> list[int]:
        exact = [i for i, column in enumerate(self.names) if column == name]
        return exact or [
            i for i, column in enumerate(self.names) if name_key(column) == name_key(name)
        ]

    def _position(self, name: str) -> int:
        positions = self._matching(name)
        if len(positions) > 1:
            listed = ", ".join(f"{self.names[i]!r} (column {i + 1})" for i in positions)
            raise ValueError(f"{self._source}: {name!r} could be any of {listed}; rename one")
        if not positions:
            rename = f" (if {self._header} is no header, pass --columns)" * bool(self._header)
            raise ValueError(
                f"{self._source} has no column {name!r}; {self._suggestion(name)}{rename}"
            )
        return positions[0]

    def _suggestion(self, name: str) -> str:
        by_key = {name_key(column): column for column in self.names if column}
        if close := difflib.get_close_matches(name_key(name), by_key):
            return f"did you mean {' or '.join(repr(by_key[key]) for key in close)}?"
        listed = ", ".join(map(repr, self.names[:12]))
        return f"its columns are {listed}{', ...' if len(self.names) > 12 else ''}"

    def _convert(self, position: int, factor: bool) -> pd.Series:
        values = _stored_values(self._cells.iloc[:, position])
        column = cache(lambda: self._column(position))  # Typed numbers are slow to spell.
        codes = missing.spellings(self._missing_in(position))
        if (
            kind := getattr(self._cells.dtypes.iloc[position], "pyarrow_dtype", None)
        ) and kind.num_fields:
            remedy = "give each row a single value, or leave the column out"
            column().reject(column().text != "", "is a whole list or record", remedy)
        if values is None:
            values = column().convert(factor=factor)
        elif values.dtype == "category":
            values = values.mask(column().text.isin(codes)).cat.remove_unused_categories()
            if pd.api.types.infer_dtype(values.cat.categories) == "string":
                values = levels.unify(column(), values)
        if values.dtype.kind not in "iuf":
            return values
        values = values.mask(missing.named(values, codes)) if codes else values
        if not factor:
            self._read_as_numbers.add(position)
        if not factor and "" not in codes and (odd := missing.suspects(values)).any():
            code = repr(float(values[odd].iloc[0])).removesuffix(".0")
            named = shlex.quote(f"{self.names[position]}={code}")
            remedy = f"if it is one, pass --missing {named}; if the file has none, --missing ''"
            column().doubt(odd, "looks like a code for a missing value, but is used", remedy)
        return values

    def _convert_like(self, position: int, fitted: pd.Series) -> pd.Series:
        factor = fitted.dtype == "category"
        kind = (fitted.cat.categories if factor else fitted).dtype.kind
        column = self._column(position)
        if kind == "O":  # These rows may look like numbers.
            known = fitted.cat.categories if factor else fitted.unique()
            return column.words([level for level in known if isinstance(level, str)])
        if kind in "Mm":
            values = _stored_values(self._cells.iloc[:, position])
            values = column.times() if values is None or values.dtype.kind != kind else values
        elif factor and kind in "iuf":
            return self._convert(position, True)  # A new label need not be a number.
        else:
            values = self._convert(position, False)
        kinds = [{"M": "dates", "m": "times"}.get(k, "numbers") for k in (kind, values.dtype.kind)]
        if kinds[0] != kinds[1]:
            problem = f"stands where the model was fitted on {kinds[0]}"
            column.reject(values.notna(), problem, f"give {kinds[0]}, or fit it on {kinds[1]}")
        return values

    def _column(self, position: int) -> Column:
        text = _text(self._cells.iloc[:, position])
        hints = replace(self._hints, missing=self._missing_in(position))
        return Column(text, self._source, hints, self._usual_mark, self._is_quoted[position])

    def _missing_in(self, position: int) -> list[str]:
        return [code for columns, code in self._missing if columns is None or position in columns]

    def _scope(self, given: str) -> tuple[list[int] | None, str]:
        """Return the columns that a code of --missing is for, or None for all, and the code."""
        for at in (k for k, character in enumerate(given) if character == "=" and k):
            if columns := self._matching(given[:at]):
                return columns, given[at + 1 :]
        if re.match(r".*[^\W\d].*=", given) and not any(
            (_text(column) == given).any() for _, column in self._cells.items()
        ):
            name = given.rpartition("=")[0]
            warn(
                f"--missing {given}: {self._source} has no column {name!r}; "
                f"{self._suggestion(name)}"
            )
        return None, given

    def _find_usual_mark(self) -> str | None:
        """Return the file's decimal mark. Semicolons suggest a comma, but do not prove it."""
        sample = [_text(column) for _, column in self._cells.head(_SAMPLE_ROWS).items()]
        return numbers.evident_mark(sample) or (None if self._delimiter == ";" else ".")

    def _numerals(self, position: int, mark: str) -> pd.Series | None:
        """Return the column with its numbers spelled plainly, or None if it holds anything else."""
        column = self._column(position)
        if position in self._read_as_numbers:
            cells = column.text[~column.text.str.lower().isin(MISSING)]
            present = column.present()
        else:
            cells = present = column.text[~column.text.isin(MISSING_TEXT)]
            if not numbers.are_quantities(cells, mark):
                return None
        if len(present) == len(cells) > 0 and not numbers.matches(cells, _CODE).any():
            with suppress(CellError):
                return column.numerals(cells).reindex(column.text.index).fillna(column.text)
        return None


def unused_name(name: str, taken: Iterable[str]) -> str:
    """Return `name`, with a numbered suffix if it would match one that is taken."""
    keys = {name_key(other) for other in taken}
    candidates = [name, *(f"{name}_{number}" for number in range(2, len(keys) + 2))]
    return next(candidate for candidate in candidates if name_key(candidate) not in keys)


def name_key(name: str) -> str:
    """Return what the spellings of one column's name have in common."""
    plain = unicodedata.normalize("NFKC", levels.unguarded(name)).strip().casefold()
    return re.sub(r"[\s_]+", "_", plain).rstrip("_")


def _text(column: pd.Series) -> pd.Series:
    return numbers.as_text(column).str.strip()


def _stored_values(column: pd.Series) -> pd.Series | None:
    """Return a column that the file itself types, or None if its text has to be interpreted."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        kind = pd.api.types.infer_dtype(column)
        numeric = kind in ("integer", "floating", "mixed-integer-float")
        return pd.to_numeric(column) if numeric else None
    array = pa.array(column)
    if pa.types.is_dictionary(array.type):
        values = array.to_pandas().cat.remove_unused_categories()
    elif pa.types.is_timestamp(array.type):
        values = array.cast(pa.timestamp(array.type.unit)).to_pandas()
    elif pa.types.is_duration(array.type):
        values = array.to_pandas()
    elif pa.types.is_floating(array.type):
        values = array.to_pandas().astype(np.float64)
    elif pa.types.is_signed_integer(array.type):
        values = array.cast(pa.int64()).to_pandas()
    else:
        return None
    return values.set_axis(column.index)
