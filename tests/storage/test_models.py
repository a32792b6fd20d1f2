"""Saving and loading."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import triqr
from tests.storage.tampering import tampered

FORMAT_1 = Path(__file__).with_name("format-1.triqr")


def reloaded(fit, folder):
    fit.save(folder / "model")
    return triqr.load(folder / "model")


@pytest.mark.parametrize(
    "terms",
    [
        "qss(log(a)) + qss(u, v, lam=1, domain='concave', mesh=30) + C(g, contr.sum) + poly(z, 2)",
        "qss(day, by=g, lam=[5, 50, 5000]) + ordered + flag + band",
        "qss(a, order=0, lam=1, knots=np.arange(9) / 9) + I(z**power) + `odd name`",
    ],
)
def test_a_loaded_model_is_the_same(table, tmp_path, terms):
    table = table[:80]
    data = table.assign(
        day=pd.Timestamp("2020", tz="Europe/Paris") + pd.to_timedelta(300 * table.a, "D"),
        ordered=pd.Categorical(np.where(table.u > 0.5, "low", "high"), ["low", "high"], True),
        flag=table.v > 0.5,
        band=pd.cut(table.z, 3),
        **{"odd name": table.u.where(table.u > 0.02)},
    )
    fit = triqr.rqss(f"y ~ {terms}", data, weights="z", context={"power": 2})
    loaded = reloaded(fit, tmp_path)
    assert np.array_equal(loaded.predict(data), fit.predict(data), equal_nan=True)
    assert str(loaded.summary()) == str(fit.summary())
    assert loaded.path.iloc[:, :6].equals(fit.path.iloc[:, :6])
    assert np.size(loaded.plot()) == np.size(fit.plot())


def test_several_taus_of_a_triogram(table, tmp_path):
    options = {"tau": [0.6, 0.5], "lam": 0.1, "noncrossing": "sort", "rescale": True}
    fits = triqr.triogram(table.u, table.v, table.y, domain=shapely.box(0, 0, 1, 1), **options)
    points = 1.2 * np.random.default_rng(0).random((500, 2))
    loaded = reloaded(fits, tmp_path)
    assert np.array_equal(loaded.predict(points), fits.predict(points), equal_nan=True)
    assert str(loaded) == str(fits)


@pytest.mark.filterwarnings("ignore:.*far beyond the data")
def test_format_1_still_opens():
    fits = triqr.load(FORMAT_1)
    expected = json.loads(FORMAT_1.with_suffix(".json").read_text())
    assert fits.predict(expected["data"]) == pytest.approx(
        np.array(expected["predictions"]), rel=1e-12
    )
    assert [fit.edf for fit in fits.values()] == expected["edf"]
    assert "qss(u, v)" in str(fits.summary())
    assert len(fits[0.5].plot()) == 4


@pytest.mark.parametrize(
    "term",
    [
        "I(open('PROOF', 'w').write('x') * z)",
        "I(__import__('os').mkdir('PROOF') or z)",
        "I(np.save('PROOF', z) or z)",
        "I(z.to_csv('PROOF') or z)",
        "qss(np.savetxt('PROOF', z))",
        "I([z.to_csv('PROOF') for _ in [1]][0])",
        "C(z, levels=(lambda: z.to_csv('PROOF'))())",
        """center(z + (g == "') or open('PROOF', 'w') or ('"))""",
        "qss(z, by=z.to_csv('PROOF'))",
    ],
)
def test_loading_runs_no_code(table, tmp_path, monkeypatch, term):
    monkeypatch.chdir(tmp_path)
    triqr.rq("y ~ z", table).save("model")
    with pytest.raises(ValueError, match="may not hold"):
        triqr.load(
            tampered(tmp_path, lambda document: document["data"].update(formula=f"y ~ {term}"))
        )
    assert not list(tmp_path.glob("PROOF*"))


@pytest.mark.parametrize("response", ["I(open('PROOF', 'w').close())", "scale(open('PROOF', 'w'))"])
def test_loading_runs_no_code_in_the_response(table, tmp_path, monkeypatch, response):
    monkeypatch.chdir(tmp_path)
    triqr.rq("y ~ z", table).save("model")
    with pytest.raises(ValueError, match="may not hold"):
        triqr.load(tampered(tmp_path, lambda d: d["data"].update(formula=f"{response} ~ z")))
    assert not list(tmp_path.glob("PROOF*"))


@pytest.mark.parametrize("level", ["it's", '5" (wide', "a\\`b", "') or open('PROOF', 'w') or ('"])
def test_strings_may_hold_anything(table, tmp_path, monkeypatch, level):
    monkeypatch.chdir(tmp_path)
    data = table.assign(g=np.where(table.u > 0.5, level, "other"), y=3.0 * (table.u > 0.5))
    loaded = reloaded(triqr.rq(f"y ~ center(g == {level!r})", data), tmp_path)
    assert loaded.predict({"g": [level, "other"]}) == pytest.approx([3, 0], abs=1e-6)
    assert not list(tmp_path.glob("PROOF*"))


@pytest.mark.filterwarnings("ignore:.*far beyond the data")
def test_a_file_with_integer_arithmetic_keeps_it(tmp_path):
    path = FORMAT_1.with_name("integer-arithmetic.triqr")
    expected = json.loads(path.with_suffix(".json").read_text())
    for fit in (triqr.load(path), reloaded(triqr.load(path), tmp_path)):
        assert fit.predict(expected["data"]) == pytest.approx(expected["predictions"], rel=1e-12)
        assert list(fit.terms) == ["qss(u)"]


def test_an_order_given_by_a_variable_names_the_term(table, tmp_path):
    fit = triqr.rqss("y ~ qss(a, lam=1) + qss(a, order=k, lam=1)", table, context={"k": 0})
    assert list(fit.terms) == list(reloaded(fit, tmp_path).terms) == ["qss(a)", "qss(a, order=0)"]


def test_options_of_qss_are_not_evaluated(table, tmp_path):
    triqr.rqss("y ~ qss(z, lam=1)", table).save(tmp_path / "model")
    formula = f"y ~ qss(z, lam=open({str(tmp_path / 'proof')!r}, 'w'))"
    triqr.load(tampered(tmp_path, lambda d: d["data"].update(formula=formula))).summary()
    assert not (tmp_path / "proof").exists()


def test_bad_files(table, tmp_path):
    triqr.rq("y ~ z", table).save(tmp_path / "model")
    content, pickled = (tmp_path / "model").read_bytes(), io.BytesIO()
    np.save(pickled, np.array([{}]))
    for data in (
        b"",
        b"x,y\n1,2\n",
        content[: len(content) // 2],
        content[:900] + bytes(50) + content[950:],
    ):
        (tmp_path / "bad").write_bytes(data)
        with pytest.raises(ValueError, match="truncated or damaged"):
            triqr.load(tmp_path / "bad")
    for change, members, message in [
        (lambda d: d.update(format=99), {}, "Upgrade triqr"),
        (lambda d: d.pop("blocks"), {}, "valid model"),
        (lambda d: d["data"].update(formula="y ~ I(2 * z)"), {}, "do not reproduce"),
        (lambda d: None, {"0.npy": pickled.getvalue()}, "not a triqr model"),
    ]:
        with pytest.raises(ValueError, match=message):
            triqr.load(tampered(tmp_path, change, members))


def test_a_fit_that_needs_code_is_refused_and_the_old_file_kept(table, tmp_path):
    (tmp_path / "model").write_text("precious")
    by_formula = triqr.rq("y ~ half(z)", table, context={"half": lambda z: z / 2})
    for fit in (by_formula, triqr.nlrq(lambda x, b: b * x, table.z, table.y, [1])):
        with pytest.raises(ValueError, match="cannot be saved"):
            fit.save(tmp_path / "model")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_constant_cannot_stand_for_a_built_in_function(table, tmp_path, capsys):
    triqr.rq("y ~ z", table).save(tmp_path / "model")
    data = {"formula": "y ~ I(np.clip(z, print, None))", "constants": [["print", [0] * 1001]]}
    with pytest.raises(ValueError, match="may not hold"):
        triqr.load(tampered(tmp_path, lambda document: document["data"].update(data)))
    assert capsys.readouterr().out == ""
