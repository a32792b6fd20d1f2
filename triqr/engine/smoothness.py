"""The engine's steps, in order, and the value that they give."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.caching import cached_property
from triqr._core.team import team
from triqr.engine.empirical_bayes import (
    BlockPrior,
    block_priors,
    cross_validated,
    empirical_bayes,
    first_penalties,
)
from triqr.engine.knots import first_terms, with_enough_knots
from triqr.engine.median import calibration, fit_median, median_loss
from triqr.engine.meshes.refining import refined_median
from triqr.engine.noise import with_correlation
from triqr.engine.overlooked import Overlooked, overlooked
from triqr.engine.posterior import Posterior
from triqr.engine.scale import ScaleModel
from triqr.engine.settings import EngineSettings
from triqr.engine.working import WorkingModel
from triqr.model.correlation import Correlation
from triqr.model.dependence import Dependence
from triqr.model.model import Model
from triqr.model.ties import mostly_tied, point_masses

_HEAVY = 20.0
"""A row is heavy if its weight is over this multiple of the median weight. Such a row can outvote
all its neighbours."""
_MOVED = 0.3
"""The median is fitted again if the log scale has changed by more than this, in root mean square.
Weights that are off by less cost the median under a third of its efficiency."""
_QUIET = 0.7
"""Heavy rows are anchors if their median absolute residual is below this share of the other
rows'."""


@dataclass(frozen=True, eq=False)
class Smoothness:
    """What all taus share, in units of the model's spread about its shift."""

    median: Posterior
    """The median's posterior, which holds the knots, the meshes and each bend's precision."""
    scale_priors: Mapping[str, BlockPrior]
    """The priors of the model of the log scale, by block label."""
    scale_changes: Floats
    """The factor by which each observation's scale would change if it were left out."""
    dependence: Dependence
    """The rows' dependence as they were fitted, with any anchors at an ordinary weight."""
    overlooked: Overlooked | None = None

    @property
    def local_scales(self) -> Floats:
        """The fitted scale at each row. The noise, ``median.loss.scales``, may be smaller."""
        return self.median.loss.weighting.scales

    @cached_property
    def point_masses(self) -> tuple[float, ...]:
        """The values that a sizeable share of the responses equal."""
        masses = point_masses(self.median.loss.y, self.dependence.counts)
        return tuple(masses.tolist()) if self.median.working.settings.point_masses else ()

    @cached_property
    def spread(self) -> Floats:
        """The coefficients whose fit is closest to the local scale.

        A quantile is shifted by adding a multiple of them, so that it remains a sum of the terms.
        """
        return self.spread_under(self.median)

    def spread_under(self, median: Posterior, growth: float = 1.0) -> Floats:
        """`spread` for any fit of the median, and for `growth` times the rows.

        A term may be idle at the median and yet change the scale, as a column's gaps do. So each
        bend takes the softer of its two priors, the median's and the scale's. A median with other
        precisions has them from the user's lambdas, which hold for the spread too.
        """
        working, loss, precisions = median.working, median.loss, median.precisions
        if median is self.median:
            of_scale = first_penalties(working, loss, 1.0, self.scale_priors.items(), 1.0)
            precisions = np.minimum(precisions, of_scale.sum(axis=0))
        data = loss if growth == 1 else growth * loss.information
        return working.smooth(self.local_scales, data, precisions)


@team()
def find_smoothness(
    model: Model, settings: EngineSettings, start: Smoothness | None = None
) -> Smoothness:
    """Find how smooth each term is, how the noise varies in size, and how it is correlated.

    A `start` is the result for a similar model. Blocks with the same labels begin on its knots and
    with its priors, and the correlation is taken from it.
    """
    has_same_rows = start and model.weights is start.median.working.model.weights
    dependence = start.dependence if start and has_same_rows else _independent_rows(model, settings)
    # 1. The median under a constant scale, and 2. the correlation of the noise about it.
    correlation = _inherited_correlation(model, start)
    median = _first_median(model, dependence, settings, start)
    if model.grouping and not start:
        correlation, median = with_correlation(median)
    dependence = dependence.linked(model.grouping, correlation)
    # 3. The local scale, and the median under it.
    scale_model = ScaleModel(median, dependence.correlation, start.scale_priors if start else {})
    smoothness = _alternated(median, scale_model, dependence)
    # 4. More knots and finer meshes for the terms that need them.
    if (finer := _refined(smoothness.median)) is not smoothness.median:
        median, smoothness = finer, _better(smoothness, _alternated(finer, scale_model, dependence))
    # 5. The scale and the median once more, if that scale was fitted to a very different median.
    if settings.second_alternation and _has_moved(median, smoothness.median):
        smoothness = _alternated(smoothness.median, scale_model, dependence)
    smoothness = replace(smoothness, median=smoothness.median.without_drift())
    # 6. Any dependence that the user did not name.
    return replace(
        smoothness, overlooked=overlooked(smoothness.median) if settings.seeks_overlooked else None
    )


