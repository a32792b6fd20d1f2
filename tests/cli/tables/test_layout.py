"""Headers, units, comments and summaries."""

import pandas as pd
import pytest

from triqr.cli.tables import read_table

CLEAN = {"x": [1, 2, 4], "y": [10, 30, 20]}
BODY = "1,10\n2,30\n4,20\n"
NAMED = "id,x,y\na,1,10\nb,2,30\nc,4,20\n"
SPACED = BODY.replace(",", "  ")


def columns(table):
    return table.select(["x", "y"]).to_dict("list")


@pytest.mark.parametrize(
    "text",
    [
        "x,y\nm,mg/L\n" + BODY,
        "x,y\n(furlongs),[-]\n" + BODY,
        "Title\nx,y\n°C,µS/cm\nAvg,Avg\n" + BODY,
        "id,x,y\n,m,%\n" + NAMED[7:],
        "# USGS\n#\n" * 150 + ("id,x,y\n5s,14n,14n\n" + NAMED[7:]).replace(",", "\t"),
        "# Mauna Loa record\n# x,y\n# see the notes\n" + BODY,
        "# NOAA data\n#\n#   x   y\n# ------\n# Contact: us\n" + SPACED,
        "#x  y\n#m  m/s\n" + SPACED,
        "# one two three\n" * 300 + "# data_fields: x y\n" + SPACED,
        '# The "survey, "of 2020\nx,y\n' + BODY,
        "id,x,y\n,-,-\n" + NAMED[7:],
        "# x and y\nx,y\n" + BODY,
        "x,y\n1,10\n#3,900\n2,30\n4,20\n",
        NAMED + "# checked, twice, today\n",
        "id,x,y\n#1,1,10\n#2,2,30\n#3,4,20\n",
        NAMED.replace("b,", '"#b",'),
        NAMED.replace("c,", "SD,"),
        NAMED.replace("c,", ","),
        '"x","y"\n"1",1,10\n"2",2,30\n"3",4,20\n',
    ],
    ids=lambda text: text[-40:],
)
@pytest.mark.parametrize("wanted", [(), ("x", "y")])
def test_layouts_give_the_clean_result(read, text, wanted):
    assert columns(read(text, wanted=wanted)) == CLEAN


def test_units_in_a_sheet(read, workbook):
    assert (
        columns(read(workbook(data=[["x", "y"], ["m", "kg"], [1, 10], [2, 30], [4, 20]]))) == CLEAN
    )


def test_unknown_units_are_named(read):
    text = "x,y\nfurlongs,bushels\n" + BODY
    with pytest.raises(ValueError, match=r"'furlongs'.*--skip-rows 2"):
        columns(read(text, wanted=["x"]))
    assert columns(read(text, skip_rows=[range(2, 3)])) == CLEAN


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_header_one_name_short(read, quote):
    rows = ["x,y", "1,10,0.1", "2,30,0.2", "4,20,0.1"]
    text = "\n".join(",".join(quote + cell + quote for cell in row.split(",")) for row in rows)
    with pytest.warns(UserWarning, match=r"2 names for 3 columns.*--columns"):
        read(text)
    assert columns(read(text, columns=["x", "y", "e"])) == CLEAN


def test_a_commented_row_among_ids(read):
    text = NAMED.replace("b,", "#z,3,900\nb,")
    with pytest.warns(UserWarning, match=r"line 3.*left out.*--keep-rows 3"):
        assert columns(read(text)) == CLEAN
    assert columns(read(text, keep_rows=[range(3, 4)]))["y"] == [10, 900, 30, 20]


@pytest.mark.parametrize(
    "tail",
    [
        ",7,60",
        ",,60",
        ",2.33,20",
        "Mean,2,2\nSD,1,1",
        "SD,1.53,10",
        "Min,1,10\nMax,4,30",
        "Total,7,60\nSource: survey,,",
        "All sites,7,60",
        "Summe,7,60",
    ],
)
def test_summaries_are_refused(read, tail):
    with pytest.raises(ValueError, match=r"line 5: .* summary .*--skip-rows 5"):
        read(NAMED + tail)
    assert columns(read(NAMED + tail, skip_rows=[range(5, 7)])) == CLEAN
    assert len(read(NAMED + tail, keep_rows=[range(5, 7)])) > 3


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("id,x,y\nTotal,7,60\n" + NAMED[7:], "2"),
        (NAMED + "Subtotal,7,60\nd,1,1\ne,2,2\nSubtotal,3,3\nTotal,10,63\n", "5,8-9"),
        (NAMED.replace("b,", ",") + ",7,60\n", "5"),
        ("x,id,y\n1,a,10\n2,b,30\n4,c,20\n7,,60\n", "5"),
    ],
)
def test_totals_in_other_places(read, text, rows):
    with pytest.raises(ValueError, match=f"--skip-rows {rows} "):
        read(text)


def test_a_sheet_of_notes_is_passed_over(read, workbook):
    content = workbook(notes=[["Read me"]], data=[["X", "Y"], [1, 10], [2, 30], [4, 20]])
    assert columns(read(content, wanted=["x", "y"])) == CLEAN


def test_a_sum_under_any_label(read):
    with pytest.raises(ValueError, match="line 6: 'Peru' looks like a summary"):
        read(NAMED + "d,3,5\nPeru,10,65\n")


@pytest.mark.parametrize("mark", [" ", ",", "\t"])
def test_files_without_a_header(tmp_path, read, mark):
    text = "1 10 0.5\n2 30 0.7\n4 20 0.1\n".replace(" ", mark)
    (tmp_path / "points.XYZ").write_text("# a survey\n" + text)
    assert columns(read_table(str(tmp_path / "points.XYZ"))) == CLEAN
    with pytest.raises(ValueError, match=r"3 column.*--columns"):
        read(text)
    assert columns(read(text, columns=["x", "y", "depth"])) == CLEAN


def test_a_folder_of_parquet_files(tmp_path):
    frame = pd.DataFrame(CLEAN | {"site": list("aab")})
    frame.to_parquet(tmp_path, partition_cols=["site"])
    (tmp_path / "_SUCCESS").touch()
    assert read_table(str(tmp_path)).select(frame).to_dict("list") == frame.to_dict("list")
    frame.rename(columns={"y": "z"}).to_parquet(tmp_path / "other.parquet")
    with pytest.raises(ValueError, match="not parts of one table"):
        read_table(str(tmp_path))


@pytest.mark.parametrize("name", [None, "row"])
def test_an_index_is_no_variable(read, name):
    table = read(pd.DataFrame(CLEAN, pd.Index([7, 3, 9], name=name)).to_parquet())
    assert (table.variables, len(table.names)) == (["x", "y"], 3)
