"""The correlation of the noise, and the median that allows for it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from triqr.engine.empirical_bayes import block_priors
from triqr.engine.knots import with_enough_knots
from triqr.engine.median import fit_median, sized_to
from triqr.engine.posterior import Posterior
from triqr.engine.reml import MOST_STATES, Decomposition, decompose, linked_pairs
from triqr.engine.working import TINY, WorkingModel
from triqr.model.correlation import Correlation
from triqr.model.model import Block, Model
from triqr.terms.linear import Linear
from triqr.terms.term import Term

_MOST_WORK = 2e7
"""The budget, in rows times columns squared, for the terms that REML estimates beside the main one.
Its likelihood then takes a few milliseconds."""
_KNOTS_PER_EDF = 4
"""Once the correlation is allowed for, a curve keeps this many of its added knots per degree of
freedom."""


def with_correlation(median: Posterior) -> tuple[Correlation | None, Posterior]:
    """The noise's correlation along the model's links, if it has any, and the median under it.

    Only a term that changes slowly along the links can be taken for correlated noise. So in a large
    model the others stay as they were fitted while REML divides the variation.
    """
    model = median.working.model
    focused = with_enough_knots(focused_on(median, _slow_groups(median)), _along_links(model))
    reml = decompose(focused, model.grouping)
    independent, focused = (focused, correlated_median(focused, reml) if reml else focused)
    if reml and _has_followed_noise(independent, focused):
        reml = decompose(focused, model.grouping) or reml
        focused = correlated_median(focused, reml)
    correlation, working = reml and reml.correlation, median.working
    terms = _needed_terms(median, focused)
    if focused.working.model is model and (not reml or terms == focused.working.terms):
        return correlation, focused
    working = working if terms == working.terms else working.with_terms(terms)
    loss = median.loss.correlated(correlation)
    priors = block_priors(median) | block_priors(focused)
    return correlation, fit_median(working, loss, priors, median.fitted)


def _needed_terms(first: Posterior, focused: Posterior) -> tuple[Term, ...]:
    """The `first` median's terms, with only those added knots that `focused` still uses.

    The model of the scale is fitted on these knots. With too many it would start out following the
    noise, and stay there, since so rough a fit has a design effect of 1 and takes no account of
    the correlation.
    """
    terms, working = list(first.working.terms), focused.working
    _, *curves = zip(working.blocks, working.terms, focused.block_edf, strict=True)
    for block, term, edf in curves:
        k = first.working.blocks.index(block)
        if (size := int(_KNOTS_PER_EDF * edf)) > terms[k].width:
            terms[k] = term if size >= term.width else block.term.working(size)
    return tuple(terms)


def _has_followed_noise(independent: Posterior, correlated: Posterior) -> bool:
    """Whether a surface took up most of the noise, which then shaped its prior."""
    is_surface = any(term.arguments > 1 for term in correlated.working.terms)
    return is_surface and bool(independent.edf.sum() > 2 * correlated.edf.sum())


def correlated_median(median: Posterior, found: Decomposition) -> Posterior:
    """Fit the median again, from the smoothness that REML found."""
    working = median.working
    stiffened = replace(median, penalties=median.penalties * found.stiffening[working.groups])
    return fit_median(working, median.loss.correlated(found.correlation), block_priors(stiffened))


def focused_on(median: Posterior, groups: set[str]) -> Posterior:
    """Refit the median with only some `groups`, after subtracting the other terms from y."""
    working, model = median.working, median.working.model
    is_kept = np.array([block.group in groups for block in model.blocks])
    if is_kept.all() and np.all(median.loss.weighting.scales == 1):
        return median
    others = model.spread * working.effects(median.coef)[~is_kept].sum(axis=0)
    level = Block.linear(Linear.plain(["Intercept"]), np.ones((len(others), 1)))
    kept = [(model.blocks[k], working.terms[k]) for k in np.flatnonzero(is_kept).tolist()]
    blocks, terms = zip(*(kept if is_kept[0] else [(level, level.term), *kept]), strict=True)
    alone = replace(model, blocks=blocks, y=model.y - others, pins=None, original=None)
    narrow = WorkingModel(alone, terms, working.settings)
    weighting = replace(median.loss.weighting, scales=np.ones(working.count))
    loss = replace(median.loss, y=(alone.y - alone.shift) / alone.spread, weighting=weighting)
    units = model.spread / alone.spread
    loss = sized_to(narrow, loss, units * median.noise)
    priors = {k: v for k, v in block_priors(median).items() if is_kept[0] or k != level.label}
    return fit_median(narrow, loss, priors, loss.y - units * median.residuals, rounds=1)


def _along_links(model: Model) -> set[str]:
    """The curves whose covariate barely changes between linked rows, such as a time.

    The swings of such a curve could be correlated noise. It gets enough knots to follow them, so
    that REML can decide whether they are signal or noise.
    """
    pairs = [linked_pairs(chain, model.weights) for chain in model.grouping.chains.values()]
    groups = set()
    # A cycle has no free slope, and cannot follow swings that do not repeat.
    curves = (b for b in model.blocks if b.term.generates_knots and b.term.null_space.shape[1] > 1)
    for group in {block.group for block in curves}:
        ranks = np.unique(model.covariates(group)[:, 0], return_inverse=True)[1]
        if any(
            linked.size and np.median(np.abs(np.diff(ranks[linked], axis=0))) <= 1
            for linked in pairs
        ):
            groups.add(group)
    return groups


def _slow_groups(median: Posterior) -> set[str]:
    """The groups that could absorb the most correlated noise, as many as REML can afford."""
    working, model = median.working, median.working.model
    affordable = np.sqrt(_MOST_WORK / min(working.count, MOST_STATES))
    widths = {block.group: 0 for block in model.blocks}
    for block, term in zip(model.blocks, working.terms, strict=True):
        widths[block.group] += term.width
    if sum(widths.values()) - max(widths.values()) <= affordable:
        return set(widths)
    chains = model.grouping.chains.values()
    first, second = np.hstack([linked_pairs(chain, median.loss.counts) for chain in chains])
    absorbed = dict.fromkeys(widths, 0.0)
    for block, basis, edf in zip(
        model.blocks, working.columns.bases, median.block_edf, strict=True
    ):
        # The less a term's basis changes between linked rows, the more of them it averages over.
        basis = sparse.csr_array(basis)
        change = np.sum((basis[first] - basis[second]).data ** 2)
        change /= np.sum(basis[first].data ** 2) + TINY
        absorbed[block.group] += edf / (change + 1 / working.count)
    best, *others = sorted(absorbed, key=absorbed.__getitem__, reverse=True)
    totals = np.cumsum([widths[name] for name in others])
    return {best, *others[: np.searchsorted(totals, affordable, "right")]}
