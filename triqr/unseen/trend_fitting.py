"""Fit a `Trend` to a curve's partial residuals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats, Indices
from triqr._core.caching import cached_property
from triqr.unseen.likelihood import Innovations, most_probable
from triqr.unseen.structural import Components, Filtered, kalman_filter
from triqr.unseen.trend import Blank, Trend

_CELLS = 100
"""The rows are averaged in this many cells, enough to show a curve's bends."""
_SERIES_CELLS = 1000
"""The number of cells for a time series. With 600, hourly forecasts are 1% worse."""
_GRADING = 3
"""The boundaries of a series' cells recede from its end as this power of their number, so that each
of its last rows has a cell of its own."""
_MEMORY = 0.5
"""In a series, an error's weight in the likelihood falls by the factor e over this share of the
range, counted back from the end."""
_MARGIN = 0.02
"""`Trend.margin` as a share of the range. Held-out rows often lie this far outside it."""
_SERIES_MARGIN = 0.4
"""`Trend.margin` for a series, in steps. The doubt is then in full at the next row, even after a
short month."""
_LONG_GAP = 0.05
"""A long gap takes more than this share of the range."""
_GAP_STEPS = 3.5
"""A long gap also takes more than this many median steps, so that a weekend is not one."""
_BRIEFEST_SLOPE = 12.0
"""The shortest distance over which a slope fades, in steps. A briefer slope follows noise: with 4,
monthly forecasts are 2% worse."""
_MOST_SLOPES = 3
"""The most fading slopes. The longest are kept, since brief ones act as the random walk does."""
_BRIEFEST_SWING = 1.5
"""The shortest distance over which a swing fades, in steps. Briefer swings are white noise."""
_LONGEST_SERIES_SLOPE = 0.25
"""The longest distance over which a series' slope fades, as a share of the range. With 1, monthly
forecasts are 1.4% worse."""
_LONGEST_SLOPE = 2.0
"""The longest distance over which a slope fades for any other covariate, as a multiple of the
range. With 0.25, 80% intervals beyond smooth curves cover only 60%."""
_LONGEST_SWING = 0.05
"""The longest distance over which a swing fades, as a share of the range. A random walk is easily
mistaken for a longer swing, and would then be expected to return."""
_FADED = _LONGEST_SWING * np.linspace(1, 2, 8)
"""Distances at which every swing has at least 86% of its variance, as shares of the range. Several
are taken, since the variance of a cycle depends on its phase."""
_DRIFT = 1000.0
"""One more slope fades over this multiple of the range, and so is a constant drift."""
_RATIO = 4.0
"""The greatest ratio between successive fading distances. Mixtures stand in for the distances
between, but with 8 they overstate the spread of a daily total by a tenth."""
_MOST_HARMONICS = 6
"""The most harmonics of one cycle. Six let each month of a year change on its own."""
_MOST_WAVES = 12
"""The most harmonics of all cycles together. The filter's work grows as the square of this."""
_CYCLE_CHANGE = 0.1
"""A priori, a cycle changes by this share of the other components' variances per period."""
_CYCLE_ERROR = 1 / 6
"""A priori, a wave of the fitted cycle is off by this share of the noise's variance."""
_DIFFUSE = 1e4
"""The prior variance of the first level, as a multiple of the values' mean square."""
_NUDGE = 1e-3
"""The step in a log variance for derivatives by finite differences."""


@dataclass(frozen=True, eq=False)
class Places:
    """Where a covariate has data, and so where it has none."""

    places: Floats
    """Its distinct values, in order."""
    is_series: bool
    """Whether it is a time, whose last rows matter the most and whose noise may be correlated."""

    @cached_property
    def step(self) -> float:
        """The finest distance that the model resolves."""
        usual = float(np.median(np.diff(self.places)))
        return usual if self.is_series else max(usual, float(np.ptp(self.places)) / _CELLS)

    @cached_property
    def margin(self) -> float:
        """The distance from the data within which there is no doubt."""
        span = float(np.ptp(self.places))
        return _SERIES_MARGIN * self.step if self.is_series else _MARGIN * span

    @cached_property
    def gaps(self) -> Indices:
        """The index of the first place after each long gap."""
        lengths = np.diff(self.places)
        least = max(_LONG_GAP * np.ptp(self.places), _GAP_STEPS * np.median(lengths))
        return 1 + np.flatnonzero(lengths > least)

    @cached_property
    def ends(self) -> Floats:
        """The start and end of each blank: after the data, before them, and the gaps."""
        places, gaps = self.places, self.gaps
        return np.vstack(
            [[places[-1], np.inf], [places[0], -np.inf], places[np.c_[gaps - 1, gaps]]]
        )


