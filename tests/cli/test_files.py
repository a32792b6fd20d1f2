"""What the commands take for a date, and what they must not lose."""

import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import triqr
from triqr.cli import main

DATED = "x,y\n2021-03-01,1\n2021-03-03,3\n2021-03-20,20\n"
TIMED = "x,y\n01:00,1\n03:00,3\n20:00,20\n"
PLAIN = "x,y\n1,1\n3,3\n20,20\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(arguments), *capsys.readouterr())


def fit(run, text, formula="y ~ x", *options):
    Path("in.csv").write_text(text)
    status, out, err = run("fit", "in.csv", formula, "--save", "model", "--json", *options)
    assert (status, err) == (0, "")
    return json.loads(out)


def predictions(run, *arguments):
    status, out, err = run("predict", "model", *arguments)
    assert (status, err) == (0, "")
    return pd.read_csv(io.StringIO(out)).fit.round(3).tolist()


@pytest.mark.parametrize(
    ("text", "cell"), [(DATED, "44201"), (DATED, "06:00"), (TIMED, "6"), (PLAIN, "2021-03-05")]
)
def test_a_column_keeps_its_kind(run, text, cell):
    fit(run, text)
    Path("new.csv").write_text(f"x\n{cell}\n")
    status, _, err = run("predict", "model", "new.csv")
    assert status == 2
    assert f"line 2, column 'x': '{cell}'" in err
    assert run("predict", "model", "--grid", f"x={cell}")[0] == 2


@pytest.mark.parametrize("term", ["x", "qss(x, lam=1)"])
def test_a_column_keeps_its_kind_in_python(term):
    dated, plain = (
        pd.read_csv(io.StringIO(DATED), parse_dates=["x"]),
        pd.read_csv(io.StringIO(PLAIN)),
    )
    for old, new, held in ((dated, plain, "dates"), (plain, dated, "numbers")):
        with pytest.raises(ValueError, match=f"x held {held}"):
            triqr.rqss(f"y ~ {term}", old).predict(new)


def test_dates_and_times_in_a_grid(run):
    fit(run, DATED)
    assert "day or the month first" in run("predict", "model", "--grid", "x=05.03.2021")[2]
    assert predictions(run, "--grid", "x=05.03.2021", "--date-format", "%d.%m.%Y") == [5]
    assert predictions(run, "--grid", "x=2021-03-02:2021-03-04:3") == [2, 3, 4]
    assert predictions(run, "--grid", "x=2021-03-02T12:00:00") == [2.5]
    fit(run, TIMED)
    assert predictions(run, "--grid", "x=06:00:18:00:3") == [6, 12, 18]
    assert predictions(run, "--grid", "x=06:30:00") == [6.5]
    assert predictions(run, "--grid", "x=2h:4h:2") == [2, 4]


def test_reading_options(run):
    text = "1,1\n2,-9999\n3,3\n4,ND\n5,-1e30\n20,20\n7,0\n"
    options = ["--missing", "-9999,ND", "-1e30", "--columns", "x,y", "--skip-rows", "7"]
    record = fit(run, text, "y ~ .", *options)
    assert (record["rows"], record["params"]["x"]) == (3, pytest.approx(1))


def test_our_own_output_is_read_again(run):
    text = "@g,y\n-ve,1\n+ve,2\n-ve,1\n+ve,2\n=,5\n"
    fit(run, text, "y ~ `@g`", "--fitted", "out.csv")
    assert "'-ve" in Path("out.csv").read_text()
    assert predictions(run, "out.csv") == [1, 2, 1, 2, 5]


def test_standard_input_is_not_overwritten(run, monkeypatch):
    Path("in.csv").write_text(PLAIN)
    with open("in.csv") as file:
        monkeypatch.setattr("sys.stdin", file)
        assert "would overwrite in.csv" in run("fit", "-", "y ~ x", "--save", "in.csv")[2]
    assert Path("in.csv").read_text() == PLAIN


def test_one_failed_output_keeps_the_others(run):
    Path("in.csv").write_text("x,y,note\n1,1,\a\n2,2,b\n3,4,c\n")
    Path("model").write_text("old")
    assert run("fit", "in.csv", "y ~ x", "--save", "model", "--fitted", "out.xlsx")[0] == 2
    assert Path("model").read_text() == "old"
    assert sorted(path.name for path in Path().iterdir()) == ["in.csv", "model"]


def test_advice_is_for_the_command_line(run):
    fit(run, PLAIN, "y ~ qss(x, lam=1)")
    assert "--outside extend" in run("predict", "model", "--grid", "x=99", "--outside", "raise")[2]
    Path("in.csv").write_text("x,y\na,1\nb,2\nc,3\n")
    assert "pandas" not in run("fit", "in.csv", "y ~ qss(x)")[2]


def test_running_out_of_memory_is_said(run, monkeypatch):
    def exhausted(*arguments):
        raise MemoryError

    Path("in.csv").write_text(PLAIN)
    monkeypatch.setattr("triqr.cli.fit.fit_specification", exhausted)
    assert "out of memory" in run("fit", "in.csv", "y ~ x")[2]
    monkeypatch.setattr("triqr.cli.tables.reading.decode", exhausted)
    assert "in.csv is too large" in run("fit", "in.csv", "y ~ x")[2]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
@pytest.mark.slow
def test_a_huge_file_under_a_cap_on_memory_and_time(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**33)  # It takes no room on disk.
    command = f'ulimit -v {2**22} && exec "$0" -m triqr fit "$1" "y ~ x"'
    arguments = ["sh", "-c", command, sys.executable, tmp_path / "huge.csv"]
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2
    assert "huge.csv needs about" in done.stderr
