"""Joint draws: normal scores with the correlation of the fit's noise."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from triqr._core.arrays import Floats
from triqr.model.correlation import Component, Correlation
from triqr.model.grouping import Chain, Grouping

Parts: TypeAlias = Sequence[tuple[str, Component]]
"""Independent components of the scores' variance, each with the name of what links its rows, such
as "time"."""

_FEWEST_SPANS = 10
"""A lag is looked at if the series is this many times as long."""
_HEAVY = 100.0
"""The least squares weight that forces the shares of the variance to have the right sum."""
_ERRORS = 2.0
"""A longer memory is fitted only if the scores' correlation at some lag exceeds the fitted one by
this many standard errors."""


def correlated(
    independent: Floats, grouping: Grouping, parts: Parts, generator: np.random.Generator
) -> Floats:
    """Correlated standard normal scores of shape (rows, draws), from `independent` ones.

    If `grouping` lacks a part's link, that part's variance stays independent between rows.
    """
    shared = [
        Correlation(grouping, {name: part}) for name, part in parts if name in grouping.chains
    ]
    independent_share = max(1 - sum(1 - correlation.nugget for correlation in shared), 0.0)
    draws = (correlation.draw_shared(generator, independent.shape[1]) for correlation in shared)
    return sum(draws, np.sqrt(independent_share) * independent)


def fitted_parts(correlation: Correlation, scores: Floats) -> Parts:
    """The parts of the fit's correlation, with any longer memory that its rows' `scores` show.

    The fit has one exponential in time, which the shortest lags decide. A sum over many rows
    depends on longer lags too, so a sum of exponentials is fitted to all lags. The score of a row
    without weight is NaN.
    """
    from scipy.optimize import nnls

    others = [(name, part) for name, part in correlation.components.items() if name != "time"]
    if not (fitted := correlation.components.get("time")):
        return others
    lags, observed, errors = _correlogram(correlation.grouping.chains["time"], scores)
    constant = sum(part.share for _, part in others) * correlation.grouping.has_named_clusters
    expected, observed = fitted.share * np.exp(-lags / fitted.range), observed - constant
    if not np.any(observed - _ERRORS * errors > expected):
        return [*others, ("time", fitted)]
    ranges, room = np.append(lags, fitted.range), 1 - sum(part.share for _, part in others)
    # The last equation is for lag zero: the shares and a row's own noise must sum to `room`.
    decays = np.vstack(
        [
            np.pad(np.exp(-lags[:, None] / ranges), ((0, 0), (0, 1))),
            np.full(len(ranges) + 1, _HEAVY),
        ]
    )
    shares = nnls(decays, np.append(np.maximum(observed, expected), _HEAVY * room))[0]
    shares = (shares * room / shares.sum())[:-1]
    pairs = zip(shares.tolist(), ranges.tolist(), strict=True)
    return [*others, *(("time", Component(share, range_)) for share, range_ in pairs if share)]


def _correlogram(chain: Chain, scores: Floats) -> Floats:
    """The lag, the correlation and its error, for states 1, 2 to 3, 4 to 7, ... steps apart."""
    known, count = np.isfinite(scores), len(chain.gaps)
    centred = np.where(known, scores - np.nanmean(scores), 0.0) / (np.nanstd(scores) or 1.0)
    sums, sizes = (np.bincount(chain.states, per_row, count) for per_row in (centred, known))
    series, states = np.cumsum(np.isinf(chain.gaps)), np.arange(count)
    ends, times = (
        np.searchsorted(series, series, "right"),
        np.cumsum(np.nan_to_num(chain.gaps, posinf=0)),
    )
    totals, rows = (
        [np.append(0.0, np.cumsum(per_state)) for per_state in (sums, sizes, sizes * times)],
        [],
    )
    for offset in 2 ** np.arange(max(int(np.log2(count / _FEWEST_SPANS)), 0)):
        first, last = (np.minimum(states + k, ends) for k in (offset, 2 * offset))
        later, pairs, later_times = (total[last] - total[first] for total in totals)
        if weight := sizes @ pairs:
            # Products in stretches of a few lags are all but independent of each other.
            stretches = np.bincount(states // (4 * offset), sums * later)
            error = np.std(stretches) * np.sqrt(len(stretches))
            rows.append(
                np.array([sizes @ (later_times - pairs * times), sums @ later, error]) / weight
            )
    return np.reshape(rows, (-1, 3)).T
