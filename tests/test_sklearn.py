"""The scikit-learn estimators."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn import linear_model
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import triqr
from triqr.sklearn import (
    AdditiveQuantileRegressor,
    DistributionRegressor,
    QuantileRegressor,
    TriogramRegressor,
)


@parametrize_with_checks(
    [
        QuantileRegressor(alpha=0.01),
        AdditiveQuantileRegressor(lam=20),
        TriogramRegressor(lam=1, mesh=12),
    ]
)
@pytest.mark.slow
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("alpha", [0, 0.01, 1])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_reaches_the_objective_of_scikit_learns(table, storage, alpha, fit_intercept):
    X, options = storage(table[["a", "u", "v"]].to_numpy()), {"alpha": alpha, "quantile": 0.8}

    def objective(kind):
        model = kind(fit_intercept=fit_intercept, **options).fit(X, table.y, sample_weight=table.z)
        loss = mean_pinball_loss(table.y, model.predict(X), sample_weight=table.z, alpha=0.8)
        return loss + alpha * np.abs(model.coef_).sum()

    assert objective(QuantileRegressor) == pytest.approx(
        objective(linear_model.QuantileRegressor), rel=1e-7
    )


def test_features_by_name(table):
    X = table[["z", "a", "u", "v"]]
    additive = AdditiveQuantileRegressor(lam={"a": 0.5}, shape={"a": "concave"}, linear=["z", 2, 3])
    expected = triqr.rqss("y ~ z + qss(a, lam=0.5, shape='concave') + u + v", table)
    assert additive.fit(X, table.y).fit_.objective == pytest.approx(expected.objective)
    surface = TriogramRegressor(coordinates=("u", "v")).fit(X, table.y)
    assert list(surface.fit_.terms) == ["qss(u, v)"]
    assert pickle.loads(pickle.dumps(surface)).predict(X) == pytest.approx(surface.fit_.fitted)


@pytest.mark.parametrize(
    ("kind", "columns"), [(AdditiveQuantileRegressor, ["a"]), (TriogramRegressor, ["u", "v"])]
)
def test_a_grid_search_over_a_pipeline(table, kind, columns):
    pipeline = make_pipeline(StandardScaler(), kind())
    name = f"{pipeline.steps[-1][0]}__lam"
    search = GridSearchCV(pipeline, {name: [1, 1e4]}, cv=3).fit(table[columns], table.y)
    assert search.best_params_ == {name: 1}


@pytest.mark.parametrize("name", ["m²", "\N{MICRO SIGN}g", "½ life"])
def test_features_that_python_cannot_spell(table, name):
    X = table[["a"]].set_axis([name], axis=1)
    model = AdditiveQuantileRegressor(lam=1).fit(X, 2 * table.a)
    assert model.predict(X) == pytest.approx(2 * table.a.to_numpy(), abs=1e-6)
    assert list(model.fit_.terms) == [f"qss({name})"]


@pytest.mark.slow
@parametrize_with_checks([DistributionRegressor()])
def test_the_checks_of_the_distribution(estimator, check):
    check(estimator)
