"""Files that are too large, or damaged at random. TRIQR_FUZZ multiplies the number of cases."""

import gzip
import io
import os
import random
import tracemalloc
import warnings
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest

from triqr.cli.tables import write_table
from triqr.cli.tables.cells import CellError

FRAME = pd.DataFrame(
    {"g": list("abca"), "day": [f"1{k}-Jan-21 06:00" for k in range(4)], "y": [0.5, 2, -3, 4]}
)
PIECES = [*'",;\t\n\r #-:.\x00e', "Total", "NA", "9" * 30, "1e999", " PM", "+99", "é", "\n,,", "m"]


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_empty_cells_far_away_cost_nothing(read):
    book = openpyxl.Workbook()
    for row in [["y"], [1], [2]]:
        book.active.append(row)
    for place in ("XFD500", "XFD1048576"):
        book.active[place].number_format = "0.00"
    content = saved(book)
    tracemalloc.start()
    try:
        table = read(content)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert table.select(["y"]).y.tolist() == [1, 2]


def test_scattered_cells(read):
    book = openpyxl.Workbook()
    for k in range(1, 1100):
        book.active.cell(k, k, k)
    with pytest.raises(ValueError, match="1,099 values scattered"):
        read(saved(book))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, "parquet"])
def test_too_large_for_memory(read, monkeypatch, pack):
    monkeypatch.setattr("triqr._core.memory.fits", lambda size: size < 1e6)
    zeros = pd.DataFrame({"y": np.zeros(100_000, int)})
    with pytest.raises(MemoryError, match=r"Reading .*data needs about .* fewer rows"):
        read(zeros.to_parquet() if pack == "parquet" else pack(b"y\n" + b"0\n" * 100_000))


def damaged(content, rng):
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(content) + 1)
        piece = rng.choice(
            [rng.choice(PIECES).encode(), rng.choice(PIECES).encode(), b"", rng.randbytes(1)]
        )
        content = content[:at] + piece + content[at + rng.choice([0, len(piece), 3]) :]
    return content


def damaged_within(content, rng):
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, damaged(old.read(name), rng) if "sheet1" in name else old.read(name))
    return file.getvalue()


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".parquet"])
def test_damage_gives_a_table_or_a_message(read, tmp_path, suffix):
    write_table(FRAME, str(path := tmp_path / f"clean{suffix}"))
    content = path.read_bytes()
    for seed in range(16 * int(os.environ.get("TRIQR_FUZZ", 1))):
        damage = damaged_within if suffix == ".xlsx" and seed % 4 else damaged
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            try:
                table = read(damage(content, random.Random(seed)))
                for name in table.variables:
                    with suppress(CellError):
                        table.select([name])
                write_table(table.with_columns({}), str(tmp_path / "out.csv"))
            except (ValueError, MemoryError) as error:
                assert str(tmp_path) in str(error), seed
