"""Dask collections and clusters give the results that one process does."""

import os
from functools import partial

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from joblib import parallel_config

import triqr


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 60_000
    data = pd.DataFrame(rng.random((n, 4)), columns=["a", "u", "v", "w"]).sort_values("a")
    data["g"] = np.where(np.arange(n) < n - 3, rng.choice(["p", "q"], n), "rare")
    data["twin"] = data.u + (np.arange(n) == 777)
    data["y"] = np.sin(5 * data.a) + data.u * data.v + (data.g == "q") + rng.standard_t(2, n)
    data.loc[::1000, "y"] = np.nan
    return data.reset_index(drop=True)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("a + u + twin + g + I(2 * a)", {"weights": "w"}),
        ("a + u", {"constraints": "u >= 1", "lasso": 100}),
        (
            "qss(log(a), lam=1, knots=[-9, -3, -2, -1, -0.5]) + twin + qss(u, lam=1, knots=[0.5])",
            {},
        ),
        ("qss(a, lam=1, knots=[0.2, 0.5], shape='decreasing') + g", {}),
    ],
)
def test_a_dataframe_gives_the_in_memory_fit(data, terms, options):
    streamed, whole = (
        triqr.rqss(f"y ~ {terms}", table, tau=0.8, **options)
        for table in (dd.from_pandas(data, 3), data)
    )
    assert streamed.converged
    assert streamed.objective == pytest.approx(whole.objective, rel=2e-7)
    assert streamed.fidelity == pytest.approx(whole.fidelity, rel=1e-5)
    assert (streamed.redundant, streamed.edf) == (whole.redundant, whole.edf)
    assert "59,940 used, 60 left out" in str(streamed.summary())


def test_a_surface_on_a_fixed_mesh(data, tmp_path):
    mesh = triqr.Mesh(np.mgrid[0:1:6j, 0:1:6j].reshape(2, -1).T)
    columns = [da.from_array(data[name].to_numpy(), 25_000) for name in "uvy"]
    streamed = triqr.triogram(*columns, lam=1, mesh=mesh)
    whole = triqr.triogram(data.u, data.v, data.y, lam=1, mesh=mesh)
    assert streamed.objective == pytest.approx(whole.objective, rel=2e-7)
    streamed.save(tmp_path / "model")
    assert triqr.load(tmp_path / "model").predict([[0.5, 0.5]]) == pytest.approx(
        whole.predict([[0.5, 0.5]]), abs=1e-3
    )
    with pytest.raises(ValueError, match="every row in memory"):
        _ = streamed.fitted


def test_arrays(data):
    rows = data.dropna()
    X, y = np.c_[np.ones(len(rows)), rows[["a", "u", "twin", "u"]]], rows.y.to_numpy()
    streamed = triqr.solve(da.from_array(X, (8000, 2)), da.from_array(y, 5000), tau=0.1)
    assert streamed.objective == pytest.approx(triqr.solve(X, y, tau=0.1).objective, rel=2e-7)
    assert streamed.redundant == (4,)
    assert streamed.residuals.compute() == pytest.approx(y - X @ streamed.coef)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("qss(a, lam=1)", "fixed knots"),
        ("qss(a, knots=5, lam=[1, 2])", "one given lam"),
        ("scale(a)", "learn from the rows"),
        ("I(a - a.mean())", "learn from the rows"),
    ],
)
def test_what_needs_all_rows_is_refused(data, terms, message):
    with pytest.raises(ValueError, match=message):
        triqr.rqss(f"y ~ {terms}", dd.from_pandas(data, 3))


@pytest.mark.slow
def test_a_worker_stops_midway(data, client, tmp_path):
    def fragile(part, partition_info=None):
        """Stop the worker the third time that it reads one of the partitions."""
        if partition_info["number"] == 2:
            with open(tmp_path / "reads", "a") as reads:
                reads.write("x")
            if (tmp_path / "reads").stat().st_size == 3:
                os._exit(1)
        return part

    lazy = dd.from_pandas(data, 5)
    with client.as_current():
        streamed = triqr.rq("y ~ a + g", lazy.map_partitions(fragile, meta=lazy._meta))
    assert (tmp_path / "reads").stat().st_size > 3
    assert streamed.objective == pytest.approx(triqr.rq("y ~ a + g", data).objective, rel=2e-7)


@pytest.mark.slow
def test_joblib_runs_on_the_cluster(table, client):
    def results(**options):
        fits = triqr.rqss("y ~ qss(a) + z", table, tau=[0.3, 0.7], **options)
        fit = triqr.rqss("y ~ qss(a) + z", table, criterion="cv", folds=2, **options)
        return [*fits.fitted.ravel(), *fit.standard_errors("bootstrap", replications=20, **options)]

    def tasks_run():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = tasks_run()
    with client.as_current(), parallel_config("dask"):
        remote = results()
    assert tasks_run() > before + 4
    assert remote == pytest.approx(results(n_jobs=1), abs=1e-9)


def test_nullable_coordinates(table):
    mesh = triqr.Mesh(np.mgrid[0:1:3j, 0:1:3j].reshape(2, -1).T)
    data = table.assign(u=table.u.where(table.index != 3))
    lazy = dd.from_pandas(data.astype({"u": "Float64"}), 3)
    streamed, whole = (triqr.triogram(t.u, t.v, t.y, lam=1, mesh=mesh) for t in (lazy, data))
    assert streamed.objective == pytest.approx(whole.objective, rel=2e-7)


@pytest.mark.slow
def test_the_smoothed_estimator_is_the_one_of_memory():
    """A tail that no shifted median follows, and a point mass: both need the whole blend."""
    x, noise = (r := np.random.default_rng(0)).random(40_000), r.normal(size=40_000)
    y = np.maximum(6 * x - 3 + noise + 4 * x * np.maximum(noise - 1, 0), 0)
    rows, grid = pd.DataFrame({"x": x, "y": y}), {"x": np.linspace(0, 1, 50)}
    fit = partial(triqr.rqss, "y ~ qss(x, knots=20)", tau=0.9, estimator="smoothed")
    lazy, whole = fit(dd.from_pandas(rows, 2)), fit(rows)
    assert lazy.predict(grid) == pytest.approx(whole.predict(grid), abs=0.05)
    assert abs(lazy.predict(grid)[0]) < 1e-3
    assert 0 < lazy.solution.gap <= 1e-7


@pytest.mark.parametrize("formula", ["y ~ 0 + x", "y ~ x + z"])
@pytest.mark.parametrize("noise", [1e-7, 1e-11, 1e-13, 1e-15])
def test_a_fit_that_is_nearly_exact_is_certified(formula, noise):
    x, z, errors = np.random.default_rng(1).random((3, 2000))
    data = pd.DataFrame({"x": 10 * x, "z": z, "y": 20 * x * (1 + noise * (errors - 0.5))})
    fit = triqr.rq(formula, dd.from_pandas(data, 2), tau=0.4)
    assert fit.converged
    least = triqr.rq(formula, data, tau=0.4).loss(data)
    assert fit.loss(data) == pytest.approx(least, rel=1e-6, abs=1e-13)
