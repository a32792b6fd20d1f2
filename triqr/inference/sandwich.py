"""Sandwich covariances ``H^-1 J H^-1``, applied through the sparse factor of H."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..solver.arrays import Floats, Indices, densify
from .working import Working

_BATCH = 64
_MOST_EXACT = 1500
_DRAWS = 512


class Sandwich:
    """The covariance of a working model's coefficients, for a density at each observation.

    With `clusters`, which are codes from 0, scores may be correlated within each cluster.
    """

    def __init__(self, working: Working, density: Floats, clusters: Indices | None = None) -> None:
        self.working = working
        model, tau = working.model, working.estimate.tau
        counts = model.frequencies
        mean = np.average(density, weights=counts)
        data = counts * np.maximum(density, 1e-9 * mean)
        penalty = working.penalty_weights(data)
        self.bread = np.concatenate([data, penalty])
        # Whole-number weights repeat a row. Any other weight multiplies its score.
        variances = counts if model.has_frequencies else counts**2
        prior = penalty / mean * variances.sum() / counts.sum()
        self._noise = sparse.diags_array(np.sqrt(tau * (1 - tau) * np.r_[variances, prior])).tocsr()
        if clusters is not None:
            self._noise = sparse.vstack([self._cluster_sums(clusters), self._noise[len(data) :]])

    @cached_property
    def meat_root(self) -> Any:
        """The matrix M with ``J = M.T @ M``."""
        return self._noise @ self.working.design.matrix

    def solve(self, rhs: Floats) -> Floats:
        """``H^-1 @ rhs``."""
        self.working.normal.factorize(self.bread)
        return self.working.normal.solve(rhs)

    def covariance(self, columns: Indices) -> Floats:
        """The covariance matrix of some linear coefficients."""
        images = self.solve(self.working.contrasts(columns))
        return images.T @ (self._meat @ images)

    def variances(self, columns: Indices) -> Floats:
        """The variances of some linear coefficients, a batch at a time."""
        self.working.normal.factorize(self.bread)
        result = np.empty(len(columns))
        for start in range(0, len(columns), _BATCH):
            batch = slice(start, start + _BATCH)
            images = self.working.normal.solve(self.working.contrasts(columns[batch]))
            result[batch] = np.einsum("ij,ij->j", images, self._meat @ images)
        return result

    @property
    def is_small(self) -> bool:
        """Whether `root` is exact."""
        return self.working.design.shape[1] <= _MOST_EXACT

    def root(self) -> Floats:
        """G with covariance ``G @ G.T``. For a large model its columns are scaled random draws."""
        if self.is_small:
            meat = densify(self._meat)
            scales = np.sqrt(meat.diagonal())[:, None]
            values, vectors = np.linalg.eigh(meat / scales / scales.T)
            return self.solve(scales * vectors * np.sqrt(np.maximum(values, 0.0)))
        generator, rows = np.random.default_rng(0), self.meat_root
        draws = [rows.T @ generator.normal(size=(rows.shape[0], 16)) for _ in range(_DRAWS // 16)]
        return self.solve(np.hstack(draws) / np.sqrt(_DRAWS))

    @cached_property
    def _meat(self) -> Any:
        return self.meat_root.T @ self.meat_root

    def _cluster_sums(self, clusters: Indices) -> sparse.csr_array:
        model, estimate = self.working.model, self.working.estimate
        scores = np.where(estimate.interpolated, 0.0, estimate.tau - (model.y < estimate.fitted))
        count = int(clusters.max()) + 1
        entries = model.frequencies * scores * np.sqrt(count / (count - 1))
        positions = clusters, np.arange(len(clusters))
        return sparse.csr_array((entries, positions), shape=(count, len(self.bread)))
