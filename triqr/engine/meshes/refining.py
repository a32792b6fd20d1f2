"""Refine meshes until they no longer limit the median, and stiffen them where it follows noise."""

from dataclasses import replace

import numpy as np

from triqr._core.arrays import Floats
from triqr.engine.empirical_bayes import block_priors
from triqr.engine.loss import MOST_LEVERAGE
from triqr.engine.median import fit_median
from triqr.engine.posterior import Posterior
from triqr.model.model import Block

_FACTORS = 1.0, 30.0, 1000.0
"""The factors on the precisions that are tried. Each smooths over two to five times the distance of
the one before."""
_PASSES = 12
"""How often the rows' gains are averaged over their six neighbours."""
_NEARBY_ROWS = 40
"""About how many rows a gain has been averaged over after `_PASSES` passes."""
_LEAST_SHARE = 0.1
"""The share of the rows that must ask for a stiffer prior. On a landscape without a plain, chance
makes up to 7% do so."""
_ROUNDS_PER_MESH = 3
"""The rounds of empirical Bayes on each mesh. A mesh takes over the prior of the one before, so a
few rounds show whether it is fine enough."""


def refined_median(median: Posterior) -> Posterior:
    """The median on meshes that are fine enough. It is the same object if nothing changed."""
    while median.working.refines_meshes:
        # A thin plate's degrees of freedom fall as the root of its precision.
        stiffening = _local_stiffening(median)
        leverages = _block_leverages(median) * np.exp(-stiffening / 2)
        coarser, terms = median.working, list(median.working.terms)
        for k, (block, row_leverages) in enumerate(zip(coarser.blocks, leverages, strict=True)):
            if (mesh := terms[k].adaptive_mesh) and mesh.stage != "auto":
                terms[k] = mesh.refined(block.values, block.own(row_leverages)) or terms[k]
        working = coarser.with_terms(terms)
        if working.terms == coarser.terms or not working.neighbourhoods:
            return _stiffened(median, stiffening)
        robustness = working.neighbourhoods.robustness(median.held_out)
        loss = replace(median.loss, weighting=replace(median.loss.weighting, robustness=robustness))
        median = fit_median(working, loss, block_priors(median), median.fitted, _ROUNDS_PER_MESH)
    return median


def crowded_blocks(median: Posterior) -> list[Block]:
    """The blocks whose default mesh is too coarse for the data, and so limits an exact fit."""
    return [
        block
        for block, row_leverages in zip(
            median.working.blocks, _block_leverages(median), strict=True
        )
        if (mesh := block.term.adaptive_mesh)
        and mesh.stage == "auto"
        and mesh.is_crowded(block.values, block.own(row_leverages))
    ]


def _stiffened(median: Posterior, logarithms: Floats) -> Posterior:
    """The posterior with a working model whose penalties are stiffer where it follows noise."""
    nearby = median.working.neighbourhoods
    if not (nearby and logarithms.any()):
        return median
    return replace(median, working=median.working.reweighted(np.exp(nearby.to_bends @ logarithms)))


def _block_leverages(median: Posterior) -> Floats:
    """Each row's share of each block's degrees of freedom, shape (blocks, n)."""
    blocks = median.working.blocks
    shares = np.zeros((len(blocks), median.working.count))
    for block_shares, block, edf in zip(shares, blocks, median.block_edf, strict=True):
        block_shares[block.own(np.arange(len(block_shares)))] = edf / block.values.shape[0]
    return median.leverages * median.loss.counts * shares / shares.sum(axis=0)


def _local_stiffening(median: Posterior) -> Floats:
    """Per row, the logarithm of the factor by which the prior should be stiffer there.

    One set of precisions takes the same share of the variation for noise everywhere. A map with
    mountains and a noisy plain needs a stiffer prior on the plain, which its left-out rows show.
    The stiffer prior is chosen only where it predicts them better by a standard error.
    """
    working, weighting = median.working, median.loss.weighting
    if not (working.settings.local_stiffening and (nearby := working.neighbourhoods)):
        return np.zeros(working.count)
    errors = np.column_stack([_left_out(median, factor**nearby.is_local) for factor in _FACTORS])
    gains = (errors[:, :1] - errors) * (weighting.robustness / weighting.scales)[:, None]
    means, squares = np.hsplit(nearby.diffused(np.hstack([gains, gains**2]), _PASSES), 2)
    chosen = np.log(_FACTORS)[np.argmax(means - np.sqrt(squares / _NEARBY_ROWS), axis=1)]
    return nearby.diffused(chosen * (np.mean(chosen > 0) > _LEAST_SHARE), _PASSES // 3)


def _left_out(median: Posterior, factors: Floats) -> Floats:
    """The sizes of the leave-one-out residuals of least squares, under a stiffer prior."""
    working, loss, precisions = median.working, median.loss, median.precisions * factors
    residuals = loss.y - working.fitted(working.smooth(loss.y, loss, precisions))
    variances = working.factorize(loss, precisions).variances(True)
    leverages = loss.weighting.together * median.inflation * loss.precision * variances
    return np.abs(residuals) / (1 - np.minimum(leverages, MOST_LEVERAGE))
