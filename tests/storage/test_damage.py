"""Model files with wrong contents. TRIQR_FUZZ multiplies the number of random cases."""

import os
import random
import shutil
import warnings
from contextlib import suppress
from pathlib import Path

import pytest

import triqr
from tests.storage.tampering import tampered

RELEASED = Path(__file__).parents[1] / "released" / "format-1"
WRONG = [None, "x", -1, 0, 2, 0.5, 10**30, float("nan"), True, [], {}, [1], {"a": 1}]
WRONG += [{"$array": f"{k}.npy"} for k in range(6)]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("tau", value) for value in ("half", 2, None, [0.5], float("nan"))),
        *(("lams", value) for value in ({}, [1], {"qss(a)": "x"}, {"qss(a)": -1}, {"b": 1})),
    ],
)
def test_a_wrong_value_is_named(table, tmp_path, key, value):
    triqr.rqss("y ~ qss(a, lam=1)", table[:30]).save(tmp_path / "model")
    with pytest.raises(ValueError, match=f"valid model: its {key} cannot be"):
        triqr.load(tampered(tmp_path, lambda d: d["fits"][0]["estimate"].update({key: value})))


@pytest.mark.parametrize("arithmetic", ["float", "integer"])
@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("I(z * 9**9**9)", "too large"),
        ("I(z * (1 << 10**11))", "too large"),
        ("I(z * np.power(10**30, 10**30))", "too large"),
        ("I(z * round(1, -10**9))", "digits"),
        ("I(z + np.abs([[0] * 9000] * 9000))", "repeated"),
        ("I(g * 10**9)", "repeated"),
        ("I(g == '%9999999999d' % 1)", "too wide"),
        ("I(np.abs([[[0]]] * 9000) + np.abs([[0]] * 9000) + z)", "table of"),
        ("poly(z, 10**9)", "degree"),
        ("bs(z, df=10**9)", "df"),
        ("(z + g + I(z))**99", "power"),
        ("*".join(f"I(z + {k})" for k in range(30)), "terms"),
    ],
)
def test_a_boundless_formula_is_refused(table, tmp_path, term, cause, arithmetic):
    triqr.rq("y ~ z + g", table[:30]).save(tmp_path / "model")
    data = {"formula": f"y ~ {term}", "arithmetic": arithmetic}
    with pytest.raises(ValueError, match=f"valid model: .*{cause}"):
        triqr.load(tampered(tmp_path, lambda document: document["data"].update(data)))


def test_knots_of_a_wrong_shape(tmp_path):
    shutil.copy(RELEASED / "curve.triqr", tmp_path / "model")
    with pytest.raises(ValueError, match="valid model"):
        triqr.load(tampered(tmp_path, lambda document: document["blocks"][1].update(knots=0.5)))


def test_a_model_too_large_for_memory(monkeypatch):
    monkeypatch.setattr("triqr._core.memory.fits", lambda size: size < 1000)
    with pytest.raises(MemoryError, match=r"Opening .*curve"):
        triqr.load(RELEASED / "curve.triqr")


def places(node):
    """Every container in a document with one of its keys; of long lists, the first few."""
    if isinstance(node, dict | list) and "$array" not in node:
        for key in node if isinstance(node, dict) else range(min(len(node), 2)):
            yield node, key
            yield from places(node[key])


FILES = [f"format-1/{k}" for k in ("curve", "triogram", "lasso", "censored", "sorted", "dask")]
FILES += [f"format-4/{k}" for k in ("series", "subjects", "refined")]
FILES += [f"format-4/distributions/{k}" for k in ("hurdle", "counts", "rowless")]
NEW = {"a": [0.5, 0.6], "x": 0.5, "y": 0.7, "g": [1, 99], "t": [3, 4]}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.slow
def test_damage_gives_a_usable_model_or_a_message(tmp_path, name):
    shutil.copy(RELEASED.parent / f"{name}.triqr", tmp_path / "model")
    triqr.load(tmp_path / "model").save(tmp_path / "model")
    for seed in range(8 * int(os.environ.get("TRIQR_FUZZ", 1))):
        rng, done = random.Random(f"{name}{seed}"), []

        def change(document, rng=rng, done=done):
            node, key = rng.choice(list(places(document)))
            node[key] = rng.choice(WRONG)
            done.append((key, node[key]))

        with warnings.catch_warnings(action="ignore"):
            try:
                model = triqr.load(tampered(tmp_path, change))
            except ValueError as error:
                assert str(tmp_path) in str(error), done
                continue
            try:
                with suppress(ValueError):
                    str(model), str(model.summary())
                    if isinstance(model, triqr.Distribution):
                        model.interval(NEW), model.sample(NEW, 2), model.cdf(NEW, 1)
                    else:
                        model.predict()
                    model.save(tmp_path / "again")
            except Exception as error:
                raise AssertionError(done) from error
