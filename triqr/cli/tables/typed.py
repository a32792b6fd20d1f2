"""Read the formats whose columns have types: Parquet, Feather and Stata."""

import io
import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import feather

from triqr.cli.tables import limits
from triqr.cli.tables.hints import Hints
from triqr.cli.tables.table import Table

# In Feather, an LZ4 or zstd frame follows the eight bytes that give its unpacked length.
_FRAME = re.compile(rb'(?s)(?<=(.{6})\0\0)(?:\x04"M\x18|\(\xb5/\xfd)')
_VALUE_BYTES = 8  # A number or the offset of a text, however well the file packs it.


def read_parquet(content: bytes, source: str, hints: Hints) -> Table:
    """Read one file."""
    with _damage_named(source):
        file = pq.ParquetFile(pa.BufferReader(content))
        limits.require_bytes(_size(file.metadata), source)
        return _table(file.read(), source, hints)


def read_feather(content: bytes, source: str, hints: Hints) -> Table:
    """Read a Feather file, which is Arrow's own format."""
    frames = (frame for frame in _FRAME.finditer(content) if frame.start() % 8 == 0)
    limits.require_bytes(sum(int.from_bytes(frame[1], "little") for frame in frames), source)
    with _damage_named(source, "Feather"), warnings.catch_warnings(action="ignore"):
        stored = feather.read_table(pa.BufferReader(content))
        limits.require_bytes(_VALUE_BYTES * stored.num_rows * stored.num_columns, source)
        return _table(stored, source, hints)


def read_stata(content: bytes, source: str, hints: Hints) -> Table:
    """Read a .dta file. Values that have labels become those labels."""
    limits.require_content(len(content), source)
    with _damage_named(source, "Stata"), warnings.catch_warnings(action="ignore"):
        with pd.read_stata(io.BytesIO(content), convert_categoricals=False, iterator=True) as file:
            frame, labels = file.read(), file.value_labels()
            sets = dict(zip(frame, file._lbllist, strict=True))
        # One long text can stand in every row.
        limits.require_bytes(frame.memory_usage(deep=True).sum(), source)
        for name, label_of in ((name, labels[at]) for name, at in sets.items() if at in labels):
            codes = sorted(frame[name].dropna().unique())
            texts = {code: label_of.get(code, f"{code:.15g}") for code in codes}
            levels = pd.CategoricalDtype(list(dict.fromkeys(texts.values())))
            frame[name] = (
                frame[name].map(texts).astype(levels if {*codes} <= {*label_of} else object)
            )
        return _table(pa.Table.from_pandas(frame, preserve_index=False), source, hints)


def read_folder(source: str, hints: Hints) -> Table:
    """Read the parts of one table. A subfolder named like ``site=a`` gives a column."""
    import pyarrow.dataset as ds

    root = Path(source)
    paths = sorted((path for path in root.rglob("*") if _is_part(path, root)), key=_in_order)
    if not paths:
        raise ValueError(f"{source} is a folder without Parquet files; name a file")
    schemas, size = [], 0
    for path in paths:
        with _damage_named(str(path)), pq.ParquetFile(path) as file:
            schemas.append(file.schema_arrow)
            size += _size(file.metadata)
        if differ := set(schemas[0].names) ^ set(schemas[-1].names):
            raise ValueError(
                f"{path} and {paths[0]} differ in the column {min(differ)!r}, so they are not "
                "parts of one table; name one file, or a folder with only the parts"
            )
    limits.require_bytes(size, source)
    names = [path.as_posix() for path in paths]
    options = {"partitioning": "hive", "partition_base_dir": root.as_posix()}
    try:
        partitioned = ds.dataset(names, **options).schema
        schema = pa.unify_schemas([partitioned, *schemas], promote_options="permissive")
    except pa.ArrowException as error:
        raise ValueError(f"the files in {source} differ in type ({error}); name one") from error
    with _damage_named(source):
        return _table(ds.dataset(names, schema, **options).to_table(), source, hints)


def _is_part(path: Path, root: Path) -> bool:
    """Writers keep their notes and unfinished work under names that begin with _ or a dot."""
    if any(part[0] in "._" for part in path.relative_to(root).parts) or not path.is_file():
        return False
    with open(path, "rb") as file:
        return path.suffix.lower() == ".parquet" or file.read(4) == b"PAR1"


def _in_order(path: Path) -> list[int | str]:
    """Put part.2 before part.10."""
    pieces = enumerate(re.split("([0-9]+)", path.as_posix()))
    return [int(piece) if k % 2 else piece for k, piece in pieces]


def _size(metadata: pq.FileMetaData) -> int:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    return sum(max(g.total_byte_size, _VALUE_BYTES * g.num_rows * g.num_columns) for g in groups)


@contextmanager
def _damage_named(source: str, kind: str = "Parquet") -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # The readers pass on whatever their parsers raise.
        raise ValueError(
            f"{source} is a damaged or truncated {kind} file; export it again"
        ) from error


def _table(stored: pa.Table, source: str, hints: Hints) -> Table:
    stored.validate(full=True)
    index = (stored.schema.pandas_metadata or {}).get("index_columns", [])
    plain = stored.cast(pa.schema(f.with_type(_without_views(f.type)) for f in stored.schema))
    cells = plain.to_pandas(types_mapper=pd.ArrowDtype)
    cells.index = pd.RangeIndex(1, len(cells) + 1, name="row")
    if hints.skip_rows:
        cells = cells.loc[[not hints.skips(row) for row in cells.index]]
    table = Table(cells, source, hints, index=[name for name in index if isinstance(name, str)])
    table.geometry = _description_of_geometry(stored)
    return table


def _without_views(kind: pa.DataType) -> pa.DataType:
    """polars stores text as views, which pandas and most of Arrow's functions do not take."""
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, _without_views(kind.value_type), kind.ordered)
    return {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}.get(
        kind, kind
    )


def _description_of_geometry(stored: pa.Table) -> bytes | None:
    """GeoParquet's metadata, unless it has outlived the columns that it describes."""
    description = (stored.schema.metadata or {}).get(b"geo")
    with suppress(ValueError, TypeError, KeyError):  # Damage is reported when the geometry is read.
        if not set(json.loads(description or b"")["columns"]) & set(stored.column_names):
            return None
    return description
