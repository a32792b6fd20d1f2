"""Sandwich covariances ``H^-1 J H^-1``, applied through the sparse factor of H."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from triqr._core.arrays import Floats, Indices, densify
from triqr._core.caching import cached_property
from triqr.inference.linearized import LinearizedModel
from triqr.model.correlation import Correlation

_BATCH = 64
"""The number of right-hand sides that are solved for at once; for clusters, the least number."""
_MOST_EXACT = 1500
"""Up to this many coefficients, the covariance's root is exact. Beyond, it is simulated."""
_CHECKED_ROWS = 64
"""The number of rows over which the typical variance and the effective groups are averaged."""
_DRAWS = 512
"""The number of random draws that stand in for the root of a large model's covariance."""
_DRAWN_AT_ONCE = 16
"""The draws are made in batches of this many."""
_MOST_ENTRIES = 2**22
"""Batches are sized so that a dense intermediate array has about this many entries."""
_WIDER = 1.3
"""Censoring costs the smoothed scores more information than it costs the exact ones, so the share
that is left is raised to this power. The intervals of `benchmarks.censoring` then hold their
level."""


class Scores(NamedTuple):
    """What the rows contribute to an estimating equation: observations first, then penalties."""

    curvatures: Floats
    """Each row's weight in H."""
    variances: Floats
    """Each row's weight in J, if the rows are independent."""
    observed: Floats
    """The observations' own scores, which show their correlation within clusters."""
    deviations: Floats
    """The standard deviation of each `observed` score, if a row's repeats were fully correlated."""
    common: Floats | None = None
    """Each observation's loading on one further standard normal noise, which they all share."""

    def thinned(self, shares: Floats) -> "Scores":
        """The scores of rows that each have only a share of their information."""
        padded, roots = (
            np.append(shares, np.ones(len(self.variances) - len(shares))),
            np.sqrt(shares),
        )
        common = None if self.common is None else self.common * shares
        return Scores(
            padded * self.curvatures,
            padded * self.variances,
            roots * self.observed,
            roots * self.deviations,
            common,
        )


def exact_scores(linearized: LinearizedModel, density: Floats) -> Scores:
    """The exact estimator's scores, given the density at each row. The prior allows for bias."""
    model, estimate = linearized.model, linearized.estimate
    counts, tau = model.frequencies, estimate.tau
    mean = np.average(density, weights=counts)
    data = counts * np.maximum(density, 1e-9 * mean)
    penalty = linearized.penalty_weights(data)
    variances = model.dependence.score_variances * (model.size / model.total_weight) ** 2
    variances *= tau * (1 - tau)
    prior = penalty / mean * variances.sum() / counts.sum() * linearized.design_effects
    sampled = penalty**2 * linearized.population_variances()
    signs = np.where(estimate.interpolated, 0.0, tau - (model.y < estimate.fitted))
    noise = np.r_[variances, np.where(sampled > 0, sampled, prior)]
    scores = Scores(np.r_[data, penalty], noise, counts * signs, counts * np.sqrt(tau * (1 - tau)))
    return scores.thinned(linearized.observed_shares)


def smoothed_scores(linearized: LinearizedModel, by_cluster: bool = False) -> Scores:
    """The smoothed loss's scores, whose variance is its information.

    Scores that will be summed `by_cluster` in a panel do without the model of the scale. A series
    that strays from the trend gets a large scale of its own, which would hide how far it strays.
    And it strays farthest at its two ends, which only the rows' own curvatures show.
    """
    spread, at_tau = linearized.model.spread, linearized.posterior.own
    loss, sampled = at_tau.loss, at_tau.precisions**2 * linearized.population_variances()
    data = loss.information
    if by_cluster and linearized.model.grouping.time:
        loss = replace(loss, weighting=loss.weighting.plain)
        data = loss.counts * loss.curvatures(at_tau.held_out)
    noise = np.r_[loss.information * loss.weighting.together * spread**2, sampled]
    observed, deviations = loss.scores(at_tau.residuals), np.sqrt(loss.precision)
    weights = spread * loss.counts
    # The last shift to the left-out rows' quantile is as noisy as a sample quantile.
    excess = loss.tau * (1 - loss.tau) / loss.density**2 - 1 / (loss.learning_rate * loss.density)
    common = (
        spread * loss.information * loss.scales * np.sqrt(max(excess, 0) / loss.weighting.units)
    )
    curvatures = np.r_[data, at_tau.precisions]
    scores = Scores(curvatures, noise, weights * observed, weights * deviations, common)
    return scores.thinned(linearized.observed_shares**_WIDER)


