"""A row's categories are numbered as in the fit, whatever the other rows are."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import triqr

LEVELS = ["low", "unused", "mid", "high"]


@pytest.fixture(scope="module")
def data():
    codes = np.repeat([0, 2, 3], 20)
    return pd.DataFrame({"g": pd.Categorical.from_codes(codes, LEVELS, True), "y": 10.0 * codes})


@pytest.mark.parametrize(
    "term",
    [
        "I(g.cat.codes)",
        "g + I(g.cat.codes)",
        "qss(g.cat.codes, lam=1)",
        "C(pd.factorize(g)[0])",
        "poly(g.factorize()[0], 2)",
        "poly(g.astype(str).astype('category').cat.codes, 2)",
        "poly(pd.Categorical(g.astype(str)).codes, 2)",
    ],
)
def test_subsets_and_plain_strings(data, term):
    fit = triqr.rqss(f"y ~ {term}", data, context={"pd": pd})
    for new in (data[[*[False] * 39, True, True, *[False] * 19]], {"g": ["mid", "high"]}):
        assert fit.predict(new) == pytest.approx([20, 30])
    with pytest.raises(ValueError, match="level 'zebra'"):
        fit.predict({"g": ["zebra"]})


def test_unused_categories_count_in_codes_but_are_no_levels(data):
    for table in (data, dd.from_pandas(data, 3)):
        assert triqr.rq("y ~ I(g.cat.codes)", table).params.tolist() == pytest.approx([0, 10])
    for term in ("g", "C(g)"):
        assert triqr.rq(f"y ~ {term}", data).params.tolist() == pytest.approx([0, 20, 30])


def test_order_survives_saving(data, tmp_path):
    triqr.rq("y ~ I(g > 'unused') + I(g > 'mid')", data).save(tmp_path / "model")
    assert triqr.load(tmp_path / "model").predict({"g": ["high"]}) == pytest.approx([30])


def test_equality_needs_no_known_level(data):
    fit = triqr.rq("y ~ I(g == 'mid') + I(g == 'low')", data)
    assert fit.predict({"g": ["zebra", "mid"]}) == pytest.approx([30, 20])


def test_a_numbering_that_cannot_be_held_is_flagged(data):
    mixed = data.sample(frac=1, random_state=0)
    fit = triqr.rq("y ~ I(np.unique(g, return_inverse=True)[1])", mixed)
    with pytest.warns(UserWarning, match="depends on other rows"):
        fit.predict(mixed[:1])
    with pytest.raises(ValueError, match="learn from the rows"):
        triqr.rq("y ~ I(g.factorize()[0])", dd.from_pandas(mixed, 3))
