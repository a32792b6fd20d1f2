"""The uncertainty of one fit, by any method. What is costly is computed once."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, get_args

import numpy as np
from scipy import sparse

from triqr._core.arrays import EPS, Floats, Indices, densify
from triqr._core.caching import cached_property
from triqr._core.checks import check_choice, check_count
from triqr._core.choices import Estimator, Interval, Resampling
from triqr._core.warning import warn
from triqr.engine.settings import EngineSettings
from triqr.engine.working import TINY
from triqr.estimators.exact import fit
from triqr.estimators.fitter import Fitter, with_meshes
from triqr.inference import density
from triqr.inference.bands import Bands, panel_widening
from triqr.inference.bootstrap import Refitting, refit_model, replicate
from triqr.inference.linearized import LinearizedModel
from triqr.inference.ranks import rank_intervals
from triqr.inference.sandwich import Sandwich, Scores, exact_scores, smoothed_scores
from triqr.inference.validity import cautions, wandering
from triqr.model.correlation import Correlation
from triqr.model.dependence import Dependence
from triqr.model.estimate import Estimate
from triqr.model.freedom import Freedom
from triqr.model.model import LASSO

_ROWS_PER_COEFFICIENT = 20
"""Method "nid" is the default only if this many rows per coefficient lie between its two fits."""
_FEW_LACKING = 0.005
"""The density needs no second fit if the coefficients that no interpolated row determines number
fewer than this per row. They then change it by under 2%."""
_NUDGE = 0.008
"""The second fit is at a tau that is greater by this multiple of tau (1 - tau). That is enough for
the solver to tell the ends of a flat stretch of the loss apart."""
_DEPENDENT = "cluster", "correlated"
"""The methods that allow for dependent rows."""


@dataclass(frozen=True, eq=False)
class CovarianceOptions:
    """A method for standard errors, with its options. `clusters` are codes from 0."""

    method: str
    clusters: Indices | None = None
    resampling: str = "pairs"
    replications: int = 200
    seed: int = 0
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        check_choice("resampling", self.resampling, Resampling)
        check_count("replications", self.replications, 2)
        check_count("seed", self.seed, 0)
        if self.method == "cluster" and self.clusters is None:
            raise ValueError("method='cluster' needs clusters=, with a group label for each row.")
        if self.clusters is not None and self.method not in (*_DEPENDENT, "bootstrap"):
            raise ValueError(
                f"method={self.method!r} ignores clusters. Use 'cluster' or 'bootstrap'."
            )
        if self.clusters is not None and (self.resampling == "wild" or self.clusters.max() < 1):
            raise ValueError(
                "Dependent rows need at least two groups, which are resampled as 'pairs'."
            )


class Analysis:
    """Covariances and bands for an estimate.

    Pass `refitting` if the fitter's model only linearizes the user's: it tells the bootstrap how to
    refit the original.
    """

    def __init__(
        self,
        fitter: Fitter,
        estimate: Estimate,
        freedom: Freedom,
        refitting: Refitting | None = None,
    ) -> None:
        model = fitter.model
        self.fitter, self.model, self.estimate, self._freedom = fitter, model, estimate, freedom
        self._refitting = refitting or Refitting(model, partial(refit_model, fitter, estimate))
        self._is_refittable = refitting is None
        self._is_linear = refitting is None and len(model.blocks) == 1
        self._sandwiches: dict[str, Sandwich] = {}
        self._bands: dict[Interval | None, Bands] = {}

    @cached_property
    def cautions(self) -> list[str]:
        """The reasons, if any, why intervals and tests are not valid."""
        reasons = cautions(self.model, self.estimate, self._freedom.total)
        return reasons + wandering(self.dependence.correlation)

    def warn_if_invalid(self) -> None:
        """Warn of any `cautions`, and of any doubt about the weights."""
        if self.model.doubt_about_weights:
            warn(self.model.doubt_about_weights)
        if self.cautions:
            warn(f"Standard errors and intervals are not valid here: {'; '.join(self.cautions)}.")

    def rank_intervals(self, level: float) -> Floats:
        """The limits of each linear coefficient, shape (p, 2)."""
        model, estimate = self.model, self.estimate
        if not self._is_linear or estimate.lams or model.linear.inequalities or model.ranges:
            raise ValueError(
                "Rank intervals need a linear model without penalties, constraints or censoring. "
                "Use method='kernel' or 'bootstrap'."
            )
        return rank_intervals(
            model.blocks[0].values, model.y, estimate.tau, level, model.frequencies
        )

    @cached_property
    def dependence(self) -> Dependence:
        """Which rows depend on which."""
        return self.fitter.dependence

    def options(
        self, method: str | None, clusters: Indices | None, **rest: Any
    ) -> CovarianceOptions:
        """Fill in what the user left out from the fit's own clusters and time."""
        method = method or (self.default_method if clusters is None else "cluster")
        grouping, correlation = self.model.grouping, self.dependence.correlation
        in_time = correlation and "time" in correlation.components
        if method == "correlated":  # A few long series cannot show their own variance.
            takes_units = grouping.has_ample_clusters or (
                grouping.has_named_clusters and not in_time
            )
        else:
            takes_units = method in ("cluster", "bootstrap") and self.is_dependent
        if clusters is None and takes_units and rest.get("resampling") == "wild":
            warn("The wild bootstrap takes the rows for independent. Use resampling='pairs'.")
        elif clusters is None and takes_units and self.dependence.count > 1:
            clusters = self.dependence.codes
        return CovarianceOptions(method, clusters, **rest)

    @property
    def is_dependent(self) -> bool:
        """Whether the user named clusters, or the noise proved correlated along some link."""
        return bool(self.dependence.correlation or self.model.grouping.has_named_clusters)

    @property
    def default_method(self) -> str:
        """The method for standard errors that suits the fit's own clusters and time."""
        return "correlated" if self.is_dependent else self._independent_method

    @property
    def _independent_method(self) -> str:
        """The default for independent rows. "nid" is more accurate, but needs many rows."""
        if self.estimate.estimator == "smoothed":
            return "smoothed"
        is_unpenalized = self._is_linear and not self.estimate.lams
        rows_between = 2 * self.model.size * density.bandwidth(self.estimate.tau, self.model.size)
        ample = rows_between >= _ROWS_PER_COEFFICIENT * self._freedom.total
        return "nid" if is_unpenalized and ample else "kernel"

    def residual_df(self, options: CovarianceOptions) -> float:
        """The degrees of freedom of t and F distributions."""
        size = self.dependence.size - self._freedom.total
        if options.clusters is not None:
            size = options.clusters.max()
        elif options.method == "correlated":
            size /= self.dependence.design_effect(self.dependence.correlation)
        return float(max(size, 1.0))

    @cached_property
    def level_df(self) -> Floats:
        """An upper bound on the degrees of freedom of each linear column, from random effects.

        A column that varies mostly between the levels of a random effect has as many degrees of
        freedom as there are levels, less one. Other columns get infinity.
        """
        rows, most = self.model.blocks[0].values, np.full(self.model.linear.width, np.inf)
        for name in {block.group for block in self.model.blocks if block.term.is_random}:
            codes = self.model.levels(name)
            sizes, squares = np.bincount(codes), (rows * rows).sum(axis=0)
            sums = densify(sparse.eye_array(len(sizes), format="csr")[codes].T @ rows)
            within = squares - (1 / sizes.clip(1)) @ sums**2
            total = squares - sums.sum(axis=0) ** 2 / len(codes)
            is_between = within <= total / 2 + np.sqrt(EPS) * squares
            most[is_between] = np.minimum(most, max(len(sizes) - 1, 1))[is_between]
        return most

    def variances(self, options: CovarianceOptions, columns: Indices) -> Floats:
        """The variances of some linear coefficients."""
        if options.method == "bootstrap":
            resampled = self._replicates(options)[:, columns].var(axis=0, ddof=1)
            return resampled + sum(sandwich.variances(columns) for sandwich in self._other_levels())
        return np.max([sandwich.variances(columns) for sandwich in self._rivals(options)], axis=0)

    def covariance(self, options: CovarianceOptions, columns: Indices) -> Floats:
        """The covariance matrix of some linear coefficients."""
        if options.method == "bootstrap":
            resampled = np.atleast_2d(np.cov(self._replicates(options)[:, columns], rowvar=False))
            return resampled + sum(
                sandwich.covariance(columns) for sandwich in self._other_levels()
            )
        covariance, *others = (sandwich.covariance(columns) for sandwich in self._rivals(options))
        for other in others:
            factors = np.sqrt(np.maximum(other.diagonal() / (covariance.diagonal() + TINY), 1.0))
            covariance = covariance * np.outer(factors, factors)
        return covariance

    def _other_levels(self) -> list[Sandwich]:
        """The covariance from drawing new random effects, which a bootstrap of rows misses."""
        if not any(block.term.is_random for block in self.model.blocks):
            return []
        scores, working = self._scores(self._independent_method), self._linearized.working
        is_drawn = np.pad(working.is_random[working.groups], (working.count, 0))
        return [Sandwich(self._linearized, scores._replace(variances=scores.variances * is_drawn))]

    def _rivals(self, options: CovarianceOptions) -> list[Sandwich]:
        """The candidate sandwiches. Each coefficient gets the greatest of their variances.

        Sums of scores by cluster show any dependence within clusters. But in a tail few clusters
        have a row beyond the fit, and the sums understate it, so the sandwich from the fitted
        correlation is a second candidate.
        """
        if options.method != "correlated" or options.clusters is None:
            return [self.sandwich(options)]
        return [self.sandwich(replace(options, clusters=None)), self.sandwich(options)]

    def sandwich(self, options: CovarianceOptions) -> Sandwich:
        """The sandwich for any method but the bootstrap."""
        if options.clusters is not None:
            return Sandwich(self._linearized, self._scores("cluster"), options.clusters)
        if options.method not in self._sandwiches:
            scores = self._scores(options.method)
            correlation = self._correlation(options.method, self.estimate.estimator)
            self._sandwiches[options.method] = Sandwich(self._linearized, scores, None, correlation)
        return self._sandwiches[options.method]

    def _correlation(self, method: str, estimator: Estimator) -> Correlation | None:
        """The correlation of an estimator's scores, if `method` is the one that uses it."""
        noise = self.dependence.correlation
        if method != "correlated" or not noise:
            return None
        if estimator == "smoothed":
            return self._linearized.posterior.own.loss.correlation
        return noise.of_signs(self.estimate.tau)

    def _scores(self, method: str) -> Scores:
        is_smoothed = self.estimate.estimator == "smoothed"
        if method == "smoothed" and not is_smoothed:
            raise ValueError("method='smoothed' needs a fit with estimator='smoothed'.")
        if is_smoothed and method in ("smoothed", *_DEPENDENT):
            return smoothed_scores(self._linearized, by_cluster=method == "cluster")
        return exact_scores(self._linearized, self._density(method))

    def _density(self, method: str) -> Floats:
        """The density at each row, also where the optimum is far from unique.

        A factor's level with an even number of rows has its median midway between two of them. Both
        residuals are then small, which inflates the density. A fit at a slightly greater tau passes
        through one of the two. That fit suits large levels and the midway one suits pairs, so their
        densities are mixed.
        """
        model, estimate = self.model, self.estimate
        if method == "nid":
            return density.by_refitting(model, estimate)
        free = model.linear.width - len(estimate.redundant)
        lacking = (free - np.count_nonzero(estimate.interpolated)) / model.size
        at_tau, is_exact = self._near_zero(method, estimate), estimate.estimator == "exact"
        if (
            lacking < _FEW_LACKING
            or not (is_exact and self._is_refittable)
            or LASSO in estimate.lams
        ):
            return at_tau
        tau, share = estimate.tau * (1 + _NUDGE * (1 - estimate.tau)), min(2 * lacking, 1.0) ** 2
        at_vertex = self._near_zero(method, fit(model, tau, estimate.lams, estimate))
        return share * at_tau + (1 - share) * at_vertex

    def _near_zero(self, method: str, estimate: Estimate) -> Floats:
        """The density from the residuals near zero, without refitting."""
        model, edf = self.model, self._freedom.total
        if method == "iid":
            return density.constant(model, estimate, edf)
        if len(model.blocks) > 1 or edf > model.size / 10:
            return density.by_kernel(model, estimate, True, self._scale)
        return density.by_kernel(model, estimate, method in _DEPENDENT)

    @cached_property
    def _scale(self) -> Floats:
        return self._linearized.local_scale()

    def bands(self, interval: Interval | None, clusters: Indices | None) -> Bands:
        """Pointwise or uniform bands for the prediction and the terms; or else standard errors."""
        if str(interval) == "prediction":
            raise ValueError(
                "A band is for the quantile itself. For an interval that holds 90% of new "
                "responses, fit two taus, tau=[0.05, 0.95], and predict both."
            )
        check_choice("interval", interval, (*get_args(Interval), None))
        if clusters is not None:
            return self._new_bands(interval, CovarianceOptions("cluster", clusters))
        if interval not in self._bands:
            self._bands[interval] = self._new_bands(interval, self.options(None, None))
        return self._bands[interval]

    def _new_bands(self, interval: Interval | None, options: CovarianceOptions) -> Bands:
        df = self.residual_df(options) if options.method in _DEPENDENT else np.inf
        if len(self.model.blocks) == 1:
            rivals = self._rivals(options)
            return Bands(max(rivals, key=Sandwich.typical_variance), interval, df, False)
        rivals = []
        if options.method != "cluster":
            scores = smoothed_scores(self._linearized)
            correlation = self._correlation(options.method, "smoothed")
            rivals.append(Sandwich(self._linearized, scores, None, correlation))
        if options.clusters is not None:
            scores = smoothed_scores(self._linearized, by_cluster=True)
            rivals.append(Sandwich(self._linearized, scores, options.clusters))
        sandwich = max(rivals, key=Sandwich.typical_variance)
        widening = 1.0
        if options.clusters is not None and sandwich is rivals[-1]:
            df = min(df, sandwich.effective_groups())
        elif options.clusters is not None and self.model.grouping.time:
            widening = panel_widening(sandwich, rivals[-1], options.clusters)
        return Bands(sandwich, interval, df, True, widening)

    @cached_property
    def _linearized(self) -> LinearizedModel:
        """The linearized model, on a finer mesh if the fit's is too coarse to show its errors."""
        fitter = self.fitter
        if fitter.crowded_blocks:
            fitter = Fitter.of(
                with_meshes(self.model, "smoothed", EngineSettings()), fitter.estimator
            )
        return LinearizedModel(fitter, self.estimate)

    def _replicates(self, options: CovarianceOptions) -> Floats:
        return replicate(
            self._refitting,
            self.estimate,
            wild=options.resampling == "wild",
            clusters=options.clusters,
            replications=options.replications,
            seed=options.seed,
            n_jobs=options.n_jobs,
        )
