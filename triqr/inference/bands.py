"""Pointwise and uniform confidence bands.

For smooth terms they come from the posterior under the smoothed loss. Its mean m has a bias of
about ``-C S m``, where C is the posterior covariance and S the prior's precision. The band's centre
is m corrected for this bias, and its width allows for the noise of the correction. The fit's
distance from that centre counts as a further error.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri, stdtrit

from triqr._core.arrays import Floats, Indices, densify, scatter
from triqr._core.caching import cached_property
from triqr._core.checks import check_level
from triqr._core.choices import Interval
from triqr.engine.working import TINY
from triqr.inference.sandwich import Sandwich, by_value
from triqr.model.model import Pins
from triqr.model.prediction import Reading

_CHUNK = 2048
"""Standard errors are computed for this many points at a time."""
_PATHS = 4000
"""The number of simulated error paths from which a uniform band's critical value is found."""
_CHECKED_ROWS = 2000
"""The most points at which the largest error, or the growth of the variance, is measured."""
_MOST_INFLATION = 1.8
"""A uniform band must hold where the bias is worst, so the bias correction is repeated while the
variance grows by less than this factor: nearly as if half the rows went to measuring the bias."""
_ON_A_MESH = 0.65
"""For a surface or a product, a pointwise band counts only this share of the correction's noise,
since the fit's distance from the centre includes the rest. With it, the designs of
`benchmarks.coverage` are covered 92 to 99%."""
_MOST_CORRECTIONS = 8
"""The limit on repeated bias corrections. Under a weak penalty they converge, and the variance
never grows by `_MOST_INFLATION`."""


class Summand(NamedTuple):
    """The sum of some blocks at m points, times a weight per point."""

    inputs: Mapping[int, tuple[Any, Indices | None]]
    """Each block's covariates, and the points that they belong to if not all."""
    weights: Floats

    @classmethod
    def of(cls, reading: Reading, weights: Floats) -> "Summand":
        """All blocks, with a weight for each row of the data, complete or not."""
        rows = np.flatnonzero(reading.complete)
        places = (rows if item.rows is None else rows[item.rows] for item in reading.inputs)
        pairs = zip(reading.inputs, places, strict=True)
        return cls({k: (item.values, at) for k, (item, at) in enumerate(pairs)}, weights)


class LinearFunction(NamedTuple):
    """A linear function of the fit, with a value at each of m points."""

    summands: Sequence[Summand]
    less: Summand | None = None
    """A summand whose total over its own points, such as a mean, is subtracted from each value."""


class _Errors(NamedTuple):
    """A function's error is ``(basis @ root - common) @ z + offsets``, for standard normal z."""

    basis: sparse.csr_array
    common: Floats | float
    offsets: Floats


class Bands:
    """Half-widths for any linear function of the fit.

    Without an interval they are standard errors. `df` is finite if few clusters measure the noise.
    `widening` multiplies the errors of a smooth model.
    """

    def __init__(
        self,
        sandwich: Sandwich,
        interval: Interval | None,
        df: float,
        is_smooth: bool,
        widening: float = 1.0,
    ) -> None:
        linearized, self._interval, self._df = sandwich.linearized, interval, df
        self._model, self._estimate = linearized.model, linearized.estimate
        working, root, self._centre = linearized.working, sandwich.root(), None
        centre = np.zeros(len(root))
        if is_smooth:
            centre = linearized.centre.coef * self._model.spread
            root *= widening * linearized.centre.relative_error
            centre, root = _debiased(sandwich, centre, root, interval == "uniform")
        if pins := self._model.pins:
            centre, root = _pinned(sandwich, pins, centre, root)
        if is_smooth:
            self._centre = working.columns.expand(working.expand(centre), self._model.shift)
        self._terms, self._exact = working.columns.terms, sandwich.is_small
        self._root = working.lift(root)

    def half_widths(
        self, function: LinearFunction, level: float, over_data: bool = False
    ) -> Floats:
        """The band's half-width at each of the function's points.

        A uniform band holds at all these points at once or, if `over_data`, at all the fitted rows.
        """
        check_level(level)
        errors, factor = self._errors(function), 1.0
        if self._interval:
            normal = ndtri((1 + level) / 2)
            if self._interval == "uniform" and len(errors.offsets):
                maxima = self._maxima_over_data if over_data else self._simulate(errors)
                normal = max(normal, np.quantile(maxima, level))
            factor = float(-stdtrit(self._df, ndtr(-normal)))
        parts = (errors.basis[at : at + _CHUNK] for at in range(0, len(errors.offsets), _CHUNK))
        sizes = [np.linalg.norm(part @ self._root - errors.common, axis=1) for part in parts]
        return factor * np.hypot(np.concatenate([np.zeros(0), *sizes]), errors.offsets)

    def _errors(self, function: LinearFunction) -> _Errors:
        bases, offsets = zip(*map(self._expanded, function.summands), strict=True)
        errors = _Errors(sum(bases[1:], bases[0]), 0.0, np.sum(offsets, axis=0))
        if not function.less:
            return errors
        basis, offset = self._expanded(function.less)
        return _Errors(errors.basis, basis.sum(axis=0) @ self._root, errors.offsets - offset.sum())

    def _expanded(self, summand: Summand) -> tuple[sparse.csr_array, Floats]:
        """A summand's basis over all blocks, and its distance from the centre of the band."""
        count = len(summand.weights)
        bases, offsets = [sparse.csr_array((count, t.width)) for t in self._terms], np.zeros(count)
        for k, (values, rows) in summand.inputs.items():
            basis = self._terms[k].evaluate(values)[0]
            bases[k] = sparse.csr_array(basis) if rows is None else scatter(basis, rows, count)
            if self._centre:
                fitted = self._estimate.terms[k].evaluate(values)[0] @ self._estimate.coefs[k]
                offsets[slice(None) if rows is None else rows] += basis @ self._centre[k] - fitted
        weighted = sparse.diags_array(summand.weights) @ sparse.hstack(bases, format="csr")
        return weighted, summand.weights * offsets

    @cached_property
    def _maxima_over_data(self) -> Floats:
        inputs = {k: (block.values, block.rows) for k, block in enumerate(self._model.blocks)}
        return self._simulate(
            self._errors(LinearFunction([Summand(inputs, np.ones(len(self._model.y)))]))
        )

    def _simulate(self, errors: _Errors) -> Floats:
        """Draws of the largest standardized error."""
        generator, width = np.random.default_rng(0), self._root.shape[1]
        rows = generator.permutation(by_value(errors.basis))[:_CHECKED_ROWS]
        images, offsets = (
            errors.basis[rows] @ self._root - errors.common,
            errors.offsets[rows, None],
        )
        sizes = np.hypot(np.linalg.norm(images, axis=1, keepdims=True), offsets)
        sizes += 1e-6 * sizes.max() + 1e-300  # At a pin, all that is left is rounding.
        paths = (
            images @ generator.normal(size=(width, _PATHS)) if self._exact else images * width**0.5
        )
        return (np.abs(paths + offsets) / sizes).max(axis=0)


