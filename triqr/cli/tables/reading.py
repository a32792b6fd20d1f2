"""Recognise a file's format by its content and hand it to the right reader."""

import re
import sys
from pathlib import Path
from typing import Any

from triqr.cli.tables import limits, packing, typed
from triqr.cli.tables.decoding import decode
from triqr.cli.tables.delimited import read_delimited
from triqr.cli.tables.hints import Hints
from triqr.cli.tables.table import Table
from triqr.cli.tables.workbook import read_workbook

_READERS = {
    rb"PK\x03\x04": read_workbook,
    rb"PAR1\x15": typed.read_parquet,
    rb"ARROW1\0|FEA1\0": typed.read_feather,
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0": typed.read_stata,
}


def read_table(source: str, **options: Any) -> Table:
    """Read text, xlsx, Parquet, Feather or Stata from a path, or from standard input for "-".

    The options, those of `Hints`, are needed only where the file is ambiguous, and formats that
    have no use for one ignore it. A broken or ambiguous file raises a one-line ValueError with
    cause and remedy, and one that is too large a MemoryError.
    """
    hints, name = Hints(**options), "standard input" if source == "-" else source
    try:
        if source == "-":
            return _read(limits.read_all(sys.stdin.buffer, name), name, hints)
        if Path(source).is_dir():
            return typed.read_folder(source, hints)
        limits.require_bytes(Path(source).stat().st_size, name)
        with open(source, "rb") as file:
            return _read(limits.read_all(file, name), name, hints)
    except MemoryError as error:
        raise limits.explained(error, name) from None


def _read(content: bytes, source: str, hints: Hints) -> Table:
    content = packing.unpack(content, source)
    packing.refuse_foreign(content, source)
    for start, reader in _READERS.items():
        if re.match(start, content):
            return reader(content, source, hints)
    limits.require_content(len(content), source)
    return read_delimited(decode(content, source, hints.encoding), source, hints)
