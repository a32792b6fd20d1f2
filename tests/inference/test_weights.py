"""Frequency and sampling weights."""

import numpy as np
import pytest

import triqr


@pytest.fixture
def survey():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 300))
    return {"x": x, "y": y, "w": rng.integers(500, 5000, 300)}


def test_whole_sampling_weights_equal_unrounded_ones(survey, tmp_path):
    fit = triqr.rqss("y ~ qss(x)", survey, weights="w", weight_type="sampling")
    scaled = triqr.rqss("y ~ qss(x)", survey, weights=survey["w"] / np.pi)
    fit.save(tmp_path / "model")
    for one in (fit, triqr.load(tmp_path / "model")):
        assert one.lambdas.item() == pytest.approx(np.pi * scaled.lambdas.item(), rel=1e-4)
        assert one.standard_errors().item() == pytest.approx(scaled.standard_errors().item(), 1e-4)
        assert one.summary().smooths.p_value.item() > 0.05


def test_survey_weights_that_are_taken_for_counts_warn_where_it_matters(survey):
    fit = triqr.rq("y ~ x", survey, weights="w")
    for use in (fit.summary, fit.covariance, lambda: triqr.rqss("y ~ qss(x)", survey, weights="w")):
        with pytest.warns(UserWarning) as caught:
            use()
        assert any("weight_type='sampling'" in str(warning.message) for warning in caught)


def test_declared_frequencies_equal_repeated_rows(survey):
    counts = survey["w"] // 500 + 6
    fit = triqr.rq("y ~ x", survey, weights=counts, weight_type="frequency")
    repeated = triqr.rq("y ~ x", {name: np.repeat(v, counts) for name, v in survey.items()})
    np.testing.assert_allclose(fit.covariance("kernel"), repeated.covariance("kernel"), rtol=1e-4)
