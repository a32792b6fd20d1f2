"""Whether a fit has the share tau of some rows below it, overall and along each covariate."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binom

from triqr._core.arrays import Floats, Indices
from triqr._core.checks import check_level
from triqr.censoring.turnbull import fit_law
from triqr.formula.columns import column_names
from triqr.formula.links import read_links
from triqr.model.dependence import Dependence
from triqr.model.ranges import Ranges
from triqr.results.observed import Observed
from triqr.results.state import FittedModel

_MOST_BINS = 10
"""The most bins into which a numeric covariate is cut."""
_MOST_LEVELS = 20
"""The most levels of a factor that are shown. Rarer levels are pooled as "(other)"."""
_EXPECTED = 5
"""A bin should expect this many rows beyond the fit, or its share says little."""
ALL = "(all)"
"""The label of the table's row for all the data."""


def calibration(fit: FittedModel, observed: Observed, data: Any, level: float) -> pd.DataFrame:
    """The table that `Fit.calibration` describes."""
    check_level(level)
    fit.data.require_sample("calibration")
    (y, fitted, covariates, counts, ends), kept = observed, observed.usable
    tau, residuals, counts = fit.estimate.tau, (y - fitted)[kept], counts[kept]
    on_fit = np.abs(residuals) <= 1e-6 * fit.model.spread * fit.model.scale.slope(fit.model.centre)
    bins = int(np.clip(counts.sum() * min(tau, 1 - tau) / _EXPECTED, 2, _MOST_BINS))
    columns = {
        ALL: pd.Series(ALL, range(len(y))),
        "(fit)": pd.Series(fitted),
        **dict(covariates.items()),
    }
    rows, design_effect = [], _design_effects(fit, data, len(y))
    for name, column in columns.items():
        column = column[kept].reset_index(drop=True)
        for label, group in column.groupby(_bins(column, bins), observed=True):
            members = group.index.to_numpy()
            bin_counts, size = counts[members], counts[members].sum()
            strictly_below = bin_counts @ ((residuals < 0) & ~on_fit)[members] / size
            # A row on the fit may count on either side: a quantile only promises that much.
            share = np.clip(
                tau, strictly_below, strictly_below + bin_counts @ on_fit[members] / size
            )
            information = 1.0
            if ends is not None:
                share, information = _share_below(ends[:, kept][:, members], bin_counts)
            count = max(
                round(size if fit.model.has_frequencies else size**2 / (bin_counts @ bin_counts)), 1
            )
            effective = max(
                round(information * count / design_effect(np.flatnonzero(kept)[members])), 1
            )
            lower, upper = np.divide(binom.interval(level, effective, tau), effective)
            at = column[members].median() if column.dtype.kind in "iufMm" else label
            rows.append(
                (
                    name,
                    str(label),
                    at,
                    count,
                    share,
                    lower,
                    upper,
                    lower - 1e-12 <= share <= upper + 1e-12,
                )
            )
    names = ["by", "bin", "at", "rows", "below", "lower", "upper", "holds"]
    return pd.DataFrame(rows, columns=names).set_index(names[:2])


def _share_below(ends: Floats, counts: Floats) -> tuple[float, float]:
    """Turnbull's estimate of the share of censored residuals below zero, and its information.

    The information is relative to that of uncensored rows. It is 0 if some ranges are unbounded and
    all the finite ends lie on one side of zero.
    """
    law = fit_law(ends[0], ends[1], counts)
    lost = Ranges(ends[0], ends[1], law.chances(ends)).missing_information(
        share := float(law.chances(np.zeros(())))
    )
    kept = 1 - np.average(lost, weights=counts)
    is_known = ends[np.isfinite(ends)].min() < 0 < ends[np.isfinite(ends)].max()
    return (share, max(float(kept), 0.0)) if is_known or not np.isinf(ends).any() else (share, 0.0)


def _design_effects(fit: FittedModel, data: Any, count: int) -> Callable[[Indices], float]:
    """A function that gives, for some rows of `data`, the design effect of their share below.

    That is the factor by which dependence raises the share's variance. If `data` lacks the columns
    of clusters or time, the design effect of the training rows is used.
    """
    dependence = fit.fitter.dependence
    signs = dependence.correlation and dependence.correlation.of_signs(fit.estimate.tau)
    if not signs:
        return lambda rows: 1.0
    if data is not None:
        links, names = (
            signs.grouping.links,
            [] if isinstance(data, list | tuple | np.ndarray) else column_names(data),
        )
        labels = {name: link.label for name, link in links.items() if link}
        if not all(label in names for label in labels.values()):
            overall = dependence.design_effect(signs)
            return lambda rows: overall
        grouping = read_links(labels, data, count)[0]
        signs, dependence = replace(signs, grouping=grouping), Dependence.of(np.ones(count), True)
    return lambda rows: dependence.design_effect(signs, np.bincount(rows, minlength=count))


def _bins(column: pd.Series, count: int) -> pd.Series:
    """Equally filled ranges of a number or date, or the commonest levels of a factor."""
    if column.dtype.kind in "iufMm":
        return column if column.nunique() <= count else pd.qcut(column, count, duplicates="drop")
    common = column.value_counts().index[:_MOST_LEVELS]
    levels = pd.Categorical(column).categories
    order = dict.fromkeys([*map(str, levels[levels.isin(common)]), "(other)"])
    names = column.astype(str).where(column.isin(common), "(other)")
    return names.astype(pd.CategoricalDtype(list(order)))
