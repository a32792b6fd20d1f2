"""Each piece of advice is tested by following it. So are files that other programs write."""

import json
import re
import shlex
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pyproj
import pytest

import triqr
from triqr.cli import main

X, Y, Z = np.random.default_rng(0).random((3, 60)).round(4)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main(list(arguments))
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("form", "step"),
    [
        ("%m/%d/%y %H:%M", "3h"),
        ("%d.%m.%y %I:%M %p", "3h"),
        ("%d-%m-%Y %H:%M:%S", "3h"),
        ("%a %d/%m/%y", "D"),
        ("%y-%m-%d", "D"),
        ("%b-%y", "MS"),
        ("%B %y", "MS"),
    ],
)
def test_the_advice_on_dates(run, form, step):
    times = pd.date_range("2004-01-01", periods=60, freq=step)
    days = (times - times[0]) / pd.Timedelta("1D")
    pd.DataFrame({"t": times.strftime(form), "y": days}).to_csv("a.csv", index=False)
    command = "fit", "a.csv", "y ~ qss(t, lam=1e6)", "--json"
    advised = re.findall("'(%[^']*)'", run(*command)[2])
    results = [run(*command, "--date-format", one) for one in advised]
    assert results and all(status == 0 for status, _, _ in results)
    assert min(json.loads(out)["fidelity"] for _, out, _ in results) < 1e-5


@pytest.mark.parametrize("names", [["X", "Y", "V"], ["X", "Y location, in m", "V"]])
@pytest.mark.parametrize("gaps", [("\t", " "), ("  ", " \t"), ("\t", "\t")])
def test_the_advice_on_gslib(run, tmp_path, names, gaps):
    rows = [f" {x}{gaps[0]}{y}{gaps[1]}{2 * x:.4f}" for x, y in zip(X, Y, strict=True)]
    (tmp_path / "a.dat").write_text("\n".join(["Walker Lake, sampled", "3", *names, *rows]))
    advice = run("fit", "a.dat", "V ~ X")[2].split("; pass ")[1]
    status, out, err = run("fit", "a.dat", "V ~ X", "--json", *shlex.split(advice))
    assert (status, err, json.loads(out)["rows"]) == (0, "", 60)
    assert json.loads(out)["params"]["X"] == pytest.approx(2)


@pytest.mark.parametrize("name", ["score", "pain score", "a=b"])
def test_the_advice_on_a_missing_code_spares_other_columns(run, name):
    table = pd.DataFrame({"y": Y, "age": np.arange(60) + 50, name: np.where(X < 0.2, 99, Z)})
    table.to_csv("a.csv", index=False)
    command = "fit", "a.csv", f"y ~ age + `{name}`", "--json"
    advice = run(*command)[2].split("pass ")[1].split("; if")[0]
    _, out, err = run(*command, *shlex.split(advice))
    assert (err, json.loads(out)["rows"]) == ("", np.sum(X >= 0.2))
    assert "has no column 'scorf'" in run(*command, "--missing", "scorf=99")[2]


def test_a_remedy_names_flags_and_leaves_the_users_text_alone(run):
    pd.DataFrame({"y": Y - 0.5, "x": X}).to_csv("a.csv", index=False)
    err = run("fit", "a.csv", "y ~ x", "--transform", "log")[2]
    assert run("fit", "a.csv", "y ~ x", *err.split(" use ")[1].strip(".\n").split())[0] == 0
    assert "'time=False'" in run("fit", "a.csv", "y ~ `time=False`")[2]
    with pytest.raises(ValueError, match="use transform='auto'"):
        triqr.rq("y ~ 1", {"y": Y - 0.5}, transform="log")


def test_an_infinite_limit_and_a_breakdown(run, monkeypatch):
    pd.DataFrame({"y": Y, "x": X}).to_csv("a.csv", index=False)
    assert run("fit", "a.csv", "y ~ x", "--limits", "-inf", "5")[::2] == (0, "")

    def breaks(*arguments):
        raise FloatingPointError("It overflowed.")

    monkeypatch.setattr("triqr.cli.fit.fit_specification", breaks)
    assert run("fit", "a.csv", "y ~ x")[::2] == (2, "triqr: error: It overflowed.\n")


