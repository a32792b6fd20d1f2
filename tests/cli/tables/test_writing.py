import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from triqr.cli.tables import check_destination, read_table, write_table

SUFFIXES = [".csv", ".tsv", ".txt", ".xlsx", ".parquet"]
USERS_FILE = "id;code;x;Fit\n007;12345678901234567890;-1,50;a, b\n010;12345678901234567891;NA;ü\n"
FORMULAS = ["=1+1", "+A1", "-A1", "@A1", "\t=A1", "\r=A1"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_round_trip_is_exact(tmp_path, suffix):
    frame = pd.DataFrame({"n": [-1, 2, 3], "y": [0.1 + 0.2, -1e-300, np.nan], "b": True})
    path = str(tmp_path / f"out{suffix}")
    write_table(frame, path)
    assert_frame_equal(read_table(path).select(frame), frame, check_exact=True)


@pytest.fixture
def users_table(read):
    table = read(USERS_FILE)
    table.select(["x"])
    return table


def test_original_cells_stay_as_written(users_table, capsys):
    write_table(users_table.with_columns({"fit": np.array([0.5, -2.0])}), "-")
    assert capsys.readouterr().out.splitlines() == [
        "id,code,x,Fit,fit_2",
        '007,12345678901234567890,-1.50,"a, b",0.5',
        "010,12345678901234567891,NA,ü,-2.0",
    ]


def test_typed_formats_get_numbers_as_numbers_and_codes_as_text(users_table, tmp_path):
    frame = users_table.with_columns({})
    expected = ["007", "12345678901234567890", -1.5, "a, b"]
    write_table(frame, str(tmp_path / "out.parquet"))
    assert pd.read_parquet(tmp_path / "out.parquet").iloc[0].tolist() == expected
    write_table(frame, str(tmp_path / "out.xlsx"))
    assert [c.value for c in openpyxl.load_workbook(tmp_path / "out.xlsx").active[2]] == expected


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_typed_files_are_written_back(read, workbook, tmp_path, suffix):
    day = datetime.datetime(2024, 2, 1)
    rows = [["x", "day", "mixed", "d", "d"], [1, day, 5, 1, 2], [2, None, "five", 3, 4]]
    stored = pd.DataFrame({"x": [1, 2], "day": [day, None], "mixed": ["5", "five"], "l": [[1], []]})
    for content in [workbook(data=rows), stored.to_parquet()]:
        table, path = read(content), str(tmp_path / f"out{suffix}")
        write_table(table.with_columns({"fit": np.zeros(2)}), path)
        before, after = (
            t.select(rows[0][:3], factors=["mixed"]) for t in (table, read_table(path))
        )
        assert before.to_dict("list") == after.to_dict("list")


def test_text_does_not_become_a_formula(tmp_path):
    frame = pd.DataFrame({"=name": [*FORMULAS, "-1.5"]})
    write_table(frame, str(tmp_path / "out.csv"))
    written = pd.read_csv(tmp_path / "out.csv")
    assert written.to_dict("list") == {"'=name": [*("'" + text for text in FORMULAS), "-1.5"]}
    write_table(frame, str(tmp_path / "out.xlsx"))
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]
    assert {cell.data_type for cell in cells} == {"s"}


def test_failed_write_leaves_nothing(tmp_path):
    with pytest.raises(ValueError, match="cannot hold"):
        write_table(pd.DataFrame({"text": ["\a"]}), str(tmp_path / "out.xlsx"))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "cause"), [("out.doc", "format"), ("no/out.csv", "no folder")])
def test_bad_destination(tmp_path, name, cause):
    with pytest.raises(ValueError, match=cause):
        check_destination(str(tmp_path / name))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_unused_columns_are_not_reinterpreted(read, tmp_path, suffix):
    unused = {"tags": ["1,2", "3,4"], "id": ["1E5", "2E3"], "version": ["1.10", "1.1"]}
    unused |= {"plot": ["1 200", "3 100"], "sign": ["-1,2", "5"], "dose": ["none", "5"]}
    table = read(pd.DataFrame({"y": [0.5, 1.5], **unused}).to_csv(index=False))
    table.select(["y"])
    write_table(table.with_columns({}), path := str(tmp_path / f"out{suffix}"))
    like = pd.DataFrame(unused, dtype=object)
    assert read_table(path).select(unused, like=like).to_dict("list") == unused


def test_a_file_with_decimal_commas_gets_points_throughout(read, capsys):
    table = read("y;other\n0,5;1.234,5\n1,5;2.000\n")
    table.select(["y"])
    write_table(table.with_columns({}), "-")
    assert capsys.readouterr().out.split() == ["y,other", "0.5,1234.5", "1.5,2000"]
