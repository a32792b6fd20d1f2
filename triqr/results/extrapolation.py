"""Notice where a plain fit is asked about rows too far beyond its data."""

from collections.abc import Sequence

import numpy as np

from triqr._core.advice import either, option
from triqr._core.arrays import Floats
from triqr._core.warning import warn
from triqr.formula.model_data import ModelData
from triqr.model.prediction import Reading
from triqr.results.state import FittedModel

_LEAST_NOISE = 0.01
"""The noise is taken to be at least this share of the response's spread, so that a fit without
noise does not warn at every extrapolation."""
_ROUNDING = 1e-6
"""Quantiles that cross by less than this share of the response's spread count as equal."""


def warn_if_too_far(
    fits: Sequence[FittedModel],
    values: Floats,
    reading: Reading,
    is_sorted: bool = False,
    is_law: bool = False,
) -> None:
    """Warn where the error from extrapolating is as large as the noise, or the taus cross.

    `values` has a column per fit. Crossing is ignored if `is_sorted`, since the caller then sorts
    each row. If `is_law`, the fits are a distribution's anchors, which may lie beyond the censoring
    limits without a warning.
    """
    if not is_law and np.isfinite(fits[0].data.seen).any():
        warn_if_unseen(fits[0].data, fits[0].model.scale.inverse(values))
    outlook, spread, values = fits[0].outlook, fits[0].model.spread, values[reading.complete]
    if not (beyond := outlook.beyond(reading.inputs) & np.isfinite(values).all(axis=1)).any():
        return
    errors = np.max(
        [outlook.squared_errors(reading.inputs, fit.estimate, False) for fit in fits], axis=0
    )
    doubts = np.sqrt(errors[beyond] / max(outlook.noise.variance, (_LEAST_NOISE * spread) ** 2))
    ordered = values[beyond][:, np.argsort([fit.estimate.tau for fit in fits])]
    crosses = np.any(np.diff(ordered) < -_ROUNDING * spread, axis=1) & (not is_sorted)
    faults = [f"the doubt from extrapolating is up to {doubts.max():.3g} times the noise"] * bool(
        doubts.max() >= 1
    )
    faults += ["the taus are out of order"] * bool(crosses.any())
    if count := np.count_nonzero((doubts >= 1) | crosses):
        warn(
            f"At {count:,} of these rows, so far beyond the data, "
            f"{', and '.join(faults)}. For quantiles that allow for that, use "
            f"{either(python='triqr.distribution', command_line='--distribution')}. To accept "
            f"these, pass {option('outside', 'extend')}."
        )


def warn_if_unseen(data: ModelData, responses: Floats, what: str = "quantiles") -> None:
    """Warn of values on the user's scale that lie past the follow-up, or below every limit."""
    least, most = data.seen
    for count, where in (
        (np.count_nonzero(responses < least), f"below every limit, under {least:g}"),
        (np.count_nonzero(responses > most), f"past the follow-up, which ends at {most:g}"),
    ):
        if count:
            warn(
                f"{count:,} of these {what} lie {where}. No response was seen there, so they rest "
                f"on the model alone. To accept them, pass {option('outside', 'extend')}."
            )
