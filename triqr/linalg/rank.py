"""Find the columns that are combinations of others, or so nearly that they need rewriting."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from triqr._core.arrays import Flags, Floats, Indices, densify
from triqr._core.caching import kept
from triqr.linalg.design import Design
from triqr.linalg.refine import least_squares

_SHIFT = 1e-14
"""The share by which the diagonal is raised, so that a singular matrix can be factored."""
_SUSPECT = 1e-7
"""A pivot this small, relative to its diagonal, marks a column for a closer look."""
_DEPENDENT = 1e-13
"""A column is redundant if the others reproduce it to this share of the terms involved."""
_MOST_NAMED = 200
"""The most suspect columns that are examined one by one in a round."""
_MOST_ROUNDS = 30
"""The limit on rounds of dropping or rewriting suspect columns."""


class Reduction(NamedTuple):
    """A well-conditioned design ``X @ transform`` that spans what X does."""

    design: Design
    transform: sparse.csr_array | None
    """None if the design was fine as it stood."""
    redundant: tuple[int, ...]


def reduce(design: Design, backend: str = "auto") -> Reduction:
    """Drop the redundant columns, and replace each nearly redundant one by its residual."""
    return _reduce(design, backend) or Reduction(design, None, ())


@kept
def _reduce(design: Design, backend: str) -> Reduction | None:
    if _plainly_full(design, backend):
        return None
    width = design.shape[1]
    current, transform = design, sparse.eye_array(width, format="csr")
    names = np.arange(width)
    for _ in range(_MOST_ROUNDS):
        suspects = _suspects(current, backend) if len(names) else names
        if not len(suspects):
            break
        rewrite, staying = _rewrite(current, suspects, backend)
        transform, names = transform @ rewrite, names[staying]
        current = Design(current.matrix @ rewrite, design.observations)
    if current is design:
        return None
    return Reduction(current, transform, tuple(np.setdiff1d(np.arange(width), names).tolist()))


def is_full(pivots: Floats, diagonal: Floats) -> bool:
    """Whether the factor of a design's normal matrix, with rows of length 1, shows full rank."""
    return bool(np.all((diagonal > 0) & (pivots >= _SUSPECT * diagonal)))


def _plainly_full(design: Design, backend: str) -> bool:
    """Whether a cheap test proves full rank.

    Either each column has a row in which it is the only entry, or a sample of rows has full rank.
    """
    rows, width = design.shape
    if width == 0:
        return True
    if design.is_sparse:
        matrix = design.matrix
        alone = matrix.indptr[:-1][np.diff(matrix.indptr) == 1]
        if np.bincount(matrix.indices[alone], matrix.data[alone] != 0, width).all():
            return True
    count = design.observations
    stride = count // ((40 if design.is_sparse else 4) * width + 200)
    if stride < 2:
        return False
    sample = design.take(np.r_[np.arange(0, count, stride), np.arange(count, rows)])
    return not len(_suspects(sample, backend))


def _suspects(design: Design, backend: str) -> Indices:
    """The columns that are zero, or that the columns factored before them nearly reproduce."""
    normal = design.by_columns().normal(backend)
    normal.factorize(design.row_norms**-2.0, _SHIFT)
    empty = design.magnitudes().tdot(np.ones(design.shape[0])) == 0
    return np.flatnonzero(empty | (normal.pivots() < _SUSPECT * normal.diagonal))


def _rewrite(design: Design, suspects: Indices, backend: str) -> tuple[sparse.csr_array, Indices]:
    """A matrix that drops or replaces the suspects, and the columns that it keeps."""
    width = design.shape[1]
    explain = _Explainer(design, suspects, backend)
    identity = sparse.eye_array(width, format="csc")
    if len(suspects) > _MOST_NAMED and explain(np.random.default_rng(0).random(len(suspects)))[1]:
        return identity[:, explain.others].tocsr(), explain.others
    chosen = suspects[:_MOST_NAMED]
    results = [explain(np.equal(suspects, column).astype(float)) for column in chosen]
    vectors = np.column_stack([vector for vector, _ in results])
    exact = np.array([dependent for _, dependent in results])
    if exact.any():
        dropped = latest_columns(vectors[:, exact] * design.column_scales[:, None])
        staying = np.setdiff1d(np.arange(width), dropped)
        return identity[:, staying].tocsr(), staying
    change = sparse.csr_array(vectors - densify(identity[:, chosen])) @ identity[:, chosen].T
    return (identity + change).tocsr(), np.arange(width)


