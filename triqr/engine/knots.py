"""How many knots each curve starts with, and where it gets more."""

from collections.abc import Container

import numpy as np
from scipy.special import ndtri

from triqr._core.arrays import Floats
from triqr.engine.empirical_bayes import block_priors
from triqr.engine.median import fit_median, median_loss
from triqr.engine.posterior import Posterior
from triqr.engine.scale import mean_size
from triqr.engine.settings import EngineSettings
from triqr.engine.working import WorkingModel
from triqr.model.model import Model
from triqr.terms.term import Term, WantedKnots

_KNOTS_PER_CUBE_ROOT = 5
"""A curve starts with this many knots times the cube root of its observations. That grows faster
than the n^(1/5) degrees of freedom that a smooth curve needs."""
_FEWEST_KNOTS = 10
"""A curve starts with at least this many knots, however few its rows."""
_AMPLE_KNOTS = 30
"""When curves share a budget of knots, each may still have this many."""
_FIRST_KNOTS = 200
"""The first budget of knots for all curves together, whose dense factor takes a millisecond. For a
long table the budget is the square root of the rows, whose factor costs about one pass over
them."""
_MOST_KNOTS = 4096
"""The final budget of knots for all curves together, whose factor takes a second."""
_SHARED_NOISE = 2.0
"""If a curve's design effect is above this, a pattern in its residuals is put down to correlated
noise and earns no knots."""
_NO_NOISE = 0.03
"""Data count as free of noise if the mean absolute residual is below this share of the response's
spread. Noiseless curves and surfaces of a few cycles pass this test."""


def first_terms(model: Model, counts: Floats) -> list[Term]:
    """Each block's term on the knots that it starts with."""
    most, terms = _share_of(max(_FIRST_KNOTS, int(np.sqrt(model.size))), model), []
    for block in model.blocks:
        # Single precision keeps the rounding of a sum of weights from changing the count.
        wanted = np.float32(_KNOTS_PER_CUBE_ROOT * np.cbrt(block.own(counts).sum()))
        terms.append(block.term.working(min(max(int(wanted), _FEWEST_KNOTS), most)))
    return terms


def with_enough_knots(median: Posterior, among: Container[str] | None = None) -> Posterior:
    """Refit the median with more knots until no curve needs any. `among` limits the groups."""
    peaks: dict[int, Floats] = {}
    while median.working.settings.knot_doubling:
        terms, missed = _finer_terms(median, peaks, among)
        if terms == median.working.terms:
            break
        # A curve that missed a pattern has too stiff a prior, and would keep it. It starts afresh.
        priors = {
            label: prior for label, prior in block_priors(median).items() if label not in missed
        }
        start = None if missed else median.fitted
        median = fit_median(median.working.with_terms(terms), median.loss, priors, start)
    return median


def is_noise_free(model: Model) -> bool:
    """Whether a fit on knots that are too few to follow noise all but reproduces the response.

    The leave-one-out residuals cannot say: they vanish too where rows nearly repeat.
    """
    terms = [block.term.working(_AMPLE_KNOTS) for block in model.blocks]
    working = WorkingModel(model, terms, EngineSettings())
    loss = median_loss(model, model.dependence, working.settings)
    fitted = working.fitted(working.interpolate(loss.y, loss))
    return mean_size(np.abs(loss.y - fitted), loss.counts) < _NO_NOISE


def _share_of(total: int, model: Model) -> int:
    """One curve's share of a budget of `total` knots."""
    curves = sum(block.term.generates_knots for block in model.blocks)
    return max(total // max(curves, 1), _AMPLE_KNOTS)


def _finer_terms(
    median: Posterior, peaks: dict[int, Floats], among: Container[str] | None
) -> tuple[tuple[Term, ...], set[str]]:
    """The terms to try next, and the labels of those that left a pattern or a peak.

    A curve's knots double if it uses half of them, or leaves a finer pattern in the residuals.
    Otherwise a peak gets knots of its own, which are added to the block's `peaks`.
    """
    working, counts, edf = median.working, median.loss.counts, median.block_edf
    most, terms, missed = _share_of(_MOST_KNOTS, working.model), list(working.terms), set()
    scores = pattern_scores(median)
    for k, (block, term) in enumerate(zip(working.blocks, working.terms, strict=True)):
        if among is not None and block.group not in among:
            continue
        if working.settings.finer_products:
            terms[k] = term.finer(block.values, block.own(counts), edf[k])
        if not (wanted := block.term.wanted_knots(block.own(scores), block.own(counts))):
            continue
        effects = median.effects.groups[working.groups[working.owners == k]]
        if effects.max(initial=1) > _SHARED_NOISE:
            wanted = WantedKnots(0, np.zeros(0))
        extra, size = peaks.get(k, np.zeros(0)), max(working.block_ranks[k], 1)
        count = term.width - len(extra)
        has_pattern = 2 * wanted.cells > size
        if has_pattern or edf[k] > size / 2:
            count = 2 * max(count, wanted.cells * has_pattern)
        elif len(new := np.setdiff1d(wanted.places, extra)) > len(wanted.places) / 2:
            has_pattern, extra = True, np.union1d(extra, new)
        else:
            continue
        if (finer := block.term.working(min(count, most), extra)).width > term.width:
            terms[k], peaks[k] = finer, extra
            missed |= {block.label} if has_pattern else set()
    return tuple(terms), missed


def pattern_scores(median: Posterior) -> Floats:
    """The residuals' normal scores, in which `Term.wanted_knots` looks for a pattern."""
    counts = median.loss.counts
    return counts * _normal_scores(median.residuals / median.loss.scales, counts)


def _normal_scores(values: Floats, counts: Floats) -> Floats:
    """The normal quantile of each value's rank. A run of outliers stands out, but no lone one."""
    codes = np.unique(values, return_inverse=True)[1]
    masses = np.bincount(codes, counts)
    shares = (np.cumsum(masses) - masses / 2 + 0.5) / (masses.sum() + 1)
    return ndtri(shares)[codes]
