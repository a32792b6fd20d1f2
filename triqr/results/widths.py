"""The confidence bands of a fit's predictions, and of sums of them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from triqr._core.arrays import Floats, Indices
from triqr._core.choices import Interval
from triqr._core.labels import aligned
from triqr.model.prediction import Reading
from triqr.results.state import FittedModel, sums_of_terms

if TYPE_CHECKING:
    import pandas as pd

    from triqr.inference.bands import Bands


class BandOptions(NamedTuple):
    """The options of a band. If `interval` is None, the half-width is the standard error."""

    interval: Interval | None
    level: float
    clusters: Any = None


def prediction_band(
    fit: FittedModel, values: Floats, reading: Reading, options: BandOptions
) -> "pd.DataFrame":
    """The band on the user's scale, from the `values` that `predict` gives for a reading."""
    import pandas as pd

    half = half_widths(fit, [reading], np.ones((1, len(values))), options, over_data=True)
    extrapolation = fit.outlook.squared_errors(reading.inputs, fit.estimate, for_band=True)
    normal = ndtri((1 + options.level) / 2)
    half[reading.complete] = np.hypot(half[reading.complete], normal * np.sqrt(extrapolation))
    # The band is for the surface itself, so it is centred on the sum before any widening.
    centres = sums_of_terms([fit], reading, "extend")[:, 0] if fit.estimate.widens else values
    lower, upper = np.minimum(centres - half, values), np.maximum(centres + half, values)
    columns = {"fit": values, "lower": lower, "upper": upper}
    return pd.DataFrame({name: fit.model.scale.inverse(v) for name, v in columns.items()})


def half_widths(
    fit: FittedModel,
    readings: Sequence[Reading],
    weights: Floats,
    options: BandOptions,
    over_data: bool = False,
) -> Floats:
    """A band's half-widths for a sum of predictions with `weights` of shape (readings, m).

    Rows with new levels are predicted by another fit. If a sum mixes two, their widths add.
    """
    from triqr.inference.bands import LinearFunction, Summand

    summands: dict[FittedModel, list[Summand]] = {fit: []}
    for reading, factors in zip(readings, weights, strict=True):
        for pooled, others, rows in fit.for_new_levels(reading):
            is_new = np.bincount(np.flatnonzero(reading.complete)[rows], minlength=len(factors)) > 0
            new_levels = Summand.of(others, factors * is_new)
            summands.setdefault(pooled, []).append(new_levels)
            factors = factors * ~is_new
        summands[fit].append(Summand.of(reading, factors))
    codes = cluster_codes(fit, options.clusters)
    return sum(
        (
            bands_of(one, options) if one is fit else one.analysis.bands(options.interval, codes)
        ).half_widths(LinearFunction(own), options.level, over_data)
        for one, own in summands.items()
    ) + np.zeros(weights.shape[1])


def bands_of(fit: FittedModel, options: BandOptions) -> "Bands":
    """The half-widths that `options` ask for."""
    fit.analysis.warn_if_invalid()
    return fit.analysis.bands(options.interval, cluster_codes(fit, options.clusters))


def cluster_codes(fit: FittedModel, clusters: Any) -> Indices | None:
    """Each row's cluster as a number from 0. Rows without weight are put in cluster 0."""
    if clusters is None:
        return None
    import pandas as pd

    data = fit.data
    if isinstance(clusters, str):
        table = data.reader.table
        if clusters not in table:
            raise ValueError(
                f"The fit keeps only its formula's columns. Pass clusters=data[{clusters!r}]."
            )
        clusters = table[clusters].to_numpy()
    labels = np.asarray(aligned("clusters", clusters, data.labels))
    if labels.shape not in (data.used.shape, data.model.y.shape):
        raise ValueError(
            f"clusters needs one label per row, shape {data.used.shape}; got {labels.shape}."
        )
    weighted, codes = data.model.weights > 0, np.zeros(len(data.model.y), int)
    labels = labels[data.used] if len(labels) == len(data.used) else labels
    codes[weighted] = pd.factorize(labels[weighted])[0]
    if codes.min() < 0:
        raise ValueError("clusters has missing values. Give every row a group.")
    return codes
