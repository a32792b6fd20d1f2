"""Notice predictions so far beyond the data that they say nothing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from triqr._core.advice import option
from triqr._core.arrays import Flags, Floats, densify
from triqr._core.warning import warn
from triqr.engine.knots import first_terms
from triqr.engine.median import median_loss
from triqr.engine.scale import mean_size
from triqr.engine.settings import EngineSettings
from triqr.engine.working import WorkingModel
from triqr.model.model import Block, Input, Model
from triqr.model.prediction import Reading
from triqr.results.state import FittedModel

_FAR = 0.05
"""Of a covariate's range. Held-out rows often lie a little outside it."""
_CAUTION = 5.0
"""The factor by which a rough guess at the band's width may fall short."""
_NORMAL = 1.96
"""Standard errors on either side of a 95% band."""


def warn_if_too_far(fits: Sequence[FittedModel], values: Floats, reading: Reading) -> None:
    """Warn of predictions beyond the data whose band is wider than the responses' range.

    `values` has a column for each of the fits.
    """
    if not np.any((distances := _distances(fits[0].model, reading.inputs)) > _FAR):
        return
    for fit, own in zip(fits, values[reading.complete].T, strict=True):
        # A line goes on from a stretch of about 1 / edf of the range, with that share of the rows.
        edf, size = fit.freedom.total, (fit.data.streamed or fit.model).size
        guesses = (
            (1 + distances * edf) * np.sqrt(edf / size) * np.isfinite(own) * (distances > _FAR)
        )
        if not fit.data.streamed and np.any(far := _CAUTION * guesses > 1):
            _warn_of_bands(fit, own, reading, far)
        elif not fit.data.has_rows and np.any(guesses > _CAUTION):
            warn(
                f"{np.count_nonzero(guesses > _CAUTION):,} of these rows lie far beyond the data, "
                f"by up to {distances.max():.3g} times its range. Do not rely on them, or pass "
                f"{option('outside', 'extend')}."
            )


def _warn_of_bands(fit: FittedModel, values: Floats, reading: Reading, far: Flags) -> None:
    model = fit.model
    half = _NORMAL * _errors(fit, reading.inputs, far, values[far])
    widths = model.scale.inverse(values[far] + half) - model.scale.inverse(values[far] - half)
    if 0 < (span := np.ptp(model.responses[model.weights > 0])) < widths.max():
        warn(
            f"At {np.count_nonzero(widths > span):,} of these rows, so far beyond the data, "
            f"the 95% band (up to {widths.max():.3g}) is wider than the responses' "
            f"range of {span:.3g}. Do not rely on them, or pass {option('outside', 'extend')}."
        )


def _errors(fit: FittedModel, inputs: Sequence[Input], rows: Flags, values: Floats) -> Floats:
    """Rough errors of the `values` at some rows, which take no further fit.

    They are the median's, scaled to tau as under normal noise. Where the engine has a median, the
    way that the fit drifts from it counts as a further error.
    """
    model, tau = fit.model, fit.estimate.tau
    has_median = model.smooths_extrapolate or fit.fitter.smoothness.is_known
    median = fit.fitter.smoothness.value.median if has_median else None
    if median:
        working, loss, precisions = median.working, median.loss, median.precisions
    else:
        loss = median_loss(model, model.dependence, EngineSettings())
        misses = (fit.misses - np.median(fit.misses)) / model.spread
        size = max(mean_size(np.abs(misses), loss.counts), loss.least_scale)
        loss = replace(loss, size=size).calibrated(misses)
        working = WorkingModel(model, first_terms(model, loss.counts), EngineSettings())
        precisions = working.balanced(loss)
    bases = (item.basis(term, len(rows)) for item, term in zip(inputs, working.terms, strict=True))
    basis = densify(working.columns.join([basis[rows] for basis in bases]))
    basis = basis if working.transform is None else basis @ working.transform
    variances = np.vecdot(basis, working.factorize(loss, precisions).solve(basis.T).T)
    variances *= 4 * tau * (1 - tau) * np.exp(ndtri(tau) ** 2) * model.spread**2
    if not median:
        return np.sqrt(variances)
    usual = np.mean(fit.estimate.fitted - model.spread * median.fitted)
    drifts = values - model.spread * (basis @ median.coef) - usual
    return np.sqrt(median.inflation * variances + drifts**2)


def _distances(model: Model, inputs: Sequence[Input]) -> Floats:
    """How far each row is beyond the data of any term that goes on there, in its ranges."""
    distances = np.zeros(inputs[0].values.shape[0])
    for block, item in zip(model.blocks, inputs, strict=True):
        if block.extrapolates and min(item.values.shape):
            rows = slice(None) if item.rows is None else item.rows
            distances[rows] = np.maximum(distances[rows], _beyond(block, item.values))
    return distances


def _beyond(block: Block, values: Floats) -> Floats:
    """How far each row is outside the box round the data, in its sides."""
    low, high = block.box
    if sparse.issparse(values):  # Only what differs from zero is looked at.
        entries = sparse.coo_array(values)
        excess = np.maximum(low[entries.col] - entries.data, entries.data - high[entries.col])
        entries.data = excess / np.where(high > low, high - low, np.inf)[entries.col]
        return densify(entries.max(axis=1)).ravel()
    excess = np.maximum(low - values, values - high) / np.where(high > low, high - low, np.inf)
    return excess.max(axis=1)