def panel_widening(chosen: Sandwich, by_cluster: Sandwich, clusters: Indices) -> float:
    """The factor on a panel's bands that makes them hold for changes within a series.

    Where each series has its own level, that absorbs much of any slow noise, and the fitted
    correlation then understates the rest. Sums by cluster show it, but they say nothing of the
    levels' errors, so they cannot take over.
    """
    rows, one_of_each = chosen.linearized.model.ordered_rows, np.zeros(clusters.max() + 1, np.intp)
    one_of_each[clusters[rows]] = rows
    shown, assumed = (s.typical_variance(one_of_each[clusters]) for s in (by_cluster, chosen))
    return max(shown / (assumed + TINY), 1.0) ** 0.5


def _debiased(
    sandwich: Sandwich, centre: Floats, root: Floats, repeat: bool
) -> tuple[Floats, Floats]:
    """Correct the centre for the penalty's bias, and the covariance's root likewise."""
    working = sandwich.linearized.working
    penalty, prior = working.penalty.matrix, sandwich.bread[working.count :]
    prior = prior * ~sandwich.linearized.is_drawn  # Shrinking a random draw is no bias.
    is_mesh = np.array([term.has_redundant_penalty for term in working.columns.terms])
    counted = np.where(is_mesh & (not repeat), _ON_A_MESH, 1.0)

    def corrections(start: Floats, precisions: Floats) -> Iterator[Floats]:
        """The columns of `start`, corrected once, twice and so on."""
        stiffness, corrected = penalty.T @ sparse.diags_array(precisions) @ penalty, start
        while True:
            corrected = start + sandwich.solve(stiffness @ corrected) if precisions.any() else start
            yield corrected

    sample = working.design.matrix[working.model.some_rows(_CHECKED_ROWS)]
    most = _MOST_INFLATION * np.sum((sample @ root) ** 2)
    centres, roots = corrections(centre, prior), corrections(root, prior * counted[working.owners])
    centre, root = next(centres), next(roots)
    for further in islice(roots, (_MOST_CORRECTIONS - 1) * repeat):
        if np.sum((sample @ further) ** 2) > most:
            break
        centre, root = next(centres), further
    return centre, root


def _pinned(sandwich: Sandwich, pins: Pins, centre: Floats, root: Floats) -> tuple[Floats, Floats]:
    """Condition on the points that the fit passes through, where it has no error."""
    working, shift = sandwich.linearized.working, sandwich.linearized.model.shift
    rows = working.columns.join(pins.bases(working.columns.terms))
    rows = densify(rows if working.transform is None else rows @ working.transform)
    images = sandwich.solve(rows.T)
    gain = images @ np.linalg.pinv(rows @ images, 1e-10, hermitian=True)
    return centre + gain @ (pins.y - shift - rows @ centre), root - gain @ (rows @ root)
