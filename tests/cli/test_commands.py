"""The command line, from files to files."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import triqr
from triqr.cli import main

FORMULA = "y ~ qss(a, lam=0.5) + g"


@pytest.fixture
def run(table, tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds data.csv, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    table.to_csv("data.csv", index=False)
    return lambda *arguments: (main(arguments), *capsys.readouterr())


def test_fit_writes_everything(run, table):
    outputs = ["--plot", "a.png", "--save", "model", "--fitted", "fitted.xlsx"]
    status, out, err = run("fit", "data.csv", FORMULA, "--weights", "z", *outputs)
    fit = triqr.rqss(FORMULA, table, weights="z")
    assert (status, err) == (0, "")
    assert "std_error" in out
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert triqr.load("model").objective == pytest.approx(fit.objective)
    assert pd.read_excel("fitted.xlsx").residual.to_numpy() == pytest.approx(
        fit.residuals, abs=1e-6
    )


def test_json(run, table):
    record = json.loads(run("fit", "data.csv", FORMULA, "--tau", "0.9", "--json")[1])
    fit = triqr.rqss(FORMULA, table, tau=0.9)
    assert record["objective"] == pytest.approx(fit.objective)
    assert record["params"] == pytest.approx(fit.params.to_dict(), abs=1e-6)
    assert [record[k] for k in ("lambdas", "edf", "rows", "converged")] == [
        {"qss(a)": 0.5},
        fit.edf,
        300,
        True,
    ]
    records = json.loads(run("fit", "data.csv", FORMULA, "--tau", "0.1,0.5", "0.9", "--json")[1])
    assert [record["tau"] for record in records] == [0.1, 0.5, 0.9]


def test_a_messy_file_gives_the_clean_result(run, table):
    messy = table.rename(columns={"a": " A ", "y": "Y"}).to_csv(sep=";", decimal=",", index=False)
    Path("messy.csv").write_bytes(f"Survey 2020\n\n{messy};;;;;\n".encode("utf-16"))
    assert run("fit", "messy.csv", FORMULA, "--json") == run("fit", "data.csv", FORMULA, "--json")


def test_predict_adds_columns(run, table):
    run("fit", "data.csv", FORMULA, "--tau", "0.2", "0.8", "--save", "model")
    Path("new.csv").write_text("note,a,g\n=1+1,0.5,p\nok,NA,q\n")
    found = pd.read_csv(
        io.StringIO(run("predict", "model", "new.csv", "--interval", "pointwise")[1])
    )
    assert list(found)[3:6] == ["fit_0.2", "lower_0.2", "upper_0.2"]
    expected = triqr.rqss(FORMULA, table, tau=0.8).predict({"a": [0.5, None], "g": "p"})
    assert found["fit_0.8"].to_numpy() == pytest.approx(expected, nan_ok=True, abs=1e-5)
    assert found.note[0] == "'=1+1"


def test_a_grid_within_a_domain(run):
    Path("area.json").write_text(shapely.to_geojson(shapely.box(0, 0, 1, 1)))
    assert (
        run("fit", "data.csv", "y ~ qss(u, v) + g", "--domain", "area.json", "--save", "model")[0]
        == 0
    )
    assert run("predict", "model", "--grid", "u=0:2:5", "-o", "grid.parquet")[0] == 0
    grid = pd.read_parquet("grid.parquet")
    assert len(grid) == 5 * 50 * 3
    assert np.array_equal(grid.fit.isna(), grid.u > 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "none.csv", "y ~ a"], "none.csv: No such file"),
        (["fit", "data.csv", "y ~ aa"], "no column 'aa'"),
        (["fit", "data.csv", "y ~ a", "--tau", "90"], "between 0 and 1"),
        (["fit", "data.csv", "y ~ a", "--tau", "high"], "not a number"),
        (["fit", "data.csv", "y ~ a", "--fitted", "data.csv"], "overwrite"),
        (["fit", "data.csv", "y ~ a", "--save", "model", "--plot", "no/a.png"], "no folder"),
        (["fit", "data.csv", "y ~ qss(u, v)", "--domain", "data.csv"], "not GeoJSON"),
        (["fit", "stray.csv", "y ~ a"], "line 3, column 'a': 'oops'"),
        (["predict", "data.csv", "data.csv"], "not a triqr model"),
        (["fit"], "--help"),
    ],
)
def test_a_mistake_gets_one_line(run, arguments, message):
    Path("stray.csv").write_text("a,y\n1,2\noops,3\n2,4\n5,1\n")
    status, out, err = run(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert sorted(path.name for path in Path().iterdir()) == ["data.csv", "stray.csv"]


def test_an_interruption_leaves_no_partial_file(run, monkeypatch):
    def interrupted(self, file, **options):
        file.write(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", interrupted)
    assert run("fit", "data.csv", "y ~ a", "--plot", "a.png") == (130, "", "triqr: interrupted\n")
    assert [path.name for path in Path().iterdir()] == ["data.csv"]


def test_standard_input(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"x y\n1 1\n1 2\n1 7\n")))
    status, out, _ = run("fit", "-", "y ~ 1", "--json")
    assert status == 0
    assert json.loads(out)["objective"] == pytest.approx(3)


def test_the_demo_keeps_an_existing_picture(run):
    Path("triqr-demo.png").write_text("mine")
    status, out, err = run("demo", "--points", "300")
    assert (status, err) == (0, "")
    assert "optimal" in out
    assert Path("triqr-demo.png").read_text() == "mine"
    assert Path("triqr-demo-2.png").stat().st_size > 10_000
