"""Threads within a solve: the same optimum, no more of them than allowed, and none left behind."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_limits

import triqr
from tests import oracle
from triqr._core import team
from triqr._core.workers import runner

MUCH = 1e12


def surface(n=300):
    x, y, noise = np.random.default_rng(0).random((3, n))
    return x, y, np.sin(5 * x) * y + noise


def objective(n_jobs=None):
    fit = triqr.triogram(*surface(), lam=0.3, mesh="data", n_jobs=n_jobs)
    assert fit.converged
    return fit.objective


def size(_=None):
    with team.team():
        return team.shares(MUCH)


@pytest.fixture
def two_allowed(monkeypatch):
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(team, "_cores", lambda: 2)
    with threadpool_limits(2):
        yield


@pytest.mark.parametrize("count", [1, 2, 3])
def test_any_number_of_threads_finds_the_optimum_of_highs(count, threads):
    rng = np.random.default_rng(count)
    X, y = sparse.random_array((400, 40), density=0.1, rng=rng), rng.normal(size=400)
    constraints = np.eye(40)[:10], np.zeros(10)
    threads(count)
    found = triqr.solve(X, y, tau=0.3, constraints=constraints)
    assert found.converged
    expected = oracle.highs(X, y, 0.3, constraints=constraints)
    assert found.objective == pytest.approx(expected, rel=1e-7)


def test_a_fit_does_not_depend_on_the_threads(threads, table):
    formula, table = "y ~ qss(a) + qss(u, v) + z", table[:120]
    alone = triqr.rqss(formula, table, backend="cvxopt", n_jobs=1)
    threads(3)
    shared = triqr.rqss(formula, table)
    np.testing.assert_allclose(shared.lambdas, alone.lambdas, rtol=1e-6)
    assert shared.objective == pytest.approx(alone.objective, rel=1e-6)


def test_n_jobs_bounds_the_threads_and_none_outlives_the_fit(threads, monkeypatch):
    threads(4)
    most, spread, before = [], team.spread, threading.active_count()
    monkeypatch.setattr(
        team, "spread", lambda f, parts: most.append(len(parts)) or spread(f, parts)
    )
    for n_jobs, expected in ((None, 4), (2, 2), (1, 1), (-2, 3)):
        most.clear()
        objective(n_jobs)
        assert max(most) == expected
        assert threading.active_count() == before


def test_the_usual_limits_hold(two_allowed, monkeypatch):
    assert (size(), team.shares(MUCH)) == (2, 1)
    with threadpool_limits(1):
        assert size() == 1
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.setenv(name, "1")
        assert size() == 1
        monkeypatch.delenv(name)


def test_workers_and_the_users_threads_do_not_oversubscribe(two_allowed):
    from joblib import parallel_config

    with team.team(), ThreadPoolExecutor(1) as pool:
        assert pool.submit(size).result() == 1
        assert team.spread(size, [0, 1]) == [1, 1]
    with parallel_config("threading"), runner("", 2) as run:
        assert run.map(size, range(4)) == [1] * 4


def test_an_error_waits_for_the_other_parts(threads):
    threads(2)
    done = []

    def work(part):
        time.sleep(0.05 * part)
        done.append(1 / part)

    with team.team():
        with pytest.raises(ZeroDivisionError):
            team.spread(work, [0, 1])
        assert done == [1.0]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threaded_fits_run_beside_each_other_and_in_a_forked_child(threads):
    threads(2)
    expected = objective()
    with ThreadPoolExecutor(3) as pool:
        running = [pool.submit(objective) for _ in range(6)]
        with multiprocessing.get_context("fork").Pool(1) as child:
            found = [child.apply_async(objective).get(60)]
        found += [one.result() for one in running]
    np.testing.assert_allclose(found, expected, rtol=1e-12)
