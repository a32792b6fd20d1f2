"""Pointwise and uniform confidence bands.

For smooth terms they come from the posterior under the smoothed loss. Its mean m is biased by about
``-C S m``, with S the prior's precision, so that is added back, and the band allows for the noise
of the sum. The fit's distance from that centre counts as a further error.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from triqr._core.arrays import Floats, Indices, Matrix, densify, scatter, side_by_side
from triqr._core.checks import check_level
from triqr._core.choices import Interval
from triqr.inference.sandwich import Sandwich
from triqr.model.model import Pins

_CHUNK = 2048
_PATHS = 4000
_CHECKED_ROWS = 2000
_MOST_INFLATION = 1.8
"""A uniform band must hold where the bias is worst, so the correction is repeated for as long as
the variance grows by less than this: nearly as if half the rows went to measuring the bias."""

Inputs: TypeAlias = Sequence[tuple[Any, Indices | None]]


class Bands:
    """Half-widths for the prediction, or for one term's centred effect, at any points.

    Without an interval they are standard errors. `df` is finite if few clusters measure the noise.
    """

    def __init__(
        self, sandwich: Sandwich, interval: Interval | None, df: float, is_smooth: bool
    ) -> None:
        linearized, self._interval, self._df = sandwich.linearized, interval, df
        self._model, self._estimate = linearized.model, linearized.estimate
        working, root, self._centre = linearized.working, sandwich.root(), None
        centre = np.zeros(len(root))
        if is_smooth:
            centre = linearized.centre.coef * self._model.spread
            root *= linearized.centre.relative_error
            centre, root = _debiased(sandwich, centre, root, interval == "uniform")
        if pins := self._model.pins:
            centre, root = _pinned(sandwich, pins, centre, root)
        if is_smooth:
            self._centre = working.columns.expand(working.expand(centre), self._model.shift)
        self._terms, self._exact = working.columns.terms, sandwich.is_small
        self._roots = np.split(working.lift(root), working.columns.ends[:-1])
        self._maxima: dict[int | None, Floats] = {}

    def of_prediction(self, inputs: Inputs, count: int, level: float) -> Floats:
        """At `count` points, given each block's values and the rows that they belong to."""
        factor = self._factor(level, lambda: self._over_data(None))
        return factor * _lengths(*self._errors(dict(enumerate(inputs)), count))

    def of_term(self, index: int, values: Any, level: float) -> Floats:
        """Of the block `index` at its `values`."""
        factor = self._factor(level, lambda: self._over_data(index))
        return factor * _lengths(*self._errors({index: (values, None)}, len(values)))

    def of_contrasts(self, contrasts: Floats, level: float) -> Floats:
        """For some combinations of the linear coefficients, one per row."""
        errors = self._errors({0: (contrasts, None)}, len(contrasts))
        return self._factor(level, lambda: self._simulate(*errors)) * _lengths(*errors)

    def _factor(self, level: float, maxima: Callable[[], Floats]) -> float:
        check_level(level)
        if self._interval is None:
            return 1.0
        normal = ndtri((1 + level) / 2)
        if self._interval == "uniform":
            normal = max(normal, np.quantile(maxima(), level))
        return float(-stdtrit(self._df, ndtr(-normal)))

    def _errors(self, inputs: Mapping[int, Any], count: int) -> tuple[Matrix, Floats, Floats]:
        """The sum of some blocks errs by ``basis @ root`` times standard noise, plus an offset."""
        bases, offsets = [], np.zeros(count)
        for k, (values, rows) in inputs.items():
            basis = self._terms[k].evaluate(values)[0]
            bases.append(basis if rows is None else scatter(basis, rows, count))
            if self._centre:
                fitted = self._estimate.terms[k].evaluate(values)[0] @ self._estimate.coefs[k]
                offsets[slice(None) if rows is None else rows] += basis @ self._centre[k] - fitted
        return side_by_side(bases), np.vstack([self._roots[k] for k in inputs]), offsets

    def _over_data(self, index: int | None) -> Floats:
        if index not in self._maxima:
            blocks, count = self._model.blocks, len(self._model.y)
            inputs = {k: (block.values, block.rows) for k, block in enumerate(blocks)}
            if index is not None:
                inputs, count = {index: (blocks[index].values, None)}, len(blocks[index].values)
            self._maxima[index] = self._simulate(*self._errors(inputs, count))
        return self._maxima[index]

    def _simulate(self, basis: Matrix, root: Floats, offsets: Floats) -> Floats:
        """Draws of the largest standardized error."""
        generator, width = np.random.default_rng(0), root.shape[1]
        rows = generator.permutation(len(offsets))[:_CHECKED_ROWS]
        images, offsets = basis[rows] @ root, offsets[rows, None]
        sizes = np.hypot(np.linalg.norm(images, axis=1, keepdims=True), offsets)
        sizes += 1e-6 * sizes.max() + 1e-300  # At a pin, all that is left is rounding.
        paths = (
            images @ generator.normal(size=(width, _PATHS)) if self._exact else images * width**0.5
        )
        return (np.abs(paths + offsets) / sizes).max(axis=0)


def _debiased(
    sandwich: Sandwich, centre: Floats, root: Floats, repeat: bool
) -> tuple[Floats, Floats]:
    """Add the estimated bias back, to the centre and to its noise alike."""
    working = sandwich.linearized.working
    penalty, prior = working.design.matrix[working.count :], sandwich.bread[working.count :, None]
    prior = prior * ~working.is_drawn[:, None]  # Their shrinkage is no bias.
    # On a mesh the correction is mostly noise, which the fit's distance from it counts already.
    counted = np.array([repeat or not t.has_redundant_penalty for t in working.columns.terms])
    sample = working.design.matrix[: working.count : 1 + working.count // _CHECKED_ROWS]
    start = both = np.column_stack([centre, root])
    most = _MOST_INFLATION * np.sum((sample @ root) ** 2)
    # Without much penalty the corrections converge, and the variance never grows that far.
    for count in range(8 if repeat else 1):
        forces = prior * (penalty @ both)
        forces[:, 1:] *= counted[working.owners, None]
        further = start + sandwich.solve(penalty.T @ forces)
        if count and np.sum((sample @ further[:, 1:]) ** 2) > most:
            break
        both = further
    return both[:, 0], both[:, 1:]


def _pinned(sandwich: Sandwich, pins: Pins, centre: Floats, root: Floats) -> tuple[Floats, Floats]:
    """Condition on the points that the fit passes through, where it has no error."""
    working, shift = sandwich.linearized.working, sandwich.linearized.model.shift
    rows = working.columns.join(pins.bases(working.columns.terms))
    rows = densify(rows if working.transform is None else rows @ working.transform)
    images = sandwich.solve(rows.T)
    gain = images @ np.linalg.pinv(rows @ images, 1e-10, hermitian=True)
    return centre + gain @ (pins.y - shift - rows @ centre), root - gain @ (rows @ root)


def _lengths(basis: Matrix, root: Floats, offsets: Floats) -> Floats:
    starts = range(0, basis.shape[0], _CHUNK)
    parts = [np.linalg.norm(basis[start : start + _CHUNK] @ root, axis=1) for start in starts]
    return np.hypot(np.concatenate([np.zeros(0), *parts]), offsets)