def _has_moved(before: Posterior, after: Posterior) -> bool:
    changes, counts = np.log(after.loss.scales / before.loss.scales), after.loss.counts
    return bool(np.average(changes**2, weights=counts) > _MOVED**2)


def _refined(median: Posterior) -> Posterior:
    return refined_median(with_enough_knots(median))


def _first_median(
    model: Model, dependence: Dependence, settings: EngineSettings, start: Smoothness | None = None
) -> Posterior:
    """The median under a constant scale, begun from the knots and priors of any `start`."""
    loss = median_loss(model, dependence, settings).correlated(_inherited_correlation(model, start))
    if not start:
        return fit_median(WorkingModel(model, first_terms(model, loss.counts), settings), loss)
    earlier, priors = start.median.working, block_priors(start.median)
    if model.blocks == earlier.blocks:
        similar = start.median if model.weights is earlier.model.weights else None
        return fit_median(earlier.for_model(model, settings), loss, priors, similar=similar)
    terms = first_terms(model, loss.counts)
    for k, block in enumerate(model.blocks):
        if block.label in priors and priors[block.label].width > terms[k].width:
            terms[k] = block.term.working(priors[block.label].width)
    return fit_median(WorkingModel(model, terms, settings), loss, priors)


def _inherited_correlation(model: Model, start: Smoothness | None) -> Correlation | None:
    correlation = start.dependence.correlation if start else None
    return replace(correlation, grouping=model.grouping) if correlation else None


def _alternated(median: Posterior, scale_model: ScaleModel, dependence: Dependence) -> Smoothness:
    """Fit the log scale to the median's residuals, and then the median under that scale."""
    weighting = median.loss.weighting
    local_scales, scale_changes = scale_model.fit(np.abs(median.held_out), weighting.robustness)
    loss = replace(median.loss, weighting=replace(weighting, scales=local_scales))
    median = empirical_bayes(median, calibration(loss), median.working.settings.later_rounds)
    median = cross_validated(median)
    return Smoothness(median, block_priors(scale_model.posterior), scale_changes, dependence)


def _better(first: Smoothness, finer: Smoothness) -> Smoothness:
    """The result on the first meshes or that on finer ones, whichever predicts better."""
    weighting = finer.median.loss.weighting
    counts = weighting.counts * weighting.robustness
    errors = [counts @ np.abs(result.median.held_out) for result in (first, finer)]
    # A fit that uses most of its coefficients has tuned its prior to each row, and flatters itself.
    is_saturated = first.median.edf.sum() > len(first.median.coef) / 2
    is_meshed = finer.median.working.neighbourhoods
    return finer if not is_meshed or errors[1] < errors[0] or is_saturated else first


def _independent_rows(model: Model, settings: EngineSettings) -> Dependence:
    """The rows' dependence before any correlation, with anchors given an ordinary weight.

    An anchor is a heavy row that only holds the fit to a known value. It has no noise, and tells no
    more about the fit's shape than any other row does.
    """
    weights, used = model.weights, model.weights > 0
    given = model.dependence if settings.copies else Dependence.of(weights, model.has_frequencies)
    heavy = weights > _HEAVY * (typical := np.median(weights[used]))
    if not (settings.anchors and heavy.any()) or given.unit <= typical:
        return given
    capped = without_anchors(model)
    if mostly_tied(model.y[heavy]):
        return capped
    sizes = np.abs(_first_median(model, capped, settings).held_out)
    quiet = np.median(sizes[heavy]) < _QUIET * np.median(sizes[used & ~heavy])
    return capped if quiet else given


def without_anchors(model: Model) -> Dependence:
    """The rows' dependence, with each heavy row's weight replaced by the median weight."""
    typical = np.median(model.weights[model.weights > 0])
    weights = np.where(model.weights > _HEAVY * typical, typical, model.weights)
    return replace(model, weights=weights).dependence
