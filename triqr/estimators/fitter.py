"""A model with an estimator, ready to be fitted at any tau and lambdas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self, TypeAlias

from triqr._core.arrays import Floats
from triqr._core.caching import Deferred, kept
from triqr._core.choices import Estimator
from triqr.engine.meshes.refining import crowded_blocks
from triqr.engine.quantile import QuantilePosterior, at_lambdas, posterior_at
from triqr.engine.settings import EngineSettings
from triqr.engine.smoothness import Smoothness, find_smoothness
from triqr.estimators import exact, smoothed
from triqr.estimators.blend import Blend, Observations, OwnRows, smoothed_quantile
from triqr.model.dependence import Dependence
from triqr.model.estimate import Estimate
from triqr.model.model import Block, Model
from triqr.model.pooling import Pooled, pooled_model
from triqr.model.prediction import TermSum
from triqr.terms.kinds import at_stage, mesh_stage, settled

Lambdas: TypeAlias = Mapping[str, float | None]
"""Each lambda by its name. One that is None is left to the engine."""
_MANY_ROWS = 20_000
"""With at least this many rows, an exact fit is quicker when it starts from the engine's mode than
from a fit to a subsample."""


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits a model. The engine runs at most once, and never for exact fits at given lambdas."""

    model: Model
    estimator: Estimator
    smoothness: Deferred[Smoothness]
    growth: float = 1.0
    """The total weight of all the rows over that of the model's, which may be a sample."""
    populations: dict[Pooled, "Fitter"] = field(default_factory=dict)
    """The fitters that `pooled` has made."""

    @classmethod
    def of(cls, model: Model, estimator: Estimator, settings: EngineSettings | None = None) -> Self:
        """The fitter of a model as it stands."""
        find = partial(find_smoothness, model, settings or EngineSettings())
        return cls(model, estimator, Deferred(find))

    def resampled(self, y: Floats, weights: Floats) -> "Fitter":
        """The fitter of a fold or a bootstrap sample. Its engine starts from this one's result."""
        model = self.model.resampled(y, weights)
        return Fitter(model, self.estimator, Deferred(partial(self._restarted, model)))

    def pooled(self, names: Pooled) -> "Fitter":
        """The fitter of the model without some random terms. All taus share it."""
        if names not in self.populations:
            self.populations[names] = Fitter.of(pooled_model(self.model, names), self.estimator)
        return self.populations[names]

    def release(self) -> None:
        """Free the designs and factors that were kept for further fits."""
        self.model.release()
        if self.smoothness.is_known:
            self.smoothness.value.median.working.release()

    def _restarted(self, model: Model) -> Smoothness:
        start = self.smoothness.value
        return find_smoothness(
            model, replace(start.median.working.settings, seeks_overlooked=False), start
        )

    @property
    def dependence(self) -> Dependence:
        """Which rows depend on which. For linked rows, the engine finds the correlation."""
        model = self.model
        if not model.grouping:
            return model.dependence
        return model.dependence.linked(model.grouping, self.smoothness.value.dependence.correlation)

    @property
    def crowded_blocks(self) -> list[Block]:
        """The blocks whose default mesh is too coarse for the data, and so limits an exact fit."""
        has_default = any(mesh_stage(block.term) == "auto" for block in self.model.blocks)
        return crowded_blocks(self.smoothness.value.median) if has_default else []

    @kept
    def posterior(self, tau: float) -> QuantilePosterior:
        """The engine's posterior at one tau."""
        return posterior_at(self.smoothness.value, tau)

    def lambdas(self, tau: float, lams: Lambdas) -> dict[str, float]:
        """The lambdas, with the engine's choice for those that are None.

        A term that cannot bend gets the weight of one observation.
        """
        given = {name: lam for name, lam in lams.items() if lam is not None}
        if len(given) == len(lams):
            return given
        posterior = self.posterior(tau)
        chosen = posterior.translation(self.growth).lambdas.tolist()
        known = dict(zip(posterior.own.working.lambdas, chosen, strict=True)) | given
        return {name: known.get(name, posterior.smoothness.dependence.unit) for name in lams}

    def fit(self, tau: float, lams: Lambdas, start: Estimate | None = None) -> Estimate:
        """Fit one tau. `start`, a fit at a nearby tau or lambda, saves the exact estimator time."""
        return self.fit_jointly([tau], [lams], [start])[0]

    def fit_jointly(
        self, taus: Sequence[float], lams: Sequence[Lambdas], starts: Sequence[Estimate | None]
    ) -> list[Estimate]:
        """Fit increasing taus such that they do not cross."""
        if self.estimator == "exact":
            chosen = list(map(self.lambdas, taus, lams))
            is_guessed = (
                len(self.model.y) >= _MANY_ROWS and None in lams[0].values() and not any(starts)
            )
            guesses = list(map(self._mode, taus)) if is_guessed else []
            return exact.fit_jointly(self.model, taus, chosen, starts, guesses)
        pairs = [(self.blend(*pair), self.lambdas(*pair)) for pair in zip(taus, lams, strict=True)]
        return smoothed.estimates(self.model, *zip(*pairs, strict=True))

    def _mode(self, tau: float) -> TermSum:
        """The engine's mode at `tau`, in the response's units, as a start for the exact fit."""
        at_tau, model = self.posterior(tau).own, self.model
        coef = model.spread * at_tau.working.expand(at_tau.coef)
        return TermSum(
            at_tau.working.terms, at_tau.working.columns.expand(coef, model.shift, False)
        )

    def blend(self, tau: float, lams: Lambdas) -> Blend:
        """The smoothed quantile, before any constraint."""
        posterior = at_lambdas(self.posterior(tau), lams, self.model.weights, self.growth)
        return smoothed_quantile(posterior, self.observations(posterior), self.model.settings)

    def observations(self, posterior: QuantilePosterior) -> Observations:
        """All the rows."""
        return OwnRows(posterior.smoothness)


def with_meshes(model: Model, estimator: Estimator, settings: EngineSettings) -> Model:
    """The model with its meshes ready for the estimator.

    The smoothed estimator refines meshes as it goes. The exact one needs them fixed beforehand, so
    the engine is run here to refine any adaptive ones.
    """
    terms = [block.term for block in model.blocks]
    if estimator == "smoothed":
        return model.with_terms(at_stage(term, "adaptive", ("auto",)) for term in terms)
    if "adaptive" not in map(mesh_stage, terms):
        return model
    refined = find_smoothness(model, replace(settings, seeks_overlooked=False)).median.working
    pairs = zip(terms, refined.terms, strict=True)
    return model.with_terms(
        settled(new) if mesh_stage(old) == "adaptive" else old for old, new in pairs
    )