class Specified(NamedTuple):
    """Which terms the formula has in the covariate."""

    periods: Sequence[float]
    """The periods of its periodic curves."""
    has_slopes: bool
    """Whether it has a curve that is not constant. Without one, the level may wander, but has no
    direction."""


class _Runs(NamedTuple):
    """The cells in which neighbouring rows are averaged. Each array has an entry per cell."""

    places: Floats
    widths: Floats
    counts: Floats
    values: Floats
    within: Floats
    """The mean square of the rows' residuals about their mean."""


def fit_trend(
    layout: Places,
    x: Floats,
    effects: Floats,
    residuals: Floats,
    counts: Floats,
    terms: Specified,
    least_noise: float,
    noise: float,
) -> Trend:
    """The trend of ``effects + residuals``.

    `noise` is the variance that a fit's quantiles show, and `least_noise` the least white noise.
    """
    centre, codes = effects[x.argmax()], np.searchsorted(layout.places, x)
    cells = _cells(layout, codes, x, effects - centre, residuals, counts)
    model = _StructuralModel(layout, terms, cells, least_noise)
    variances = model.most_probable(len(x) - len(layout.places))
    heights = np.zeros(len(layout.places))
    heights[codes] = effects - centre
    blanks = []
    for ends in layout.ends:
        start = model.state_at(ends[0], ends[1], variances)
        far = 0 * start[0], 0 * start[1]
        if np.isfinite(ends[1]):  # Seen from the far side, slopes have the other sign.
            mean, covariance = model.state_at(ends[1], ends[0], variances)
            signs = np.where(model.components.kinds[:-1] == "slope", -1.0, 1.0)
            far = signs * mean, np.outer(signs, signs) * covariance
        blanks.append(Blank(ends, np.interp(ends, layout.places, heights), *start, *far))
    trend = Trend(model.components, variances, blanks, layout.margin, 0.0)
    if not layout.is_series:
        return trend
    # Held-out residuals also hold the errors of other terms, which no forecast removes. So the
    # trend answers for its share of the fitted residuals, or for its own variance if that is more.
    share = 1 - variances[-1] / (np.average(residuals**2, weights=counts) + least_noise)
    faded = trend.doubt(layout.places[-1] + layout.step + np.ptp(layout.places) * _FADED)
    known = min(noise - variances[-1], max(share * noise, faded.variance.mean()))
    return replace(trend, known=float(known))


def _cells(
    layout: Places, codes: Indices, x: Floats, effects: Floats, residuals: Floats, counts: Floats
) -> _Runs:
    """Average the rows in cells. No cell splits the rows of one place, or spans a long gap."""
    size = len(layout.places)
    number = min(size, _SERIES_CELLS if layout.is_series else _CELLS)
    ages: Floats = np.arange(1.0, number)
    ages = ages + (size - number) * (ages / number) ** (_GRADING if layout.is_series else 1)
    starts = np.union1d(size - np.rint(ages).astype(int), layout.gaps)
    cell = np.searchsorted(starts, codes, "right")
    totals = np.bincount(cell, counts).astype(np.float64)

    def mean(values: Floats) -> Floats:
        return np.bincount(cell, counts * values) / totals

    def variance(values: Floats) -> Floats:
        return mean((values - mean(values)[cell]) ** 2)

    # A uniform law has a twelfth of its width squared as its variance.
    widths = np.sqrt(12 * variance(x))
    return _Runs(mean(x), widths, totals, mean(effects + residuals), variance(residuals))


