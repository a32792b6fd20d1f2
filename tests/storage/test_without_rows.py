"""Files that were saved with ``data=False``."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import triqr


def rows(n, seed=0):
    r = np.random.default_rng(seed)
    table = pd.DataFrame(r.random((n, 4)), columns=["a", "u", "v", "z"])
    table["g"], table["k"] = r.choice(["p", "q", "r"], n), r.integers(0, 12, n)
    table["t"] = pd.Timestamp("2020-03-20", tz="Europe/Oslo") + pd.to_timedelta(
        20 * r.random(n), "D"
    )
    return table.assign(
        y=np.exp(np.sin(5 * table.a) + table.u + table.k / 9 + r.normal(size=n) / 3)
    )


FORMULAS = [
    "qss(a) + g * z + C(k, contr.sum)",
    "scale(a) + poly(z, 2) + cr(u, df=4, constraints='center'):g + C(v > 0.5) + t",
    "qss(a, by=g) + qss(z, by=u) + qss(t, period='day', clock='local', order=3)",
    "qss(a, knots=4) * qss(z, knots=3) + qss(u, v, mesh=20) + re(k)",
]


@pytest.mark.parametrize("terms", FORMULAS)
@pytest.mark.slow
def test_predictions_are_the_same(terms, tmp_path):
    fit, new = triqr.rqss(f"y ~ {terms}", rows(300), transform="log", time=False), rows(50, 1)
    new = new.assign(k=new.k + 6 * ("re(" in terms))
    fit.save(tmp_path / "model", data=False)
    triqr.load(tmp_path / "model").save(tmp_path / "again")
    for model in map(triqr.load, (tmp_path / "model", tmp_path / "again")):
        for table in (new[:1], new, new[:3], pd.concat([new] * 30)):
            assert model.predict(table) == pytest.approx(fit.predict(table), rel=1e-10)
        pd.testing.assert_frame_equal(model.effects(new), fit.effects(new))
        assert (model.edf, model.sic) == (fit.edf, fit.sic)


def test_the_file_holds_no_rows_and_does_not_grow(tmp_path):
    sizes = []
    for n in (500, 10_000):
        table = rows(n)
        triqr.distribution("y ~ qss(a, knots=9) + z + g", table).save(tmp_path / "m", data=False)
        sizes.append((tmp_path / "m").stat().st_size)
        with zipfile.ZipFile(tmp_path / "m") as file:
            content = b"".join(map(file.read, file.namelist()))
        assert not any(value.tobytes() in content for value in table.y.to_numpy()[:500])
    assert sizes[1] < 1.1 * sizes[0] < 30_000


MODELS = {
    "Fit": lambda table: triqr.rqss("y ~ qss(a) + z", table, clusters="k"),
    "Fits": lambda table: triqr.rq("y ~ a", table, tau=[0.2, 0.5, 0.8], time="z"),
    "Distribution": lambda table: triqr.distribution("y ~ qss(a)", table.assign(y=table.y.clip(2))),
    "triogram": lambda table: triqr.triogram(table.u, table.v, table.y, mesh=20),
    "crq": lambda table: triqr.crq("y ~ a", table.assign(y=table.y.clip(2)), left=2),
}


@pytest.mark.parametrize("name", MODELS)
def test_each_member_gives_the_same_or_is_refused_by_name(name, tmp_path):
    model, new = MODELS[name](rows(300)), rows(40, 1)
    model.save(tmp_path / "model", data=False)
    loaded, moved = triqr.load(tmp_path / "model"), new.assign(a=0.5)
    one = ["predict", "effects", "loss", "calibration", "cdf", "z_scores", "quantile", "interval"]
    one += ["crps", "conformalize"]
    arguments = dict.fromkeys(one, (new,)) | {"exceedance": (new, 3), "wald_test": ("a",)}
    arguments |= dict.fromkeys(("contrast", "plot_contrast"), (new, moved))
    arguments |= dict.fromkeys(("slopes", "plot_slopes"), (new, "a"))
    skipped = {"save", "to_raster", "update", "sample", "get", "items", "keys", "values", "surface"}
    may_differ = {"summary", "path", "solution", "terms", "fits", "conformalize"}

    def ask(owner, member):
        found = getattr(owner, member)
        return found(*arguments.get(member, ())) if callable(found) else found

    for member in sorted({k for k in dir(model) if not k.startswith("_")} - skipped):
        try:
            found = ask(loaded, member)
        except ValueError as error:
            assert "data=False" in str(error), member
            assert member not in ("predict", "cdf", "quantile", "exceedance", "crps")
            continue
        if member not in may_differ:
            expected = ask(model, member)
            is_text = isinstance(found, str | tuple)
            assert found == expected if is_text else np.allclose(found, expected), member
    assert "300" in str(loaded)
    if hasattr(model, "sample"):
        assert loaded.sample(new, 3, seed=0) == pytest.approx(model.sample(new, 3, seed=0))


def test_far_points_still_warn(tmp_path):
    triqr.rqss("y ~ qss(a)", rows(300)).save(tmp_path / "model", data=False)
    with pytest.warns(UserWarning, match="far beyond the data"):
        triqr.load(tmp_path / "model").predict({"a": [50]})
