"""The uncertainty at new rows that comes from their distance from the data, summed over terms."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import Flags, Floats
from triqr._core.caching import cached_property
from triqr.model.correlation import Component
from triqr.model.estimate import Estimate
from triqr.model.model import Block, Input, Model
from triqr.unseen import lines
from triqr.unseen.curves import TIME, CurveRows, follows_time, is_curve, multipliers, trend_numbers
from triqr.unseen.field import Field
from triqr.unseen.maps import Maps
from triqr.unseen.panels import own_swings
from triqr.unseen.partial import Noise, Partials
from triqr.unseen.trend import Doubt, Trend, onsets

_PLACES = 100
"""A curve's average spread is taken over this many evenly spaced points."""
_RIM = 0.25
"""A point counts as beyond a map only if it is outside the rows' bounding box by more than this
share of the box's side. A raster or a domain often reaches a little past the rows."""


class Processes(NamedTuple):
    """Everything that an `Outlook` fits, as a model file keeps it. It holds no training row."""

    noise: Noise
    slopes: Floats
    """The covariance of the linear slopes, over the noise's variance."""
    trends: Mapping[int, Trend | None]
    """The trend of each curve, by the number of its block."""
    in_time: list[int]
    """The keys of the `trends` that follow the model's time."""
    fields: Mapping[int, Field | None]
    """The field of each surface, by the number of its block."""


class UnseenDraws(NamedTuple):
    """Joint draws of what is unknown at m rows."""

    values: Floats
    """The shape is (m, size)."""
    variances: Floats
    known: Floats
    """The part of each variance that the fitted residuals already include."""
    is_forecast: Flags
    """The rows at times without data."""


class _TrendAtRows(NamedTuple):
    """One trend at some of the new rows."""

    number: int
    trend: Trend
    rows: Any
    x: Floats
    factors: Floats