def by_value(rows: Any) -> Indices:
    """An order of a matrix's rows that does not depend on the one they came in."""
    return np.argsort(rows @ np.random.default_rng(0).random(rows.shape[1]), kind="stable")


class Sandwich:
    """The covariance of a linearized model's coefficients.

    The scores are independent, or have a `correlation`, or else may be correlated in any way within
    each of the `clusters`, which are codes from 0.
    """

    def __init__(
        self,
        linearized: LinearizedModel,
        scores: Scores,
        clusters: Indices | None = None,
        correlation: Correlation | None = None,
    ) -> None:
        self.linearized, self._working = linearized, linearized.working
        self.bread, self._correlation = scores.curvatures, correlation
        self._bread = np.split(self.bread, [self._working.count])
        self._deviations, variances = scores.deviations[:, None], scores.variances.copy()
        variances[: self._working.count] *= correlation.nugget if correlation else 1.0
        self._noise = sparse.diags_array(np.sqrt(variances)).tocsr()
        if clusters is None and scores.common is not None:
            shared = np.pad(scores.common, (0, len(variances) - self._working.count))
            self._noise = sparse.vstack([self._noise, sparse.csr_array(shared[None])], format="csr")
        if clusters is not None:
            sums = self._cluster_sums(scores.observed, clusters)
            self._noise = sparse.vstack([sums, self._noise[len(clusters) :]])

    @cached_property
    def meat_root(self) -> Any:
        """The matrix M with ``J = M.T @ M``, omitting the noise shared through a `correlation`."""
        return self._noise @ self._working.design.matrix

    def solve(self, rhs: Floats) -> Floats:
        """``H^-1 @ rhs``."""
        return self._working.factorize(self._bread[0], self._bread[1]).solve(rhs)

    def covariance(self, columns: Indices) -> Floats:
        """The covariance matrix of some linear coefficients."""
        images = self.solve(self._working.contrasts(columns))
        return images.T @ self._meat_times(images)

    def variances(self, columns: Indices) -> Floats:
        """The variances of some linear coefficients, a batch at a time."""
        result = np.empty(len(columns))
        for start in range(0, len(columns), _BATCH):
            batch = slice(start, start + _BATCH)
            images = self.solve(self._working.contrasts(columns[batch]))
            result[batch] = np.einsum("ij,ij->j", images, self._meat_times(images))
        return result

    @property
    def is_small(self) -> bool:
        """Whether `root` is exact."""
        return self._working.design.shape[1] <= _MOST_EXACT

    def root(self) -> Floats:
        """G with covariance ``G @ G.T``. For a large model its columns are scaled random draws."""
        if self.is_small:
            meat = self._meat_times(np.eye(self._working.design.shape[1]))
            scales = np.sqrt(meat.diagonal() + 1e-300)[:, None]
            values, vectors = np.linalg.eigh(meat / scales / scales.T)
            # The symmetric root is unique, so rounding cannot change the draws made with it.
            return self.solve(scales * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T)
        generator = np.random.default_rng(0)
        draws = [self._draw(generator, _DRAWN_AT_ONCE) for _ in range(_DRAWS // _DRAWN_AT_ONCE)]
        return self.solve(np.hstack(draws) / np.sqrt(_DRAWS))

    def effective_groups(self) -> float:
        """Satterthwaite's degrees of freedom for the variance of the fit at a typical row.

        A smooth term rests on the few groups nearby. If G groups contribute equal normal errors,
        their shares of the sum of squares have ``E sum(shares**2) = 3 / (G + 2)``, which is solved
        for G.
        """
        squares = (self.meat_root @ self._images_of_rows()) ** 2
        shares = squares / (squares.sum(axis=0) + 1e-300)
        return float(3 / (np.mean((shares**2).sum(axis=0)) + 1e-300) - 2)

    def typical_variance(self, baselines: Indices | None = None) -> float:
        """The mean variance of the fit at some rows, less any fit at each row's baseline row."""
        images = self._images_of_rows(baselines)
        return float(np.sum(images * self._meat_times(images)) / images.shape[1])

    def _images_of_rows(self, baselines: Indices | None = None) -> Floats:
        """``H^-1 x`` for a sample of the design's rows x, in columns."""
        rows = self._working.design.observed.matrix
        chosen = self.linearized.model.some_rows(_CHECKED_ROWS)
        sample = rows[chosen] if baselines is None else rows[chosen] - rows[baselines[chosen]]
        return self.solve(densify(sample).T)

    def _meat_times(self, columns: Floats) -> Floats:
        (meat, long_rows), rows = self._meat, self._working.design.observed.matrix
        product = meat @ columns + long_rows.T @ (long_rows @ columns)
        if not self._correlation:
            return product
        step = max(1, _MOST_ENTRIES // rows.shape[0])
        for part in (slice(start, start + step) for start in range(0, columns.shape[1], step)):
            shared = self._correlation.shared(self._deviations * (rows @ columns[:, part]))
            product[:, part] += rows.T @ (self._deviations * shared)
        return product

    def _draw(self, generator: np.random.Generator, count: int) -> Floats:
        """Columns whose covariance is J."""
        draws = self._noisy_rows.T @ generator.normal(size=(self._noisy_rows.shape[0], count))
        if self._correlation:
            shared = self._deviations * self._correlation.draw_shared(generator, count)
            draws += self._working.design.observed.matrix.T @ shared
        return draws

    @cached_property
    def _noisy_rows(self) -> Any:
        """The rows of `meat_root` that have noise. Most rows of a mesh are penalties with none."""
        rows = self.meat_root[np.flatnonzero(np.diff(self._noise.tocsr().indptr))]
        return rows[by_value(rows)]

    @cached_property
    def _meat(self) -> tuple[Any, Any]:
        """J without the long rows of `meat_root`, and those rows.

        A row that reaches most of a large mesh, as that of the shared noise or of a large cluster
        does, would fill J. It is long if it alone would add more entries than the whole root has.
        """
        root = self.meat_root
        if not sparse.issparse(root):
            return root.T @ root, root[:0]
        root = sparse.csr_array(root)
        is_long = np.diff(root.indptr) > np.sqrt(root.nnz)
        short = root[~is_long] if is_long.any() else root
        return short.T @ short, root[is_long]

    def _cluster_sums(self, scores: Floats, clusters: Indices) -> sparse.csr_array:
        """Each cluster's scores, as they would be to first order had it been left out of the fit.

        The fit shrinks the scores that it was fitted to, which matters when clusters are few.
        """
        shape, rows = (int(clusters.max()) + 1, len(self.bread)), np.arange(len(clusters))
        sums = sparse.csr_array((scores, (clusters, rows)), shape=shape)
        pulls, entries = (
            sums @ self._working.design.matrix,
            sparse.coo_array(self._working.design.observed.matrix),
        )
        moves, owners = np.zeros(len(rows)), clusters[entries.row]
        step = max(_BATCH, _MOST_ENTRIES // pulls.shape[1])
        for start in range(0, shape[0], step):
            shifts = self.solve(densify(pulls[start : start + step]).T)
            in_batch = (owners >= start) & (owners < start + step)
            products = (
                entries.data[in_batch] * shifts[entries.col[in_batch], owners[in_batch] - start]
            )
            moves += np.bincount(entries.row[in_batch], products, len(rows))
        return sums + sparse.csr_array((self.bread[rows] * moves, (clusters, rows)), shape=shape)
