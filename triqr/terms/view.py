"""A fitted term, in the user's units."""

from collections.abc import Callable
from typing import Any, Generic, Literal, NamedTuple, Protocol, TypeVar

import numpy as np

from triqr._core.arrays import Flags, Floats
from triqr._core.caching import cached_property
from triqr._core.scales import Rescaling
from triqr.terms.axis import Axis

_POINTS = 300
"""A curve is drawn at this many points, enough to look smooth across a panel."""


class Basis(Protocol):
    """The part of a term that evaluates it."""

    def evaluate(self, values: Any) -> tuple[Any, Flags]: ...


Kind = TypeVar("Kind", bound=Basis)


class FittedParts(NamedTuple):
    """What a fit found for one term."""

    axes: tuple[Axis, ...]
    coef: Floats
    bends: Flags
    lam: float
    edf: float
    variation: float
    scale: Rescaling | None = None
    """The response's scale, if the term is a surface that makes up the whole fit."""
    widening: Callable[[Floats], Floats] | None = None
    """For a smoothed surface, a function from points to what is added to it away from the data."""


class FittedTerm(Generic[Kind]):
    """A fitted smooth term. Call it with its covariates to evaluate it.

    Attributes
    ----------
    lam : float
    edf : int
        Not counting its level.
    variation : float
        What `lam` penalizes.
    """

    picture: Literal["line", "steps", "levels", "map", "product"] = "line"
    """How it is drawn. A map needs the members of `FittedSurface`."""

    def __init__(self, term: Kind, parts: FittedParts) -> None:
        self._term, self._axes, self._coef, self._bends = term, *parts[:3]
        self.lam, self.edf, self.variation = parts[3:6]

    @cached_property
    def values(self) -> Floats:
        """Its coefficients, shape (k,)."""
        return self._coef.copy()

    def _at(self, points: Floats) -> Floats:
        return self._term.evaluate(points)[0] @ self._coef

    def __call__(self, *covariates: Any) -> Floats:
        """The term at points, in the shape of the covariates, continued beyond the data."""
        arrays = np.broadcast_arrays(*covariates)
        pairs = zip(self._axes, arrays, strict=True)
        points = np.column_stack([axis.numbers(array.ravel()) for axis, array in pairs])
        known, values = np.isfinite(points).all(axis=1), np.full(len(points), np.nan)
        values[known] = self._at(points[known])
        return values.reshape(arrays[0].shape)

    def drawn_at(self, observed: Floats) -> Floats:
        """The points to draw it at. Any covariates that they leave out are held at 1."""
        return np.linspace(observed[:, :1].min(axis=0), observed[:, :1].max(axis=0), _POINTS)

    def cycle(self, observed: Floats) -> tuple[float, float] | None:
        """If it repeats: where the period that is drawn starts, and its length."""
        return None

    def folded(self, x: Floats) -> Floats:
        """Where observations at `x` belong in its picture."""
        return x

    def __repr__(self) -> str:
        size = f"coefficients={len(self._coef)}, bends={self._bends.sum()}"
        return f"{type(self).__name__}({size}, lam={self.lam:.4g}, edf={self.edf})"
