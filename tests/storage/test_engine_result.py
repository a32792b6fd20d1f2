"""A file holds the engine's result, so that a loaded model fits nothing."""

import warnings

import numpy as np
import pandas as pd
import pytest

import triqr


@pytest.fixture
def no_fitting(monkeypatch):
    """Call it to make any later fit fail."""

    def forbid():
        for name in ("estimators.exact.solve_problem", "engine.smoothness.fit_median"):
            monkeypatch.setattr(f"triqr.{name}", None)
        monkeypatch.setattr("triqr.engine.quantile.posterior_given", None)

    return forbid


@pytest.mark.parametrize("estimator", ["exact", "smoothed"])
def test_new_levels_and_far_points_need_no_fit(table, tmp_path, no_fitting, estimator):
    table = table.assign(h=np.arange(len(table)) % 15, k=np.arange(len(table)) // 25)
    fits = triqr.rqss("y ~ qss(a) + re(h) + re(k)", table, tau=[0.2, 0.8], estimator=estimator)
    new = pd.DataFrame({"a": [0.5, 0.5, 0.5, 80.0], "h": [99, 1, 99, 1], "k": [1, 99, 99, 1]})
    with warnings.catch_warnings(action="ignore"):
        expected = fits.predict(new)
    fits.save(tmp_path / "model")
    no_fitting()
    with pytest.warns(UserWarning, match="beyond the data"):
        assert np.array_equal(triqr.load(tmp_path / "model").predict(new), expected)


def test_bands_rest_on_the_saved_result(table, tmp_path, monkeypatch):
    fit = triqr.rqss("y ~ qss(a) + z", table, tau=0.8, time=np.arange(len(table)))
    fit.save(tmp_path / "model")
    monkeypatch.setattr("triqr.engine.smoothness.fit_median", None)
    loaded = triqr.load(tmp_path / "model")
    bands = [one.predict(table[:9], interval="pointwise") for one in (fit, loaded)]
    pd.testing.assert_frame_equal(*bands, rtol=1e-8)
