"""Recognise a file's format by its content and hand it to the right reader."""

import gzip
import io
import sys
import zlib
from pathlib import Path
from typing import Any

from triqr.tables import limits
from triqr.tables.decoding import decode
from triqr.tables.delimited import read_delimited
from triqr.tables.hints import Hints
from triqr.tables.parquet import MAGIC, read_folder, read_parquet
from triqr.tables.table import Table
from triqr.tables.workbook import read_workbook


def read_table(source: str, **options: Any) -> Table:
    """Read delimited text, xlsx or Parquet from a path, or from standard input if it is "-".

    The options, those of `Hints`, are needed only where the file is ambiguous, and formats that
    have no use for one ignore it. A broken or ambiguous file raises a one-line ValueError with
    cause and remedy, and one that is too large a MemoryError.
    """
    hints, name = Hints(**options), "standard input" if source == "-" else source
    try:
        if source == "-":
            return _read(limits.read_all(sys.stdin.buffer, name), name, hints)
        if Path(source).is_dir():
            return read_folder(source, hints)
        limits.require_bytes(Path(source).stat().st_size, name)
        with open(source, "rb") as file:
            return _read(limits.read_all(file, name), name, hints)
    except MemoryError as error:
        raise limits.explained(error, name) from None


def _read(content: bytes, source: str, hints: Hints) -> Table:
    if content.startswith(b"\x1f\x8b"):
        content = _decompress(content, source)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            f"{source} is an old .xls or password-protected workbook; save it as plain .xlsx or CSV"
        )
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, source, hints)
    if content.startswith(MAGIC):
        return read_parquet(content, source, hints)
    limits.require_content(len(content), source)
    return read_delimited(decode(content, source, hints.encoding), source, hints)


def _decompress(content: bytes, source: str) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            return limits.read_all(file, source, limits.require_content)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{source} is a damaged or truncated gzip file; copy it again") from error
