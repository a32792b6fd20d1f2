import datetime
import decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "+2", "\u22123"], [1, 2, -3]),
        (["1e3", ".5", "-Inf", "null"], [1000, 0.5, -np.inf, np.nan]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1 234,5", "1'000"], [1234.5, 1000]),
        (["TRUE", "false"], [True, False]),
        (["TRUE", "NA", "FALSE"], [1, np.nan, 0]),
        (["", "NA"], [np.nan, np.nan]),
    ],
)
def test_values(column, cells, expected):
    assert_array_equal(column(cells).to_numpy(), np.array(expected), strict=True)


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-02-01", "2024-02-13", ""],
        ["2024-02-01T01:00:00+01:00", "2024-02-13 00:00Z", "NA"],
        ["1 Feb 2024", "February 13, 2024", ""],
        ["2024/2/1", "2024/2/13", ""],
        ["01.02.2024", "13.02.2024", ""],
        ["2/1/2024", "2/13/2024", ""],
    ],
)
def test_dates(column, cells):
    expected = np.array(["2024-02-01", "2024-02-13", "NaT"], dtype="datetime64[D]")
    assert_array_equal(column(cells).to_numpy(), expected)


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        (["None", "Mild", "NA", ""], ["None", "Mild"]),
        (["EU", "NA", "AS", ""], ["EU", "NA", "AS"]),
        (["K", "Na", "N/A"], ["K", "Na"]),
        (["a", "b", "3"], ["a", "b", "3"]),
    ],
)
def test_missing_text(column, cells, levels):
    assert column(cells).dropna().tolist() == levels


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "2", "oops"], r"line 4, column 'y': 'oops' is not a number; .*C\(\.\.\.\)"),
        (["<0.1", "<0.1", "3"], r"'<0.1' is not a number \(1 more"),
        (["5%", "6%"], "'5%' is not a number"),
        (["1.5", "2.5", "3,5"], "'3,5' is not a number"),
        (["12", "1,234"], "line 3.*'1,234' may show thousands or decimals.*--decimal"),
        (["1.234", "2.345", "3,5"], "'1.234' may show thousands"),
        (["TRUE", "FALSE", "maybe"], "'maybe' is neither"),
        (["01/02/2024", "03/04/2024"], "day or the month first"),
        (["1/13/24", "1/14/24"], "two-digit year"),
        (["2024-01-01", "2024-01-02", "today"], "'today' is not a date"),
    ],
)
def test_doubtful_cell_is_named_unless_in_a_factor(column, cells, message):
    with pytest.raises(ValueError, match=message):
        column(cells)
    assert column(cells, factors=["y"]).tolist() == cells


def test_decimal_mark_comes_from_the_option_or_the_other_columns(column, read):
    with pytest.raises(ValueError, match="--decimal"):
        column(["1.234"], delimiter=";")
    assert column(["1.234"], delimiter=";", decimal=",").tolist() == [1234]
    assert column(["1,234"], decimal=",").tolist() == [1.234]
    assert read("x;y\n0,5;1,234\n").select(["y"])["y"].tolist() == [1.234]


def test_numeric_factor_stays_numeric_unless_digits_would_be_lost(column):
    assert column(["1", "2"], factors=["y"]).tolist() == [1, 2]
    codes = ["12345678901234567890", "12345678901234567891"]
    assert column(codes, factors=["y"]).tolist() == codes


def test_stray_cells_in_typed_files(read, workbook):
    table = read(workbook(data=[["x", "y", "z"], [1, 1.5, "=A2"], [2, "2.5", "=A3"], [3, "oops"]]))
    with pytest.raises(ValueError, match="row 4, column 'y': 'oops'"):
        table.select(["y"])
    with pytest.raises(ValueError, match="row 2, column 'z': '=A2'"):
        table.select(["z"])
    with pytest.raises(ValueError, match="row 3, column 'y': 'oops'"):
        read(pd.DataFrame({"y": ["1", "2", "oops"]}).to_parquet()).select(["y"])


def test_parquet_types(read):
    day = datetime.date(2024, 2, 1)
    frame = pd.DataFrame(
        {
            "count": pd.array([1, None], dtype="Int8"),
            "flag": [True, None],
            "price": [decimal.Decimal("1.250"), None],
            "day": [day, None],
            "time": pd.to_datetime([day, None], utc=True),
            "size": pd.Categorical(["small", "large"], ["small", "large"]),
        }
    )
    selected = read(frame.to_parquet()).select(frame)
    assert [dtype.kind for dtype in selected.dtypes] == list("fffMMO")
    assert selected.iloc[0].tolist() == [1, 1, 1.25, pd.Timestamp(day), pd.Timestamp(day), "small"]
    assert list(selected["size"].cat.categories) == ["small", "large"]


def test_names(read):
    table = read("Body Mass,ab,AB,d,d\n1,2,3,4,5\n")
    assert len(table) == 1
    assert "body_mass" in table
    assert "mass" not in table
    assert table.select(["body_mass", "AB"]).to_dict("list") == {"body_mass": [1], "AB": [3]}
    for name, message in [("Ab", "rename"), ("d", "rename"), ("bodymas", "mean 'Body Mass'")]:
        with pytest.raises(ValueError, match=message):
            table.select([name])