class _StructuralModel:
    """The components that a layout can show, and the likelihood of their variances."""

    def __init__(self, layout: Places, terms: Specified, cells: _Runs, least_noise: float) -> None:
        step, span = layout.step, float(np.ptp(layout.places))
        self._cells, self._span, self._is_series = cells, span, layout.is_series
        self._least = least_noise
        periods = [
            period for period in terms.periods if 2 * step < period < span and layout.is_series
        ]
        most = min(_MOST_HARMONICS, _MOST_WAVES // max(len(periods), 1))
        harmonics = [min(round(period / step) // 2, most) for period in periods]
        waves = [
            2 * np.pi / p * np.arange(1, k + 1) for p, k in zip(periods, harmonics, strict=True)
        ]
        longest = _LONGEST_SERIES_SLOPE if layout.is_series else _LONGEST_SLOPE
        slopes = _ranges(_BRIEFEST_SLOPE * step, longest * span)[-_MOST_SLOPES:]
        slopes = np.append(slopes, _DRIFT * span) if terms.has_slopes else np.zeros(0)
        swings = _ranges(_BRIEFEST_SWING * step, _LONGEST_SWING * span)
        self.components = Components(slopes, swings, np.concatenate([[], *waves]))
        kinds = self.components.kinds
        # The waves of one cycle share a parameter.
        cycles = np.tile(np.repeat(np.arange(len(periods)), harmonics), 2)
        others = np.count_nonzero(kinds != "wave")
        self._parameters = np.r_[np.arange(others - 1), others + cycles, others - 1]
        # A priori the components are alike over the geometric mean of the step and the span.
        middle = self.components.transition(np.array([np.sqrt(step * span)]))
        moves = (middle.level + middle.gains**2 * (kinds[:-1] == "slope"))[0]
        self._units = 1 / np.append(np.where(moves > 0, moves, 1.0), 1.0)
        self._units[kinds == "wave"] = _CYCLE_CHANGE / np.multiply(periods, harmonics)[cycles]
        self._loadings = self.components.loadings(cells.places, cells.widths)
        self._noises, within = self.components.noises(cells.widths, cells.counts)
        self._within = np.average(within, axis=0, weights=cells.counts)
        self._steps = self.components.transition(np.diff(cells.places, prepend=cells.places[0]))

    def most_probable(self, repeats: int) -> Floats:
        """The variances at the posterior mode.

        The rows' standard deviation within cells enters as one more prediction error, weighted by
        its degrees of freedom. Those between a cell's places count up to the number of cells, since
        they rest on the model of swings. The `repeats` of a place, as in a panel, all count.
        """
        cells, count = self._cells, self._parameters.max() + 1
        ages = (cells.places[-1] - cells.places[1:]) / self._span
        counts = np.exp(-ages / _MEMORY * self._is_series)
        within_df = min((cells.counts - 1).clip(0).sum(), len(cells.places) + repeats)
        within = np.sqrt(np.average(cells.within, weights=cells.counts))

        def errors(point: Floats) -> tuple[Floats, Floats]:
            variances = self._variances(point)
            first = self._first(variances)
            filtered = kalman_filter(
                cells.values,
                self._loadings,
                self._noises @ variances,
                self._steps,
                variances,
                first,
            )
            logs = np.log(np.append(filtered.variances[1:], self._within @ variances or 1.0))
            return np.append(filtered.errors[1:], within), logs

        def innovations(point: Floats) -> Innovations:
            nudged = np.array(
                [errors(point + nudge) for nudge in _NUDGE * np.eye(count + 1, count)]
            )
            return Innovations(*nudged[-1], *(nudged[:-1] - nudged[-1]).transpose(1, 0, 2) / _NUDGE)

        start = np.full(
            count, np.log(np.mean(np.diff(cells.values) ** 2) / count + within**2 + self._least)
        )
        return self._variances(
            most_probable(innovations, start, np.append(counts / counts.mean(), within_df))[0]
        )

    def state_at(self, start: float, towards: float, variances: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance of the state at `start`, from the rows away from `towards`."""
        sign, cells = np.sign(towards - start), self._cells
        behind = np.flatnonzero(
            sign * (cells.places - start) < min(sign * (towards - start), self._span) / 2
        )
        rows = behind[:: int(sign)]
        # A last value without any information brings the state from its cell's middle to `start`.
        distances = np.abs(np.diff(cells.places[rows], prepend=cells.places[rows[0]], append=start))
        filtered: Filtered = kalman_filter(
            np.append(cells.values[rows], 0.0),
            np.pad(self._loadings[rows], ((0, 1), (0, 0))),
            np.append(self._noises[rows] @ variances, 1.0),
            self.components.transition(distances),
            variances,
            self._first(variances),
        )
        return filtered.mean, (filtered.covariance + filtered.covariance.T) / 2

    def _variances(self, point: Floats) -> Floats:
        variances = self._units * np.exp(point)[self._parameters]
        variances[-1] += self._least
        return variances

    def _first(self, variances: Floats) -> Floats:
        """The prior variances of the first state.

        The fitted cycle is the mean of a drifting one over the span, so a wave starts with a third
        of the variance that it gains over the span.
        """
        kinds, first = self.components.kinds, variances[:-1].copy()
        noise, is_wave = (
            variances[(kinds == "swing") | (kinds == "noise")].sum(),
            kinds[:-1] == "wave",
        )
        first[0] = _DIFFUSE * (np.mean(self._cells.values**2) + noise)
        first[is_wave] = first[is_wave] * self._span / 3 + _CYCLE_ERROR * noise
        return first


def _ranges(shortest: float, longest: float) -> Floats:
    """Fading distances from `shortest` to `longest`, in equal ratios of at most `_RATIO`."""
    longest = max(longest, shortest)
    return np.geomspace(
        shortest, longest, 1 + int(np.ceil(np.log(longest / shortest) / np.log(_RATIO)))
    )
