"""Recognise a file's format by its content and hand it to the right reader."""

import gzip
import sys
import zlib
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from triqr.tables.decoding import decode
from triqr.tables.delimited import read_delimited
from triqr.tables.table import Table
from triqr.tables.workbook import read_workbook


def read_table(
    source: str,
    *,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read delimited text, xlsx or Parquet from a path, or from standard input if it is "-".

    The options are needed only where the file is ambiguous, and formats that have no use for one
    ignore it. A broken or ambiguous file raises a one-line ValueError with cause and remedy.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be '.' or ',', not {decimal!r}")
    content = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    name = "standard input" if source == "-" else source
    if content.startswith(b"\x1f\x8b"):
        content = _decompress(content, name)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            f"{name} is an old .xls or password-protected workbook; save it as plain .xlsx or CSV"
        )
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, name, sheet, decimal)
    if content.startswith(b"PAR1\x15"):
        return _read_parquet(content, name, decimal)
    return read_delimited(decode(content, name, encoding), name, delimiter, decimal)


def _decompress(content: bytes, source: str) -> bytes:
    try:
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{source} is a damaged or truncated gzip file; copy it again") from error


def _read_parquet(content: bytes, source: str, decimal: str | None) -> Table:
    try:
        stored = pq.ParquetFile(pa.BufferReader(content)).read()
    except (OSError, pa.ArrowException) as error:
        raise ValueError(
            f"{source} is a damaged or truncated Parquet file; export it again"
        ) from error
    cells = stored.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)
    cells.index = pd.RangeIndex(1, len(cells) + 1, name="row")
    return Table(cells, source, decimal=decimal)