class _Explainer:
    """Regress combinations of the suspect columns on the other columns."""

    def __init__(self, design: Design, suspects: Indices, backend: str) -> None:
        self.others = np.setdiff1d(np.arange(design.shape[1]), suspects)
        self._design, self._suspects, self._magnitudes = design, suspects, design.magnitudes()
        self._rest = Design(design.matrix[:, self.others], design.observations)
        self._q = design.row_norms**-2.0
        if len(self.others):
            self._normal = self._rest.normal(backend)
            self._normal.factorize(self._q)

    def __call__(self, mix: Floats) -> tuple[Floats, bool]:
        """The vector v that makes ``X v`` the residual, and whether that is mere rounding."""
        vector = np.zeros(self._design.shape[1])
        vector[self._suspects] = mix / self._design.column_scales[self._suspects]
        vector /= np.abs(vector).max()
        if len(self.others):
            target = self._design.dot(vector)
            vector[self.others] = -least_squares(self._rest, self._normal, self._q, target, 3)
        left = self._q @ self._design.dot(vector) ** 2
        terms = self._q @ self._magnitudes.dot(np.abs(vector)) ** 2
        return vector, bool(left <= _DEPENDENT**2 * terms)


def null_space(design: Design, backend: str = "auto") -> Floats:
    """A basis of the vectors v with ``X v = 0``, in columns. A sample of rows usually shows it."""
    rows, width = design.shape
    stride = rows // (4 * width + 200)
    if stride > 1:
        null = _null_space(design.take(np.arange(0, rows, stride)), backend)
        mix = null @ np.random.default_rng(0).random(null.shape[1])
        if np.abs(design.dot(mix)).max() <= 1e-11 * np.abs(mix) @ design.column_scales:
            return null
    return _null_space(design, backend)


def _null_space(design: Design, backend: str) -> Floats:
    if not design.is_sparse and design.shape[0] >= design.shape[1]:
        scaled = design.matrix / design.column_scales / design.row_norms[:, None]
        _, values, vectors = np.linalg.svd(scaled, full_matrices=False)
        return (vectors[values <= _DEPENDENT * values[0]] / design.column_scales).T
    reduced, transform, redundant = reduce(design, backend)
    null = np.zeros((design.shape[1], len(redundant)))
    null[redundant, range(len(redundant))] = 1.0
    if redundant and transform is not None and reduced.shape[1]:
        normal, q = reduced.normal(backend), design.row_norms**-2.0
        normal.factorize(q)
        for vector in null.T:
            vector -= transform @ least_squares(reduced, normal, q, design.dot(vector), 3)
    return null


def nullity(design: Design, rows: Flags, backend: str = "auto") -> int:
    """The dimension of the null space of some rows.

    Raising the diagonal's shift tenfold raises the determinant tenfold per zero eigenvalue.
    """
    normal, q = design.normal(backend), rows / design.row_norms**2
    logs = []
    for shift in (1e-12, 1e-11):
        normal.factorize(q, shift)
        logs.append(np.log10(normal.pivots()).sum())
    empty = np.count_nonzero(design.magnitudes().tdot(q) == 0)
    return round(logs[1] - logs[0]) + int(empty)


def latest_columns(null: Floats) -> list[int]:
    """One column to drop per null vector (the columns of `null`), as late in order as can be."""
    null, dropped = null / np.abs(null).max(axis=0, initial=0.0), []
    while null.shape[1]:
        column = int(np.flatnonzero(np.abs(null).max(axis=1) > 1e-6)[-1])
        pivot = np.argmax(np.abs(null[column]))
        null = np.delete(
            null - np.outer(null[:, pivot], null[column] / null[column, pivot]), pivot, 1
        )
        null /= np.abs(null).max(axis=0)
        dropped.append(column)
    return dropped
