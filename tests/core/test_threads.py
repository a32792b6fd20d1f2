"""A fit can be shared by threads, and a process can fork while it fits."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import triqr


def ask(fits, table, number):
    fit = fits[[0.3, 0.7][number % 2]]
    return [
        lambda: fit.predict(table, interval="pointwise"),
        lambda: fit.predict(table, interval="uniform"),
        lambda: fit.standard_errors("kernel"),
        lambda: fit.standard_errors("nid"),
    ][number // 2 % 4]().to_numpy()


@pytest.mark.parametrize("terms", ["qss(a, lam=0.3) + qss(u, v, lam=1) + z", "a + g"])
@pytest.mark.slow
def test_threads_that_share_a_fit_get_what_one_thread_gets(table, terms):
    table = table[:80]
    alone, shared = (triqr.rqss(f"y ~ {terms}", table, tau=[0.3, 0.7]) for _ in range(2))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            found = list(pool.map(partial(ask, shared, table), range(16)))
    finally:
        sys.setswitchinterval(interval)
    for values, expected in zip(found, 2 * [ask(alone, table, k) for k in range(8)], strict=True):
        np.testing.assert_allclose(values, expected, rtol=1e-5)


FORKING = """
import os, signal, sys, threading, time, numpy as np, triqr
x, y, z = np.random.default_rng(0).random((3, 1500))
def fit():
    formula = "z ~ qss(x, y, lam=1, mesh='data') + I(x * y)"
    return triqr.rqss(formula, {"x": x, "y": y, "z": z}).objective
def forever():
    while not done.is_set():
        fit()
expected, done = fit(), threading.Event()
thread = threading.Thread(target=forever)
sys.setswitchinterval(1e-5)
thread.start()
statuses = []
while len(statuses) < 25 and not any(statuses):
    time.sleep(0.001 * len(statuses))
    if not (child := os.fork()):
        signal.alarm(20)
        os._exit(int(abs(fit() - expected) > 1e-6))
    statuses.append(os.waitpid(child, 0)[1])
done.set()
assert not any(statuses), statuses
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.slow
def test_a_child_forked_during_a_fit_can_fit():
    subprocess.run([sys.executable, "-c", FORKING], check=True, timeout=200)


_SURFACE = """
import threading, numpy as np
def fit(n):
    import triqr
    x, y, z = np.random.default_rng(0).random((3, n))
    print(triqr.triogram(x, y, z, lam=1, mesh="data").converged)
"""


@pytest.mark.parametrize("before", ["", "fit(20)"])
@pytest.mark.slow
def test_a_fit_in_a_thread_that_outlives_the_main_one(before):
    late = "threading.Thread(target=lambda: (threading.main_thread().join(), fit(4000))).start()"
    script = "\n".join([_SURFACE, before, late])
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stderr, done.stdout.split()) == ("", ["True"] * (1 + bool(before)))


@pytest.mark.slow
def test_a_large_sparse_fit_without_the_compiler():
    script, environment = _SURFACE + "fit(810)", os.environ | {"NUMBA_DISABLE_JIT": "1"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment).split() == [
        b"True"
    ]
