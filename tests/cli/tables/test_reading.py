import gzip
import io

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from triqr.cli.tables import read_table

CLEAN = pd.DataFrame(
    {
        "site": pd.Series(["Zürich", "Le Mans", "Köln", "Zürich"], dtype=object),
        "x": [1, 2, 3, 4],
        "y": [0.5, -1.25, np.nan, 1234.5],
    }
)
CSV = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CSV.split("\n", 1)
SEMICOLONS = CSV.replace(",", ";").replace(".", ",")
SPACES = 'site x y\nZürich 1 0.5\n"Le Mans" 2 -1.25\nKöln 3 NA\nZürich 4 1234.5\n'
ROWS = [list(CLEAN), *CLEAN.astype(object).where(CLEAN.notna(), None).to_numpy().tolist()]

SAVED = {
    "clean": CSV,
    "tabs": CSV.replace(",", "\t"),
    "pipes": CSV.replace(",", "|"),
    "semicolons": SEMICOLONS,
    "declared delimiter": "sep=:\n" + CSV.replace(",", ":"),
    "spaces": SPACES.replace(" 1", " \t 1"),
    "spaces and decimal commas": SPACES.replace(".", ","),
    "spaces under a title": "My three words\n" + SPACES,
    "numpy header": "# " + SPACES,
    "write.table": CLEAN.rename(index=str).to_csv(
        sep=" ", na_rep="NA", quoting=2, index_label=False
    ),
    "write.csv": CLEAN.to_csv(na_rep="NA", quoting=2),
    "gzip": gzip.compress(CSV.encode()),
    "parquet": CLEAN.to_parquet(),
    "CR": CSV.replace("\n", "\r"),
    "CRLF": CSV.replace("\n", "\r\n"),
    "title": "Survey of sites\n\n" + CSV,
    "padded title": "Survey,,\nYear,2020,\n,,\n" + CSV,
    "title with commas": "Sites, rivers, lakes\n" + SEMICOLONS,
    "comments": "# one, two, three\n" + CSV + "# the end\n",
    "empty rows": "\n" + CSV.replace("\n", "\n,,\n \n"),
    "empty columns": CSV.replace("\n", ",,\n"),
    "delimiter after data": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "delimiter after header": HEADER + ",\n" + BODY,
    "padding": CSV.replace(",", " , ").replace("Köln", '"Köln"'),
    "letter case": HEADER.upper() + "\n" + BODY,
    "thousands": SEMICOLONS.replace("1234", "1.234"),
    **{name: CSV.replace("3,\n", f"3,{name}\n") for name in ["NA", "n/a", "#N/A", ".", "None"]},
    **{name: CSV.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]},
    **{name: CSV.encode(name) for name in ["utf-32", "cp1252"]},
}

BROKEN = {
    "is empty": "\n \n",
    "no header": "1,2\n3,4\n",
    "no data": "x,y\n",
    "line 3: found 3 field": "x,y\n1,2\n3,4,5\n6,7\n",
    "line 4: found 1 field": "x,y\n1,2\n3,4\n5",
    "line 2: found 4 field": "x,y\n1,5,2,5\n3,5,4,5\n",
    "line 3: a quoted cell": 'x,y\n1,a\n2,"b\n3,c\n',
    "line 4: 'Total' looks like a summary": "g,y\na,1\nb,2\nTotal,3\n",
    "line 3: the text is not utf-8": "g,y\nKöln,1\n".encode() + b"\xe9,2\n",
    "--encoding": "город,y\nМосква,1\n".encode("cp1251"),  # noqa: RUF001
    r"old \.xls": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "truncated gzip": SAVED["gzip"][:-10],
    "truncated Parquet": SAVED["parquet"][:-10],
    "truncated zip": b"PK\x03\x04 and no more",
    "not text": bytes(range(256)),
    "JSON": '[{"x": 1, "y": 2}]',
}


def assert_clean(table):
    assert_frame_equal(table.select(CLEAN), CLEAN, check_exact=True)


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_give_the_clean_result(read, form):
    assert_clean(read(SAVED[form]))


@pytest.mark.parametrize("cause", BROKEN)
def test_broken_files_get_one_line(read, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        read(BROKEN[cause])
    assert "\n" not in str(caught.value)


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(SAVED["utf-16"])))
    assert_clean(read_table("-"))


def test_options(read):
    assert_clean(read(CSV.replace(",", "~").encode("cp850"), delimiter="~", encoding="cp850"))
    for option in ["delimiter", "decimal", "encoding"]:
        with pytest.raises(ValueError, match=f"--{option}"):
            read(CSV, **{option: "nonsense"})


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("y\n1,5\n2,5\n", ["y"]),
        ("body mass\n1.5\n2.5\n", ["body mass"]),
        ('"y"\n"1" 1.5\n"2" 2.5\n', ["", "y"]),
        ("tags,y\na;b,1\nc;d,2\n", ["tags", "y"]),
        ("country,2019,2020\nPeru,1,2\nChad,3,4\n", ["country", "2019", "2020"]),
        ("a,b\nred,big\nblue,small\n", ["a", "b"]),
        ("g,y\na,oops\na,1\nb,2\nb,3\n", ["g", "y"]),
    ],
)
def test_header_is_found(read, text, names):
    assert read(text).names == names


def test_floats_round_trip_in_a_long_file(read):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.normal(size=25_000) * 10.0 ** rng.integers(-300, 300, 25_000)})
    assert_frame_equal(read(frame.to_csv()).select(["y"]), frame, check_exact=True)


def test_sheet_with_title_and_margins(read, workbook):
    rows = [["Survey"], [], *([None, *row] for row in ROWS)]
    assert_clean(read(workbook(data=rows)))


def test_several_sheets_need_a_choice(read, workbook):
    content = workbook(notes=[["Read me"]], data=ROWS)
    assert_clean(read(content, sheet="Data"))
    for sheet in [None, "absent"]:
        with pytest.raises(ValueError, match=r"--sheet .*'notes' or 'data'"):
            read(content, sheet=sheet)
