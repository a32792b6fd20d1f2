"""Judge a distribution on rows with a response."""

from typing import Any

import numpy as np
import pandas as pd

from triqr._core.arrays import Floats
from triqr._core.choices import Outside
from triqr.predictive import scores
from triqr.predictive.laws import Laws, middle_scores
from triqr.results.observed import Observed
from triqr.results.predictor import Predictor

_WILD = 8.0
"""The bound on normal scores, which are infinite for a response that its law rules out."""
_FITTED_SHARE = 0.5
"""A table is taken not to be held out if over this share of its responses equal fitted ones."""
_DISTINCT = 0.95
"""That check is made only if over this share of the fitted responses are distinct. Then at most
about a tenth of new responses equal a fitted one by chance."""


def observed(predictor: Predictor, data: Any, outside: Outside = None) -> tuple[Laws, Observed]:
    """The law of each row of `data` or of the fit, and the responses with the laws' medians."""
    model, reader = predictor.data.model, predictor.data.reader
    laws = predictor.laws(data, outside)
    if data is None:
        y, ranges, weights = predictor.fits[0].recorded, model.ranges, model.user_weights
        covariates = reader.covariates()
        counts = weights if model.has_frequencies else weights / weights[weights > 0].mean()
    else:
        (y, covariates), ranges = reader.read_observed(data), reader.ranges(data)
        counts = np.ones(len(y))
    rows = Observed(y, laws.quantiles(np.zeros((1, 1)))[:, 0], covariates, counts)
    if not ranges:
        return laws, rows
    ends = laws.scores(np.column_stack(ranges[:2])).T
    ends = np.where(ranges.is_censored & np.isinf(ranges[:2]), ends, ends.clip(-_WILD, _WILD))
    return laws, rows.with_ranges(ends, lambda scores: laws.quantiles(scores[:, None])[:, 0], 1.0)


def z_scores(predictor: Predictor, data: Any, outside: Outside) -> Floats:
    """The normal score of each row's response."""
    laws, rows = observed(predictor, data, outside)
    return middle_scores(laws, rows.y[:, None])[:, 0]


def mean_crps(predictor: Predictor, data: Any) -> float:
    """The mean CRPS of the rows that have a response and a prediction."""
    laws, rows = observed(predictor, data)
    kept = rows.usable
    return float(np.average(scores.crps(laws, rows.y)[kept], weights=rows.counts[kept]))


def calibrations(predictor: Predictor, data: Any, level: float) -> dict[float, pd.DataFrame]:
    """The table of `Fit.calibration` for the quantile at each anchor's tau."""
    from triqr.results.calibration import calibration

    laws, rows = observed(predictor, data)
    anchors, tables = predictor.family.scores, {}
    for fit, score, quantiles in zip(
        predictor.fits, anchors, laws.quantiles(anchors[None]).T, strict=True
    ):
        at_tau = rows._replace(
            predicted=quantiles, ends=None if rows.ends is None else rows.ends - score
        )
        tables[fit.estimate.tau] = calibration(fit, at_tau, data, level)
    return tables


def conformal_radii(predictor: Predictor, data: Any) -> Floats:
    """The radii of held-out rows, in increasing order."""
    if data is not None:
        laws, rows = observed(predictor, data)
        if rows.ends is not None:
            raise ValueError("conformalize needs responses that were seen, and some are censored.")
        kept, fitted = rows.usable, predictor.data.model.responses
        # Where responses repeat, a fitted row cannot be told from a new one.
        is_distinct = len(np.unique(fitted)) > _DISTINCT * len(fitted)
        if not (is_distinct and np.isin(rows.y[kept], fitted).mean() > _FITTED_SHARE):
            return np.sort(scores.radii(laws, rows.y)[kept])
    raise ValueError(
        "conformalize needs rows that were not fitted, since those flatter the fit. Hold some out."
    )
