"""The generated data that several benchmarks share."""

from typing import Any

import numpy as np
from scipy import sparse

from triqr import geometry
from triqr.cli.demo import ridge


def surface(n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Koenker and Ng's test function at uniform points, with standard normal noise."""
    generator = np.random.default_rng(seed)
    x, y = generator.random((2, n))
    return x, y, ridge(x, y) + generator.normal(size=n)


def pseudo_design(n: int) -> tuple[sparse.csr_array, np.ndarray]:
    """The median regression that equals the triogram of `surface` on the data mesh at lam = 1."""
    x, y, z = surface(n)
    mesh, vertices = geometry.data_mesh(np.column_stack([x, y]))
    penalty = geometry.gradient_jumps(mesh)
    rows = sparse.eye_array(len(mesh.vertices), format="csr")[vertices]
    return sparse.vstack([rows, penalty], format="csr"), np.r_[z, np.zeros(penalty.shape[0])]


def linear(n: int, p: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """An intercept and normal covariates, with normal noise."""
    generator = np.random.default_rng(seed)
    X = np.column_stack([np.ones(n), generator.normal(size=(n, p - 1))])
    return X, X.sum(axis=1) + generator.normal(size=n)


def fixed_effects(n: int, groups: int) -> tuple[sparse.csr_array, np.ndarray]:
    """A dummy per group, and five normal covariates."""
    generator = np.random.default_rng(0)
    group, covariates = generator.permutation(n) % groups, generator.normal(size=(n, 5))
    X = sparse.hstack([sparse.eye_array(groups, format="csr")[group], covariates], format="csr")
    return X, X @ generator.normal(size=X.shape[1]) + generator.normal(size=n)


def curves(n: int, count: int) -> dict[str, Any]:
    """Uniform covariates x0, x1, ..., each with a smooth effect on y."""
    generator = np.random.default_rng(0)
    data = {f"x{k}": column for k, column in enumerate(generator.random((count, n)))}
    effects = [np.sin((4 + 2 * (k % 3)) * x) for k, x in enumerate(data.values())]
    return {**data, "y": sum(effects) + 0.5 * generator.normal(size=n)}


def doppler(x: np.ndarray) -> np.ndarray:
    """The test curve of Koenker's "Additive models for quantile regression"."""
    c = 2 ** (-7 / 5)
    return np.sqrt(x * (1 - x)) * np.sin(2 * np.pi * (1 + c) / (x + c))
