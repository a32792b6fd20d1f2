"""Judge a distribution on rows with a response."""

from typing import Any

import numpy as np
import pandas as pd

from triqr._core.arrays import Floats
from triqr.predictive import scores
from triqr.predictive.laws import Laws
from triqr.results.predictor import Predictor
from triqr.results.state import Observed

_FITTED_SHARE = 0.5
"""A table with this share of its rows among the fitted ones was not held out."""
_DISTINCT = 0.95
"""If this share of the fitted responses differ, about a tenth of new ones equal one by chance."""


def observed(predictor: Predictor, data: Any) -> tuple[Laws, Observed]:
    """The laws of the rows of `data` or of the fit, and their responses beside the medians."""
    laws, y = predictor.observed(data, None)
    model, reader = predictor.data.model, predictor.data.reader
    if data is None:
        covariates, weights = reader.covariates([]), model.user_weights
        counts = weights if model.has_frequencies else weights / weights[weights > 0].mean()
    else:
        covariates, counts = reader.read_observed(data)[1], np.ones(len(y))
    return laws, Observed(y, laws.quantiles(np.zeros((1, 1)))[:, 0], covariates, counts)


def mean_crps(predictor: Predictor, data: Any) -> float:
    """The mean score of the rows that have a response and a prediction."""
    laws, rows = observed(predictor, data)
    kept = rows.usable
    return float(np.average(scores.crps(laws, rows.y)[kept], weights=rows.counts[kept]))


def calibrations(predictor: Predictor, data: Any, level: float) -> dict[float, pd.DataFrame]:
    """The table of `Fit.calibration` for the quantile at each anchor's tau."""
    from triqr.results.calibration import calibration

    laws, rows = observed(predictor, data)
    pairs = zip(predictor.fits, laws.quantiles(predictor.family.scores[None]).T, strict=True)
    return {
        fit.estimate.tau: calibration(fit, rows._replace(predicted=own), data, level)
        for fit, own in pairs
    }


def conformal_radii(predictor: Predictor, data: Any) -> Floats:
    """The radii of held-out rows, in increasing order."""
    if data is not None:
        laws, rows = observed(predictor, data)
        kept, fitted = rows.usable, predictor.data.model.responses
        # Where responses repeat, a fitted row cannot be told from a new one.
        is_distinct = len(np.unique(fitted)) > _DISTINCT * len(fitted)
        if not (is_distinct and np.isin(rows.y[kept], fitted).mean() > _FITTED_SHARE):
            return np.sort(scores.radii(laws, rows.y)[kept])
    raise ValueError(
        "conformalize needs rows that were not fitted, since those flatter the fit. Hold some out."
    )
