"""Unpack compressed files, and name the binary formats that are not read."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from functools import partial
from typing import IO, Any

from triqr.cli.tables import limits

_OPENERS: dict[bytes, tuple[str, Any]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh\d(1AY&SY|\x17rE8P)": ("bz2", bz2.open),
    rb"\xfd7zXZ\0": ("xz", lzma.open),
}
_MOST_LAYERS = 3  # An archive can hold itself.
_NO_TABLE = r"(?i)(.*/)?(\.|__MACOSX/).*|.*(/|\.(pdf|md|html?|xml))"
_NOTE = r"(?i)(.*/)?(read.?me|licen[cs]e|citation).*"  # No table, unless there is no other.
# A binary file is told from text by this many bytes at its start.
_SAMPLE = 4096
# How a file begins, what it is, and what turns it into a table.
_FOREIGN = [
    (rb"\xd0\xcf\x11\xe0", "an old .xls or password-protected workbook", "a spreadsheet program"),
    (rb"PK\x03\x04.{26}mimetype", "an OpenDocument file", "a spreadsheet program"),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", "pandas.read_sas"),
    (rb"\$FL[23]", "an SPSS file", "pandas.read_spss"),
    (rb"RD[XAB]\d\n|X\n\0\0\0", "an R data file", "R's write.csv"),
    (rb"MATLAB \d", "a MATLAB file", "scipy.io.loadmat"),
    (rb"CDF[\x01\x02\x05]|\x89HDF", "a netCDF or HDF5 file", "xarray or h5py"),
    (rb"GRIB", "a GRIB file", "xarray"),
    (rb"SQLite format 3", "an SQLite database", "pandas.read_sql"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which can run code", "pandas, if you trust it"),
    (rb"\x93NUMPY", "a NumPy file", "numpy.load"),
    (rb"ORC|Obj\x01", "an ORC or Avro file", "pyarrow or polars"),
    (rb"[\x03\x83\x30\x31].[\x01-\x0c][\x01-\x1f].{24}", "a dBase file", "geopandas.read_file"),
    (rb"%PDF", "a PDF document", "the program that made it"),
    (rb"II[*+]\0|MM\0[*+]|\x89PNG|\xff\xd8\xff", "a TIFF, PNG or JPEG image", "gdal_translate"),
    (rb".{257}ustar", "a tar archive", "tar -xf"),
    (rb"7z\xbc\xaf|Rar!|\(\xb5/\xfd|\x04\"M\x18", "a 7z, RAR, zstd or LZ4 archive", "an unpacker"),
]


def unpack(content: bytes, source: str) -> bytes:
    """Return what a gzip, bz2 or xz file holds, or a zip of one table. Other content stays."""
    for _ in range(_MOST_LAYERS):
        matching = (pair for start, pair in _OPENERS.items() if re.match(start, content))
        name, opener = next(matching, ("zip", partial(_only_table, source=source)))
        if name == "zip" and not content.startswith(b"PK\x03\x04"):
            break
        try:
            if (file := opener(io.BytesIO(content))) is None:
                break
            content = limits.read_all(file, source, limits.require_content)
        except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.error) as e:
            raise ValueError(
                f"{source} is a damaged, encrypted or truncated {name} file; copy it again, or "
                "unpack it yourself"
            ) from e
    return content


def refuse_foreign(content: bytes, source: str) -> None:
    """Raise if the content is of a known format that is not read."""
    # Text may begin with the same letters, but has no control characters.
    if re.search(rb"[\0-\x08\x11]|^%PDF-|^HEADER RECORD\*", content[:_SAMPLE]):
        for start, name, tool in _FOREIGN:
            if re.match(start, content, re.DOTALL):
                raise ValueError(
                    f"{source} is {name}; get the table out with {tool}, and save it as CSV, "
                    "Parquet or plain .xlsx"
                )


def _only_table(file: IO[bytes], source: str) -> IO[bytes] | None:
    """Open a zip's table, or return None if the zip is itself a document."""
    names = (archive := zipfile.ZipFile(file)).namelist()
    if "mimetype" in names or "[Content_Types].xml" in names:
        return None
    tables = [name for name in names if not re.fullmatch(_NO_TABLE, name)]
    tables = [name for name in tables if not re.fullmatch(_NOTE, name)] or tables
    if len(tables) != 1:
        listed = ", ".join(map(repr, (tables or names)[:5]))
        raise ValueError(f"{source} is a ZIP archive of {listed}; unpack it, and name one table")
    return archive.open(tables[0])
