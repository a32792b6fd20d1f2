"""Give each censored row a response, from a model of the others: Buckley and James's iteration.

The model is the engine's median and local scale, with the law that its residuals show. Each round
draws the censored responses from it, and fits it to them again.
"""

from dataclasses import replace

import numpy as np

from triqr._core.arrays import Floats, Indices, densify, scatter
from triqr._core.jit import exact_kernel
from triqr._core.scales import Rescaling
from triqr._core.warning import warn
from triqr.censoring.turnbull import GOLDEN, fit_law
from triqr.engine.settings import RESKETCH, SKETCH
from triqr.engine.smoothness import Smoothness, find_smoothness
from triqr.model.grouping import Grouping
from triqr.model.model import Model
from triqr.model.ranges import Ranges
from triqr.terms.kinds import settled

_ROUNDS = 3, 12
"""The fewest and the most. The more information is missing, the slower they converge."""
_LEFT = 0.02
"""There are rounds enough to leave this share of the first one's bias."""
_OVERSTEP = 1.5
"""Each round moves the model by this multiple of its step. Anything under 2 converges."""
_STEPS = 100
"""Of Turnbull's iteration. By then its law has settled but for spikes, which are noise."""
_TAUS = np.r_[0.02, np.arange(1, 20) / 20, 0.98]
"""The draws are balanced at these."""
_MOST_BALANCED = 60
"""And along so many functions of the covariates."""
_ROWS_PER_FUNCTION = 5
"""With fewer censored rows to each, none of them would be balanced well."""
_RANK = 1e-8
"""A combination of those with a smaller share of the greatest one's variance is left out."""
LEAST_SHARE = 0.01
"""Of the information. Where less is left, errors are ten times those without censoring."""
_CRUDE = 1.0
"""In standard errors. Draws that stay further out of balance are worth a warning."""


def completed(model: Model) -> Model:
    """The model with a response in each of its ranges, on the scale that it has."""
    ranges, scale = model.ranges, model.scale
    assert ranges
    low, high = on_scale(scale, ranges) - model.offsets
    plain = replace(model, grouping=Grouping(), pins=None, original=None)
    plain = plain.with_terms(settled(block.term) for block in model.blocks)
    draws, y, start = _BalancedDraws(plain, ranges, low, high), model.y, None
    centres, logs = np.zeros(len(y)), np.zeros(len(y))
    y, chances = draws.within(centres, np.ones(len(y)))
    for number in range(_ROUNDS[1] if model.linear.width > 1 or model.blocks[1:] else 0):
        start = find_smoothness(replace(plain, y=y), RESKETCH if start else SKETCH, start)
        step, (new_centres, new_logs) = _OVERSTEP if number else 1.0, _location_and_scale(start)
        centres, logs = centres + step * (new_centres - centres), logs + step * (new_logs - logs)
        y, chances = draws.within(centres, np.exp(logs))
        if number + 1 >= _ROUNDS[0] and draws.rate(chances) ** number < _LEFT:
            break
    draws.warn_if_crude()
    given = np.where(ranges.is_censored, scale.inverse(y + model.offsets), model.responses)
    return replace(model, y=y, given=given, ranges=ranges._replace(chances=chances))


def on_scale(scale: Rescaling, ranges: Ranges) -> Floats:
    """The ends of some ranges where terms add, shape (2, n). One beyond that scale is open."""
    ends = np.array([ranges.low, ranges.high])
    ends = np.where(ranges.is_censored, ends.clip(scale.low, scale.high), ends)
    with np.errstate(invalid="ignore"):
        found = scale.forward(ends)
    return np.where(np.isnan(found) & ranges.is_censored, [[-np.inf], [np.inf]], found)


def observed_share(model: Model, tau: float) -> float:
    """The share of the information on the tau-quantile that any censoring has left."""
    lost = model.ranges.missing_information(tau) if model.ranges else np.zeros(len(model.y))
    return max(1 - float(np.average(lost, weights=model.weights)), LEAST_SHARE)


def _location_and_scale(found: Smoothness) -> tuple[Floats, Floats]:
    """Each row's median and log scale, as the other rows give them."""
    model = found.median.working.model
    scales = model.spread * found.local_scales * found.scale_changes
    return model.y - model.spread * found.median.held_out, np.log(scales)


