"""Pointwise and uniform confidence bands."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from triqr._core.arrays import Floats, Indices, Matrix, scatter, side_by_side
from triqr._core.checks import check_level
from triqr.inference.sandwich import Sandwich

_CHUNK = 2048
_PATHS = 4000
_CHECKED_ROWS = 2000


class Bands:
    """Standard errors of the prediction, or of one term's centred effect, at any points."""

    def __init__(self, sandwich: Sandwich, uniform: bool) -> None:
        linearized, self._uniform = sandwich.linearized, uniform
        self._model, self._terms = linearized.model, linearized.columns.terms
        self._root = np.vstack(linearized.lift(sandwich.root()))
        self._ends, self._exact = linearized.columns.ends, sandwich.is_small
        self._maxima: dict[int | None, Floats] = {}

    def of_prediction(self, inputs: Sequence[tuple[Any, Indices | None]], count: int) -> Floats:
        """At `count` points, given each block's values and the rows that they belong to."""
        return _lengths(self._basis(inputs, count), self._root)

    def of_term(self, index: int, values: Any) -> Floats:
        """Of the block `index` at its `values`."""
        return _lengths(self._terms[index].evaluate(values)[0], self._own(index))

    def multiplier(self, level: float, index: int | None = None) -> float:
        """The half-width in standard errors. A uniform band holds over the observed covariates."""
        return self._multiplier(level, lambda: self._over_data(index))

    def of_contrasts(self, contrasts: Floats, level: float) -> Floats:
        """The half-widths for some combinations of the linear coefficients, one per row."""
        root = self._own(0)
        factor = self._multiplier(level, lambda: self._simulate(contrasts, root))
        return factor * _lengths(contrasts, root)

    def _multiplier(self, level: float, maxima: Callable[[], Floats]) -> float:
        check_level(level)
        pointwise = float(ndtri((1 + level) / 2))
        return max(pointwise, float(np.quantile(maxima(), level))) if self._uniform else pointwise

    def _own(self, index: int) -> Floats:
        return self._root[self._ends[index] - self._terms[index].width : self._ends[index]]

    def _basis(self, inputs: Sequence[tuple[Any, Indices | None]], count: int) -> Matrix:
        bases = []
        for term, (values, rows) in zip(self._terms, inputs, strict=True):
            basis = term.evaluate(values)[0]
            bases.append(basis if rows is None else scatter(basis, rows, count))
        return side_by_side(bases)

    def _over_data(self, index: int | None) -> Floats:
        if index not in self._maxima:
            blocks, count = self._model.blocks, len(self._model.y)
            if index is None:
                basis, root = self._basis([(b.values, b.rows) for b in blocks], count), self._root
            else:
                basis, root = self._terms[index].evaluate(blocks[index].values)[0], self._own(index)
            self._maxima[index] = self._simulate(basis, root)
        return self._maxima[index]

    def _simulate(self, basis: Matrix, root: Floats) -> Floats:
        """Draws of the largest standardized error."""
        generator = np.random.default_rng(0)
        images = basis[generator.permutation(basis.shape[0])[:_CHECKED_ROWS]] @ root
        images /= np.linalg.norm(images, axis=1, keepdims=True) + 1e-300
        if not self._exact:
            return np.abs(images).max(axis=0) * np.sqrt(root.shape[1])
        return np.abs(images @ generator.normal(size=(root.shape[1], _PATHS))).max(axis=0)


def _lengths(basis: Matrix, root: Floats) -> Floats:
    starts = range(0, basis.shape[0], _CHUNK)
    parts = [np.linalg.norm(basis[start : start + _CHUNK] @ root, axis=1) for start in starts]
    return np.concatenate([np.zeros(0), *parts])
