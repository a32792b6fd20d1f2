"""Gaussian fields on the unit square, sampled as surveys sample them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

DESIGNS = "uniform", "clusters", "tracks", "outside"
"""The last is uniform, and is judged up to a quarter of the side outside the square."""
ANGLE = 35.0
_RANGE, NOISE, _NEW = 0.2, 0.2, 600


class Survey(NamedTuple):
    """Observed points, and new ones with the field there and a noisy value."""

    points: np.ndarray
    z: np.ndarray
    new: np.ndarray
    field: np.ndarray
    truth: np.ndarray


def covariance(a: np.ndarray, b: np.ndarray, is_smooth: bool, ratio: float = 1.0) -> np.ndarray:
    """Matern's, of smoothness 3/2 or 1/2, with features `ratio` times as long along `ANGLE`."""
    cos, sin = np.cos(np.radians(ANGLE)), np.sin(np.radians(ANGLE))
    frame = np.array([[cos, -sin], [sin, cos]]) * [ratio**-0.5, ratio**0.5] / _RANGE
    d = cdist(a @ frame, b @ frame) * (np.sqrt(3) if is_smooth else 1)
    return (1 + d * is_smooth) * np.exp(-d)


def sites(design: str, n: int, r: Generator) -> np.ndarray:
    """Five tracks, twenty clusters, or uniform points."""
    if design == "tracks":
        along, across = np.tile(np.linspace(0, 1, n // 5), 5), np.repeat(np.arange(5) / 4, n // 5)
        return np.column_stack([along, across + r.normal(0, 0.002, n)])
    if design == "clusters":
        return np.repeat(r.random((20, 2)), n // 20, axis=0) + r.normal(0, 0.015, (n, 2))
    return r.random((n, 2))


def survey(design: str, is_smooth: bool, seed: int, ratio: float = 1.0, n: int = 500) -> Survey:
    """One field with noise."""
    r = np.random.default_rng(seed)
    points, new = sites(design, n, r), r.uniform(0.1, 0.9, (_NEW, 2))
    if design == "outside":
        new = r.uniform(-0.25, 1.25, (4 * _NEW, 2))
        new = new[np.any(np.abs(new - 0.5) > 0.5, axis=1)][:_NEW]
    both = np.vstack([points, new])
    matrix = covariance(both, both, is_smooth, ratio) + 1e-9 * np.eye(len(both))
    field = np.linalg.cholesky(matrix) @ r.normal(size=len(both))
    z = field + r.normal(0, NOISE, len(both))
    return Survey(points, z[:n], new, field[n:], z[n:])


def oracle(found: Survey, is_smooth: bool, ratio: float) -> np.ndarray:
    """The mean at the new points of the Gaussian process that is told the true covariance."""
    points, noise = found.points, NOISE**2 * np.eye(len(found.z))
    weights = np.linalg.solve(covariance(points, points, is_smooth, ratio) + noise, found.z)
    return covariance(found.new, points, is_smooth, ratio) @ weights
