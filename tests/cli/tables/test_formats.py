"""Packed and binary formats, and tables with ragged ends."""

import bz2
import gzip
import io
import lzma
import pickle
import sys
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import netcdf_file, savemat

from triqr._core import memory

TEXT = b"x,y\n1,2.5\n3,4.5\n"
FRAME = pd.DataFrame({"x": [1, 3], "y": [2.5, 4.5]})


def written(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred():
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return file.getvalue()


def netcdf(file):
    out = netcdf_file(file, "w")
    out.createDimension("x", 1)
    out.flush()
    out.fp = io.BytesIO()


FORMATS = {
    "bz2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "zip": zipped({"d/": "", "d/a.csv": TEXT, "__MACOSX/d/._a.csv": "\0", "README.txt": "Hello"}),
    "zipped workbook": zipped({"a.xlsx": written(FRAME.to_excel, index=False)}),
    "Feather": written(FRAME.to_feather),
    "Feather, zstd": written(FRAME.to_feather, compression="zstd"),
    **{f"Stata {v}": written(FRAME.to_stata, version=v) for v in (114, 117, 118)},
}


@pytest.mark.parametrize("name", FORMATS)
def test_formats_are_read_and_their_damage_is_named(read, name):
    assert read(FORMATS[name]).select(["x", "y"]).to_dict() == FRAME.to_dict()
    with pytest.raises(ValueError, match="damaged"):
        read(FORMATS[name][: len(FORMATS[name]) // 2])


def test_stata_labels_dates_and_gaps(read):
    frame = pd.DataFrame({"g": [2, 1, 2], "age": [30, 99, 41], "y": [1, np.nan, 2]})
    frame["t"] = pd.to_datetime(["2020-01-05"] * 3)
    labels = {"g": {1: "low", 2: "high"}, "age": {99: "refused"}}
    content = written(frame.to_stata, value_labels=labels, convert_dates={"t": "td"})
    found = read(content, missing=["refused"]).select(["g", "age", "y", "t"])
    assert found.g.cat.categories.tolist() == ["low", "high"]
    assert found.g.tolist() == ["high", "low", "high"]
    assert found[["age", "y"]].sum().tolist() == [71, 3]
    assert found.t.tolist() == frame.t.tolist()


@pytest.mark.parametrize(
    "pack",
    [
        lambda text: bz2.compress(text.encode()),
        lambda text: lzma.compress(text.encode(), preset=0),
        lambda text: zipped({"a.csv": text}),
        lambda text: written(pd.DataFrame({"a": [text]}).to_feather),
        lambda text: written(pd.DataFrame({"a": [text[:20_000]] * 50}).to_stata, version=118),
    ],
)
def test_the_limits_hold(read, monkeypatch, pack):
    content = pack("1\n" * 500_000)
    assert len(content) < 30_000
    monkeypatch.setattr(memory, "fits", lambda size: size < 1e6)
    with pytest.raises(MemoryError, match="Export fewer rows"):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps(FRAME), "pickle"),
        (written(np.save, [1.0]), "NumPy file.*numpy.load"),
        (written(savemat, {"a": 1}), "MATLAB"),
        (written(netcdf), "netCDF"),
        (gzip.compress(b"X\n\0\0\0\3"), "R data file.*write.csv"),
        (tarred(), "tar archive"),
        (zipped({"mimetype": "application/vnd.oasis"}), "OpenDocument"),
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), "'a.csv', 'b.csv'; unpack it"),
        (bytes(range(256)), "unknown binary format"),
    ],
    ids=range(9),
)
def test_other_formats_are_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_text_may_begin_like_a_binary_format(read):
    assert read("GRIB,ORC\n1,2\n").names == ["GRIB", "ORC"]


def test_the_bare_na_of_r_is_missing_and_a_quoted_one_is_a_level(read):
    lines = ['"","a","b"', '"1","NY","NA"', '"2",NA,"NA"', '"3","CA",NA', '"4","NA","EU"']
    found = read("\n".join(lines)).select(["a", "b"]).fillna("?")
    assert found.to_dict("list") == {"a": ["NY", "?", "CA", "NA"], "b": ["NA", "NA", "?", "EU"]}


ROWS = "x,y\n" + "".join(f"{k},{k * k}\n" for k in range(300))


def test_last_rows_with_a_flag_can_be_kept(read):
    text = ROWS + "300,7,Provisional\n301,8,Provisional\n"
    with pytest.raises(ValueError, match="--keep-rows 302-"):
        read(text)
    for hint in ({"keep_rows": [range(302, sys.maxsize)]}, {"columns": ["x", "y", "flag"]}):
        table = read(text, **hint)
        assert table.select(["y"]).y.tolist()[-3:] == [299**2, 7, 8]
        assert table.with_columns({}).iloc[-3:, 2].tolist() == ["", "Provisional", "Provisional"]


def test_a_legend_is_refused_in_one_go(read):
    text = ROWS + "\nLegend\nx: distance, in metres\ny: height\n"
    with pytest.raises(ValueError, match="--skip-rows 303- "):
        read(text)
    assert len(read(text, skip_rows=[range(303, sys.maxsize)])) == 300


def test_a_comment_that_passes_for_a_header(read):
    text = "# monthly mean values\n1 2 3\n4 5 6\n"
    with pytest.raises(ValueError, match="if line 1 is no header, pass --columns"):
        read(text).select(["y"])
    assert read(text, columns=["x", "y", "z"]).select(["y"]).y.tolist() == [2, 5]


@pytest.mark.parametrize("end", [b"\r", b"\n", b"\r\n"])
def test_a_bad_byte_is_on_its_line(read, end):
    with pytest.raises(ValueError, match="line 3"):
        read(end.join([b"x,y", b"1,a", b"2,\xff"]), encoding="utf-8")


@pytest.mark.parametrize("name", FORMATS)
def test_changed_bytes_give_a_table_or_a_message(read, name):
    r, refused = np.random.default_rng(0), 0
    for _ in range(20):
        content = np.frombuffer(FORMATS[name], np.uint8).copy()
        content[r.integers(len(content), size=3)] = r.integers(256, size=3)
        try:
            assert len(read(content.tobytes()).select(["x", "y"])) <= 2
        except (ValueError, MemoryError):
            refused += 1
    assert refused


def test_a_name_too_many_needs_a_row_that_has_its_cell(read):
    with pytest.raises(ValueError, match=r"gives 3 names, and .* has 2 columns"):
        read(ROWS, columns=["id", "x", "y"])
