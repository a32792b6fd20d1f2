"""Integer and boolean columns give what floats give, and ids stay exact."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import triqr
from tests.oracle import highs


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(2e6, 9e6, (60, 3)), columns=list("pqr"))
    return data.assign(y=rng.normal(size=60), a=data.p > 5e6, b=data.q > 5e6)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        *((t, lambda d: d.p**3) for t in ("I(p**3)", "np.power(p, 3)", "p.pow(3)", "cube(p)")),
        *((t, lambda d: d.p * d.q * d.r) for t in ("p:q:r", "I(p * q):r", "I(Q('p') * q * r)")),
        ("qss(p**3 / 1e20, lam=1e6)", lambda d: d.p**3),
        ("I(p**-1)", lambda d: 1 / d.p),
        ("I(a + b)", lambda d: d.a + d.b),
        ("I((a ^ b) + a)", lambda d: abs(d.a - d.b) + d.a),
    ],
)
def test_terms(data, term, expected):
    x = expected(data.astype(float))
    fit = triqr.rqss(f"y ~ {term}", data, context={"cube": lambda p: p**3 / 2})
    assert fit.objective == pytest.approx(highs(np.c_[np.ones(60), x / x.max()], data.y), rel=1e-6)
    assert fit.predict(data[:3]) == pytest.approx(fit.fitted[:3])


@pytest.mark.parametrize("dtype", ["int32", "uint64", "Int64", "uint32[pyarrow]"])
def test_the_response_in_each_kind_of_table(data, dtype):
    typed = data[["p"]].astype(dtype)
    for table in (typed, pl.from_pandas(typed), dd.from_pandas(typed, 2)):
        fit = triqr.rq("I(p**3 / 1e20) ~ 0 + I(p * p * p / 2e20)", table)
        assert fit.predict({"p": [10**7]}) == pytest.approx([10])


@pytest.mark.parametrize("term", ["I(p^2 + 1)", "I(-y^2)", "qss(p^2)", "qss(p, lam=10^3)"])
def test_a_caret_is_no_power(data, term):
    with pytest.raises(ValueError, match=r"Write \*\*"):
        triqr.rqss(f"y ~ {term}", data)


@pytest.mark.parametrize("base", [0, 2**60, 2**63])
def test_ids_stay_exact(base):
    ids = [base + k for k in (1, 2, 7)] * 4
    column = pl.Series([*ids, None], dtype=pl.UInt64)
    data = pl.DataFrame({"id": column, "y": [1.0, 2, 7] * 4 + [0], "x": range(13)})
    for term, level in [("id", base + 7), ("id % 4", 3), ("id // 2", base // 2 + 3)]:
        assert triqr.rq(f"y ~ C({term})", data).params[f"C({term})[T.{level}]"] == pytest.approx(6)
    assert f"qss(x, by=id)[{base + 7}]" in triqr.rqss("y ~ qss(x, by=id, lam=1)", data).terms


def test_functions_of_integers_still_get_integers(data):
    context = {"odd": lambda p: p.astype(str).str[-1].astype(int) % 2}
    for term in ("odd(p)", "I(p & 1)"):
        fit = triqr.rq(f"I(p % 2) ~ p + {term}", data, context=context)
        assert fit.predict({"p": [3_000_000, 3_000_001]}) == pytest.approx([0, 1], abs=1e-6)


def test_exp10_is_ten_to_the_power():
    x = np.linspace(0, 2, 9)
    fit = triqr.rq("y ~ exp10(x)", {"x": x, "y": 1 + 2 * 10**x})
    assert fit.params.tolist() == pytest.approx([1, 2])
