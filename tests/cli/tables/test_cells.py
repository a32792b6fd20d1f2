"""Dates, codes for missing values, limits of detection and levels."""

import datetime

import numpy as np
import pandas as pd
import pytest

DATES = {
    "05-Jan-21": "2021-01-05",
    "05JAN99": "1999-01-05",
    "2019-01": "2019-01-01",
    "03/2019": "2019-03-01",
    "Sept. 2019": "2019-09-01",
    "2019Q3": "2019-07-01",
    "2021-W02": "2021-01-11",
    "05-Jan-2021 08:15:00": "2021-01-05 08:15",
    "05OCT2021:08:15:00": "2021-10-05 08:15",
    "1/15/2021 1:30 PM": "2021-01-15 13:30",
    "1/15/2021 12:05:01 am": "2021-01-15 00:05:01",
    "15.01.2021 13:30": "2021-01-15 13:30",
    "2021-01-05 08:15:00.25 UTC": "2021-01-05 08:15:00.25",
    "Tue, 5 Jan 2021 08:15:00 -0530": "2021-01-05 13:45",
    "Tue Jan  5 08:15:00 2021": "2021-01-05 08:15",
    "August 1st, 2021 at 3pm": "2021-08-01 15:00",
    "2021-01-05 24:00": "2021-01-06",
}


@pytest.mark.parametrize("cell", DATES)
def test_dates(column, cell):
    assert column([cell, "NA"]).tolist() == [pd.Timestamp(DATES[cell]), pd.NaT]


def test_times(column, read, workbook):
    hours = column(["06:00", "1:30 PM", "12:00 AM", "25:15:00"]) / pd.Timedelta(hours=1)
    assert hours.tolist() == [6, 13.5, 0, 25.25]
    rows = [["t", "y"], [datetime.time(6), 1], [datetime.timedelta(hours=30), 2]]
    assert (read(workbook(data=rows)).select(["t"]).t / pd.Timedelta(hours=1)).tolist() == [6, 30]


@pytest.mark.parametrize(
    ("cell", "form", "date"),
    [
        ("05.03.2021", "%d.%m.%Y", "2021-03-05"),
        ("3/5/21", "%m/%d/%y", "2021-03-05"),
        ("Mar-21", "%b-%y", "2021-03-01"),
        ("2021-03-05 10:00 EST", "%Y-%m-%d %H:%M EST", "2021-03-05 10:00"),
    ],
)
def test_doubtful_dates_need_a_format(column, cell, form, date):
    with pytest.raises(ValueError, match="--date-format"):
        column([cell])
    assert column([cell], date_format=form).tolist() == [pd.Timestamp(date)]


def test_a_disputed_century(column):
    with pytest.warns(UserWarning, match="1900s"):
        assert column(["05-Jan-50"])[0].year == 1950


@pytest.mark.parametrize(
    "cells",
    [
        ["Jan", "May"],
        ["2010-11", "2011-12", "2012-13"],
        ["Market 2019", "Marker 12"],
        ["1a", "1b", "2a", "1g"],
        ["ND", "SD", "ND"],
        ["control", "control", "control", "1", "2"],
    ],
)
def test_labels_stay_labels(column, cells):
    assert column(cells).tolist() == cells


def test_months_in_a_factor_stay_as_written(column):
    assert column(["Jan 2019", "Feb 2019"], factors=["y"]).tolist() == ["Jan 2019", "Feb 2019"]


@pytest.mark.parametrize("cell", ["ND", "n.d.", "<LOD", "<0.5", "< 0.5 mg/L", "BDL", "\u22641"])
def test_limits_of_detection(column, cell):
    with pytest.raises(ValueError, match=r"line 2, column 'y': .*limit.*--missing") as caught:
        column([cell, cell, cell, "3"])
    assert "C(" not in str(caught.value)
    assert column([cell, cell, cell, "3"], missing=[cell]).dropna().tolist() == [3]


@pytest.mark.parametrize("cell", ["7 m", "7m", "12 mg/L", "21 °C", "1.5 furlongs", "absent"])
def test_words_among_few_numbers(column, cell):
    with pytest.raises(ValueError, match=f"line 2, column 'y': '{cell}' is not a number"):
        column([cell, cell, cell, "3.5", "1.5"])


@pytest.mark.parametrize(
    "code", ["-9999", "-99.99", "-999.25", "9999", "-32768", "1e20", "-3.4e38"]
)
def test_codes_for_missing_values(column, read, code):
    cells = ["1.5", code, "-2", "7"]
    with pytest.warns(UserWarning, match=r"line 3, column 'y': .*--missing"):
        column(cells)
    assert column(cells, missing=[""]).count() == 4
    assert column(cells, missing=[f"{float(code):.12e}"]).dropna().tolist() == [1.5, -2, 7]
    single = pd.DataFrame({"y": np.array(cells, np.float32)}).to_parquet()
    assert read(single, missing=[code]).select(["y"]).y.count() == 3


@pytest.mark.parametrize("cells", [[120, 999, 640], [3, 99, 10], [-99, -150, 20], [1e31, 1e29]])
def test_ordinary_numbers_are_no_codes(column, cells):
    assert column(cells).tolist() == cells


def test_spellings_of_a_level(column, read):
    assert column(["Orl\u00e9ans", "Orle\u0301ans"]).nunique() == 1
    with pytest.warns(UserWarning, match="line 4, column 'y': 'north' and 'North'"):
        column(["North", "South", "north"])
    with pytest.warns(UserWarning, match="'north' and 'North'"):
        read(pd.DataFrame({"g": pd.Categorical(["North", "north"])}).to_parquet()).select(["g"])