class _BalancedDraws:
    """Draws whose errors cancel along the covariates, so that they add next to no noise."""

    def __init__(self, model: Model, ranges: Ranges, low: Floats, high: Floats) -> None:
        self._model, self._ranges, self._low, self._high = model, ranges, low, high
        rows = np.lexsort([model.weights, high, low, model.cells])
        rows = rows[(ranges.is_censored & (model.weights > 0))[rows]]
        numbers = np.arange(len(rows))
        self._rows: Indices = rows[np.argsort(numbers * np.sqrt(2) % 1)]
        self._evens = (numbers + 0.5) * GOLDEN % 1
        self._counts = model.frequencies[self._rows]
        self._basis = _orthonormal(self._counts[:, None] * _functions(model, self._rows))
        self._excesses = np.zeros(len(_TAUS))

    def within(self, centres: Floats, scales: Floats) -> tuple[Floats, Floats]:
        """The responses under a location and a scale, and the chances below each row's ends."""
        ends = (np.array([self._low, self._high]) - centres) / scales
        used, rows = self._model.weights > 0, self._rows
        law = fit_law(ends[0, used], ends[1, used], self._model.weights[used], _STEPS)
        chances = np.where(np.isinf(ends), ends > 0, law.chances(ends))
        below, above = chances[:, rows, None]
        widths = np.maximum(above - below, np.finfo(float).eps)
        shares = np.clip((np.r_[0.0, _TAUS, 1.0] - below) / widths, 0, 1)
        shares[:, 0], shares[:, -1] = 0.0, 1.0
        evens, sums = self._evens.copy(), np.zeros((len(_TAUS) + 2, self._basis.shape[1]))
        _balance(self._basis, shares, evens, sums)
        self._excesses = self._counts @ ((evens[:, None] < shares) - shares)[:, 1:-1]
        drawn = law.quantiles(below[:, 0] + evens * (above - below)[:, 0])
        y = self._model.y.copy()
        y[rows] = np.clip(centres[rows] + scales[rows] * drawn, self._low[rows], self._high[rows])
        return y, chances

    def rate(self, chances: Floats) -> float:
        """The share of the error that a round leaves, where twice the usual share is missing."""
        lost = self._ranges._replace(chances=chances).missing_information(0.5)
        kept = (1 - np.average(lost, weights=self._model.weights)) ** 2
        return float(max(1 - _OVERSTEP * kept, _OVERSTEP - 1))

    def warn_if_crude(self) -> None:
        """A row gets one value, however many observations it stands for."""
        errors = np.sqrt(self._model.size * _TAUS * (1 - _TAUS))
        is_heavy = self._model.has_frequencies and self._counts.max(initial=0) > max(
            errors.max(), 1
        )
        if is_heavy and (worst := max(abs(self._excesses) / errors)) > _CRUDE:
            warn(
                f"A few censored rows hold so much of the weight that quantiles may be off by "
                f"{worst:.1f} standard errors. Split each into rows of a smaller weight."
            )


def _functions(model: Model, rows: Indices) -> Floats:
    """A constant, the linear columns and a few functions of each term, at some rows."""
    found = [np.ones((len(rows), 1)), densify(model.blocks[0].values[rows][:, :_MOST_BALANCED])]
    for block in model.blocks[1:]:
        if sum(own.shape[1] for own in found) < _MOST_BALANCED:
            basis = block.term.test_basis(block.values, block.own(model.weights) > 0)
            basis = basis if block.rows is None else scatter(basis, block.rows, len(model.y))
            found.append(densify(basis[rows]))
    return np.hstack(found)[:, : max(len(rows) // _ROWS_PER_FUNCTION, 1)]


def _orthonormal(functions: Floats) -> Floats:
    functions = functions / (np.linalg.norm(functions, axis=0) + np.finfo(float).tiny)
    variances, directions = np.linalg.eigh(functions.T @ functions)
    kept = variances > _RANK * variances[-1]
    return np.ascontiguousarray(functions @ (directions[:, kept] / np.sqrt(variances[kept])))


@exact_kernel
def _balance(basis: Floats, shares: Floats, evens: Floats, sums: Floats) -> None:
    """Move each row's uniform number to the other side of a tau where that evens out the `sums`.

    `shares` has each row's chance of lying below each tau. The sums are of its basis, times whether
    it does, less that chance. The number keeps its place within the stretch between two taus.
    """
    for i in range(len(evens)):
        square, before, drawn = 0.0, 0.0, -1.0
        for j in range(basis.shape[1]):
            square += basis[i, j] ** 2
        for k in range(1, shares.shape[1]):
            pull, share = 0.0, shares[i, k]
            for j in range(basis.shape[1]):
                pull += basis[i, j] * sums[k, j]
            moved = min(max(share - 4 * share * (1 - share) * pull / square, before), 1.0)
            if drawn < 0 and evens[i] < moved:
                place = (evens[i] - before) / (moved - before)
                drawn = shares[i, k - 1] + place * (share - shares[i, k - 1])
            before = moved
            for j in range(basis.shape[1]):
                sums[k, j] += basis[i, j] * ((drawn >= 0) - share)
        evens[i] = drawn