class Outlook:
    """The trends, fields and slope errors of a model, which say how it extrapolates.

    Each is fitted to the `estimates`, one per tau, when a row first needs it, unless a model file
    has made it `known`. `covariates` has the label of each smooth term's first covariate, and
    `size` counts the observations. Methods take the inputs of complete rows, and their `times` if
    those are known.
    """

    def __init__(
        self,
        model: Model,
        estimates: Sequence[Estimate],
        covariates: Mapping[str, str],
        size: float,
        known: Processes | None = None,
    ) -> None:
        self._model, self._size, self._known = model, size, known
        self._estimates = sorted(estimates, key=lambda estimate: estimate.tau)
        self._partials = Partials(model, estimates, known.noise if known else None)
        self._covariates = covariates
        self._trends: dict[int, Trend | None] = dict(known.trends) if known else {}
        self._curves: dict[int, CurveRows] = {}
        self._usual: dict[int, Floats] = {}
        self.maps = Maps(model, self._partials, known.fields if known else {})

    def processes(self) -> Processes:
        """Fit all the trends and fields that are not fitted yet, and return them for saving."""
        trends = {k: self._trend(k) for k in self._numbers}
        fields = {k: self.maps.field(k) for k in self.maps.numbers}
        return Processes(self.noise, self._slopes, trends, self._in_time, fields)

    @property
    def noise(self) -> Noise:
        """The moments of the residuals."""
        return self._partials.noise

    @property
    def needs_times(self) -> bool:
        """Whether a trend follows a time that is no curve's covariate."""
        return TIME in self._numbers

    def beyond(self, inputs: list[Input]) -> Flags:
        """Flag the rows beyond the range of a linear column, a curve, or an unwidened map."""
        is_beyond = np.asarray(self._excesses(inputs).any(axis=1))
        for k, item in enumerate(inputs):
            is_beyond[_rows(item)] |= self._is_beyond(k, item.values)
        return is_beyond

    def _is_beyond(self, number: int, values: Floats) -> Flags:
        block, is_map = self._model.blocks[number], number in self.maps.numbers
        if not (is_curve(block.term) or (is_map and not self._partials.estimate.widens)):
            return np.zeros(values.shape[0], bool)
        x, low, high = (array[..., : 1 + is_map] for array in (values, *block.box))
        rim = is_map * _RIM * (high - low)
        return np.any((x < low - rim) | (x > high + rim), axis=1)

    def held(self, inputs: list[Input]) -> list[Input]:
        """The inputs with each curve's covariate clipped to its training range."""
        pairs = zip(self._model.blocks, inputs, strict=True)
        return [_held(block, item) if is_curve(block.term) else item for block, item in pairs]

    def doubt(self, inputs: list[Input], times: Floats | None, median: Estimate) -> Doubt:
        """The shift to add to the median at the `held` inputs, and the variance about the result.

        A term with a shape or a domain continues as it was fitted, since the process would not
        respect those. Its squared distance from the process's mean is added to the variance.
        """
        totals = np.zeros((3, inputs[0].values.shape[0]))
        totals[1] = self._line_variances(inputs)
        for part in self._parts(inputs, times):
            shift, variance, known = _scaled(part)
            if part.number != TIME and median.terms[part.number].constraints.shape[0]:
                continued = self._continuation(median, inputs, part.number)
                shift, variance = continued, variance + (continued - shift) ** 2
            totals[:, part.rows] += shift, variance, known
        for on_map in self.maps.parts(inputs):
            offset, variance, _ = self.maps.gap(on_map)
            if median.terms[on_map.number].is_bounded or not self.maps.is_free(on_map.number):
                offset, variance = 0 * offset, variance + offset**2
            totals[:2, on_map.rows] += offset, variance
        return Doubt(*totals)

    def panel_variances(
        self, inputs: list[Input], times: Floats | None, swings: Sequence[Component]
    ) -> Floats:
        """The variance that a series' own `swings` add to a forecast from the panel's one trend."""
        variances = np.zeros(inputs[0].values.shape[0])
        for number, trend, _, x, _ in self._parts(inputs, times):
            if number in self._in_time and inputs[number].rows is None:
                last, first = trend.ends[:2, 0]
                distances = np.fmax(np.maximum(x - last, first - x), 0.0)  # A time may be NaN.
                shares = sum(own_swings(part, last - first, distances) for part in swings)
                onset = onsets(x, trend.ends[:2], trend.margin).max(axis=1)
                variances = onset**2 * shares * self.noise.variance
        return variances

    def chance_spreads(self, inputs: list[Input]) -> Floats:
        """The chance part of each quantile's distance from the median, shape (m, taus).

        Where a series' noise is correlated, the quantiles' spread at its end rests on a few swings.
        Subtracting the result moves a forecast's spread towards the curve's average spread, in
        proportion to the share of the noise that is correlated.
        """
        by_chance = np.zeros((inputs[0].values.shape[0], len(self._estimates)))
        for number, trend, rows, x, _ in self._parts(inputs, None):
            if (share := min(trend.known / self.noise.variance, 1.0)) > 0:
                held = _held(self._model.blocks[number], inputs[number]).values
                excesses = self._spreads(number, held) - self._usual_spreads(number)
                onset = onsets(x, trend.ends, trend.margin).max(axis=1)
                by_chance[rows] += share * onset[:, None] * excesses
        return by_chance

    def squared_errors(self, inputs: list[Input], estimate: Estimate, for_band: bool) -> Floats:
        """The mean squared error that an estimate has from extrapolating its own functions.

        If `for_band`, the errors of the linear slopes are left out, since a band has them already.
        Otherwise they count, and a map's error counts only at rows that are `beyond` it.
        """
        squares = np.zeros(inputs[0].values.shape[0]) if for_band else self._line_variances(inputs)
        for part in self._parts(inputs, None):
            shift, variance, known = _scaled(part)
            offsets = self._continuation(estimate, inputs, part.number) - shift
            squares[part.rows] += (variance - known.clip(0)).clip(0) + offsets**2
        for on_map in self.maps.parts(inputs):
            gap = self.maps.gap(on_map, estimate)
            counted = for_band or self._is_beyond(on_map.number, inputs[on_map.number].values)
            squares[on_map.rows] += counted * (gap.variance + gap.offset**2)
        return squares

    def draw(
        self, inputs: list[Input], times: Floats | None, size: int, generator: np.random.Generator
    ) -> UnseenDraws:
        """Joint draws of what is unknown."""
        excesses = self._excesses(inputs)
        draws, variances = np.zeros((len(excesses), size)), self._line_variances(inputs)
        known, is_forecast = np.zeros(len(excesses)), np.zeros(len(excesses), bool)
        if excesses.any():
            slopes = generator.multivariate_normal(
                np.zeros(len(self._slopes)), self.noise.variance * self._slopes, size, "ignore"
            )
            draws += excesses @ slopes.T
        for part in self._parts(inputs, times):
            draws[part.rows] += part.factors[:, None] * part.trend.draw(part.x, size, generator)
            doubt = _scaled(part)
            variances[part.rows] += doubt.variance
            known[part.rows] += doubt.known
            is_forecast[part.rows] |= (doubt.variance > 0) & (part.number in self._in_time)
        for on_map in self.maps.parts(inputs):
            usual = on_map.factors**2 * on_map.field.unseen_share * self.noise.variance
            variance = usual + self.maps.gap(on_map).variance
            deviations = np.sign(on_map.factors) * np.sqrt(variance)
            draws[on_map.rows] += deviations[:, None] * on_map.field.draw(
                on_map.points, size, generator
            )
            variances[on_map.rows] += variance
            known[on_map.rows] += usual
        return UnseenDraws(draws, variances, known, is_forecast)

    def _parts(self, inputs: list[Input], times: Floats | None) -> Iterator[_TrendAtRows]:
        """The trends that some of the rows need."""
        for k in self._numbers:
            x = times if k == TIME else inputs[k].values[:, 0]
            if x is not None and self._is_needed(k, x) and (trend := self._trend(k)):
                factors = (
                    multipliers(self._model.blocks[k].term, inputs[k].values)
                    if k
                    else np.ones(len(x))
                )
                yield _TrendAtRows(k, trend, _rows(inputs[k]), x, factors)

    def _continuation(self, estimate: Estimate, inputs: list[Input], number: int) -> Floats:
        """How far an estimate's curve has moved since the end of its range."""
        items = inputs[number], _held(self._model.blocks[number], inputs[number])
        there, end = (estimate.terms[number].evaluate(item.values)[0] for item in items)
        return (there - end) @ estimate.coefs[number]

    def _spreads(self, number: int, values: Floats) -> Floats:
        """A curve's distance at each tau from its fit nearest the median, shape (m, taus)."""
        middle, *others = (
            estimate.terms[number].evaluate(values)[0] @ estimate.coefs[number]
            for estimate in (self._partials.estimate, *self._estimates)
        )
        return np.column_stack(others) - middle[:, None]

    def _usual_spreads(self, number: int) -> Floats:
        if number not in self._usual:
            places = np.linspace(*self._model.blocks[number].box, _PLACES)
            self._usual[number] = self._spreads(number, places).mean(axis=0)
        return self._usual[number]

    def _is_needed(self, number: int, x: Floats) -> bool:
        source = self._trends[number] if number in self._trends else self._curve(number).layout
        return bool(source and onsets(x, source.ends, source.margin).any())

    def _trend(self, number: int) -> Trend | None:
        if number not in self._trends:
            self._trends[number] = self._curve(number).fit(self._partials)
        return self._trends[number]

    def _curve(self, number: int) -> CurveRows:
        if number not in self._curves:
            self._curves[number] = CurveRows(self._model, number, self._covariates)
        return self._curves[number]

    @cached_property
    def _numbers(self) -> list[int]:
        return list(self._known.trends) if self._known else trend_numbers(self._model)

    @cached_property
    def _in_time(self) -> list[int]:
        if self._known:
            return self._known.in_time
        return [
            k
            for k in self._numbers
            if k == TIME or follows_time(self._model, self._model.blocks[k])
        ]

    @cached_property
    def _slopes(self) -> Floats:
        known = self._known
        return (
            known.slopes
            if known
            else lines.slope_covariance(self._model, self._partials.estimate.tau, self._size)
        )

    @cached_property
    def _columns(self) -> Any:
        return lines.measured_columns(self._model.blocks[0])

    def _excesses(self, inputs: list[Input]) -> Floats:
        if not len(self._columns):
            return np.zeros((inputs[0].values.shape[0], 0))
        return lines.excesses(self._model.blocks[0], self._columns, inputs[0].values)

    def _line_variances(self, inputs: list[Input]) -> Floats:
        if not (excesses := self._excesses(inputs)).any():
            return np.zeros(len(excesses))
        return self.noise.variance * np.vecdot(excesses @ self._slopes, excesses).clip(0)


def _rows(item: Input) -> Any:
    return slice(None) if item.rows is None else item.rows


def _scaled(part: _TrendAtRows) -> Doubt:
    shift, variance, known = part.trend.doubt(part.x)
    return Doubt(part.factors * shift, part.factors**2 * variance, known)


def _held(block: Block, item: Input) -> Input:
    x, low, high = item.values[:, 0], block.box[0][0], block.box[1][0]
    if not len(x) or low <= x.min() <= x.max() <= high:
        return item
    values = item.values.copy()
    values[:, 0] = np.where(np.isfinite(x), x.clip(low, high), x)
    return item._replace(values=values)
