from contextlib import nullcontext
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

from triqr.terms.term import KINDS

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["cvxopt", "scikit-sparse"], scope="session")
def backend(request):
    if request.param == "scikit-sparse" and not find_spec("sksparse"):
        pytest.skip("scikit-sparse is not installed")
    return request.param


@pytest.fixture(autouse=True)
def _forget_kinds_that_a_test_defines():
    known = dict(KINDS)
    yield
    KINDS.clear()
    KINDS.update(known)


@pytest.fixture
def r():
    return np.random.default_rng(0)


@pytest.fixture
def table():
    """A response with a curve in a, a surface in (u, v), a slope in z and a factor g."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((300, 4)), columns=["a", "u", "v", "z"])
    data["g"] = rng.choice(["p", "q", "r"], len(data))
    mean = np.sin(5 * data.a) + 2 * abs(data.u - data.v) + data.z + (data.g == "q")
    return data.assign(y=mean + 0.3 * rng.normal(size=len(data)))


@pytest.fixture
def threads(monkeypatch):
    """Call it with a count to divide even the smallest work so, on any machine."""

    def use(count):
        for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setattr("triqr._core.team.LEAST_WORK", 1)
        monkeypatch.setattr("triqr._core.team._cores", lambda: count)
        monkeypatch.setattr("triqr._core.team.single_threaded", lambda: nullcontext(count))
        monkeypatch.setattr("triqr.linalg.cholesky.backends.LEAST_COMPILED", 0)
        monkeypatch.setattr("triqr.linalg.cholesky.backends._MOST_DENSE", 0)

    return use