def test_a_new_label_among_numeric_ones_and_a_renamed_column(run):
    table = pd.DataFrame({"y": Y + np.arange(60) % 3, "g": np.arange(60) % 3})
    fit = triqr.rqss("y ~ re(g, lam=0.1)", table)
    fit.save("m.triqr")
    pd.DataFrame({"g": ["2", "new", "0"]}).to_csv("a.csv", index=False)
    assert run("predict", "m.triqr", "a.csv", "-o", "out.csv")[::2] == (0, "")
    np.testing.assert_allclose(pd.read_csv("out.csv").fit, fit.predict({"g": [2, 77, 0]}))
    table.rename(columns={"g": "subject"}).to_csv("a.csv", index=False)
    assert "If 'subject' is that column" in run("predict", "m.triqr", "a.csv")[2]


def test_feather_from_polars(run):
    text = {"g": ["a", "b", None] * 20, "c": pl.Series(["u", "v"] * 30, dtype=pl.Categorical)}
    pl.DataFrame({"y": Y, "tags": [["a", "b"]] * 60} | text).write_ipc("a.feather")
    status, out, _ = run("fit", "a.feather", "y ~ g + c", "--json", "--fitted", "out.csv")
    assert (status, list(json.loads(out)["params"])) == (0, ["Intercept", "g[T.b]", "c[T.v]"])
    assert pd.read_csv("out.csv").tags[0] == "['a', 'b']"
    assert "is a whole list" in run("fit", "a.feather", "y ~ tags")[2]


@pytest.mark.parametrize(
    "members", [["citations.csv"], ["readme.md", "licenses.csv"], ["README.txt", "a.csv"]]
)
def test_a_zip_whose_table_is_named_like_a_note(run, members):
    with zipfile.ZipFile("a.zip", "w") as archive:
        for name in members:
            archive.writestr(name, "y\n1\n2\n3\n" if name.endswith(".csv") else "Notes.")
    assert json.loads(run("fit", "a.zip", "y ~ 1", "--json")[1])["rows"] == 3


@pytest.fixture
def layer():
    counts = pd.array([None, *range(59)], "Int64")
    points = gpd.points_from_xy(5 + 5 * X, 48 + 4 * Y)
    return gpd.GeoDataFrame({"z": X + Y, "count": counts}, geometry=points, crs=4326)


def test_geoparquet_keeps_its_cells_and_may_lose_its_geometry(run, layer):
    layer.to_parquet("a.parquet", write_covering_bbox=True)
    layer.to_file("a.gpkg")
    stored = pq.read_table("a.parquet")
    for name, kept in (("a.parquet", ["count", "bbox"]), ("a.gpkg", ["count"])):
        assert run("fit", name, "z ~ qss(geometry, lam=1)", "--fitted", "out.parquet")[0] == 0
        assert pq.read_table("out.parquet", columns=kept).equals(stored.select(kept))
    pq.write_table(stored.select(["z", "count"]), "b.parquet")
    assert b"geo" in pq.read_schema("b.parquet").metadata
    assert run("fit", "b.parquet", "z ~ count")[::2] == (0, "")


@pytest.mark.parametrize("pole", [(39.25, -162.0), (50.0, 7.5)])
@pytest.mark.slow
def test_level_sets_on_a_rotated_pole(run, layer, pole):
    names = "grid_north_pole_latitude", "grid_north_pole_longitude"
    rotated = dict(zip(names, pole, strict=True), grid_mapping_name="rotated_latitude_longitude")
    surface = triqr.rqss("z ~ qss(geometry, lam=1)", layer).surface
    surface.save_level_set("a.gpkg", above=1, crs=pyproj.CRS.from_cf(rotated))
    surface.save_level_set("b.gpkg", above=1)
    areas = [gpd.read_file(name).to_crs(3035).area.sum() for name in ("a.gpkg", "b.gpkg")]
    assert areas[0] == pytest.approx(areas[1], rel=1e-3)
