"""Released programs keep working, and released model files keep opening.

The JSON and model files here were written by the releases themselves. Never regenerate them.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import triqr
from tests.released.interface import describe, objectives

HERE = Path(__file__).parent
NEW_LEVELS = {"format-3-final/subjects": 2}
"""Rows with a level that the file has not seen. Up to format 3 it holds no fit for them, so today's
engine makes one."""
RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(HERE.glob("interface-*"))}


def released(part):
    """The entries of one part of every release's interface."""
    return [
        pytest.param(name, entry, id=f"{release}-{name}")
        for release, parts in RELEASES.items()
        for name, entry in parts[part].items()
    ]


@pytest.fixture(scope="module")
def current():
    return describe()


def assert_accepts(new, old):
    """Every call that fitted the arguments `old` fits `new`, and means the same."""
    positional = [name for name, (kind, _) in old.items() if kind == "POSITIONAL_OR_KEYWORD"]
    assert list(new)[: len(positional)] == positional
    # Which rule chooses lambda by default is a result, and may get better.
    kept = {name: [old[name][0], new[name][1]] for name in old.keys() & {"criterion"}}
    assert {name: new.get(name) for name in old} == old | kept
    added = [new[name] for name in new.keys() - old.keys()]
    assert all(default != "required" or kind == "VAR_KEYWORD" for kind, default in added)


@pytest.mark.parametrize(("name", "old"), released("names"))
def test_functions_and_classes(current, name, old):
    assert_accepts(current["names"][name] or {}, old or {})


@pytest.mark.parametrize(("name", "members"), released("results"))
def test_results(current, name, members):
    for member, old in members.items():
        assert_accepts(current["results"][name][member] or {}, old or {})


@pytest.mark.parametrize(("name", "flags"), released("commands"))
def test_commands(current, name, flags):
    for flag, (count, choices) in flags.items():
        assert current["commands"][name][flag][0] == count
        assert set(current["commands"][name][flag][1]) >= set(choices)


def test_exact_fits_keep_their_objectives():
    found = objectives()
    for release in ("interface-0.2", "interface-0.3"):
        pinned = RELEASES[release]["objectives"]
        assert {term: found[term] for term in pinned} == pytest.approx(pinned, rel=2e-7)


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("format-*/*.triqr")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_model_files_open_whole(path, tmp_path):
    frozen = json.loads(path.with_name("expected.json").read_text())
    expected = frozen["models"][path.stem]
    data = frozen["data"]
    if path.stem == "geometry":
        geopandas = pytest.importorskip("geopandas")
        points = geopandas.points_from_xy(data["lon"], data["lat"])
        data = geopandas.GeoDataFrame(data, geometry=points, crs=4326)
    triqr.load(path).save(tmp_path / "again")
    for model in (triqr.load(path), triqr.load(tmp_path / "again")):
        found, pinned = model.predict(data), np.array(expected["predictions"], float)
        if row := NEW_LEVELS.get(f"{path.parent.name}/{path.stem}"):
            assert found[row] == pytest.approx(pinned[row], abs=0.02)
            found[row] = pinned[row]
        np.testing.assert_allclose(found, pinned, 1e-11)
        assert model.objective == expected["objective"]
        fit = next(iter(model.values())) if isinstance(model, triqr.Fits) else model
        assert (fit.edf, list(fit.terms)) == (expected["edf"], expected["terms"])
        assert fit.lambdas.to_dict() == expected["lambdas"]
    if "params" in expected:
        assert list(fit.params.index) == expected["params"]
    if "band" in expected:  # A band is computed when it is asked for, and its method may improve.
        band = fit.predict(data, interval="pointwise")
        np.testing.assert_allclose(band.upper - band.lower, expected["band"], 0.2)
    assert [list(fit.path), len(fit.path)] == expected["path"]
    assert fit.formula in str(model.summary())
    assert np.ravel(model.plot())[0].has_data()


@pytest.mark.parametrize("path", sorted(HERE.glob("*/distributions/*.triqr")), ids=lambda p: p.stem)
def test_distributions_open_whole(path, tmp_path):
    frozen = json.loads(path.with_name("expected.json").read_text())
    data, expected = frozen["data"], frozen["models"][path.stem]
    triqr.load(path).save(tmp_path / "again")
    for law in (triqr.load(path), triqr.load(tmp_path / "again")):
        np.testing.assert_allclose(law.quantile(data, [0.001, 0.4, 0.999]), expected["quantiles"])
        np.testing.assert_allclose(law.cdf(data, 1), expected["cdf"])
        np.testing.assert_allclose(law.interval(data), expected["interval"])
        assert law.chosen_formula in str(law)
