"""Symbolic factorizations are reused, and what cannot fit in memory is refused."""

import numpy as np
import pytest
from scipy import sparse

import triqr
from triqr._core import memory
from triqr.linalg import normal


def test_one_symbolic_factorization_serves_all_taus_and_lambdas(monkeypatch, backend):
    patterns, analyze = [], normal.analyze
    monkeypatch.setattr(normal, "analyze", lambda *args: patterns.append(args[0]) or analyze(*args))
    x, y, z = np.random.default_rng(0).random((3, 300))
    triqr.triogram(x, y, z, tau=[0.25, 0.5, 0.75], lam=1, mesh="data", backend=backend)
    assert len(patterns) == 1
    patterns.clear()
    fits = triqr.triogram(
        x, y, z, tau=[0.25, 0.75], mesh="data", backend=backend, n_jobs=1, criterion="sic"
    )
    assert len(fits[0.25].path) > 3
    assert len(patterns) == 3  # Also the smoothed fit's, and the penalty's for counting the edf.


def test_a_factor_that_fills_in_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 2 * 10**8)
    rng, p = np.random.default_rng(0), 30_000
    rows = np.repeat(np.arange(3 * p), 3)
    X = sparse.csr_array((rng.random(len(rows)), (rows, rng.integers(0, p, len(rows)))))
    with pytest.raises(MemoryError, match=r"GB.*coarser mesh"):
        triqr.solve(X, rng.random(3 * p))


def test_a_huge_mesh_is_refused():
    x, y, z = np.random.default_rng(0).random((3, 50))
    with pytest.raises(MemoryError, match="coarser mesh"):
        triqr.triogram(x, y, z, lam=1, mesh=10**10)
