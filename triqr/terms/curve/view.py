"""A fitted curve."""

from typing import Any, Protocol

import numpy as np

from triqr._core.arrays import Floats
from triqr.terms.view import Basis, FittedParts, FittedTerm


class Knotted(Basis, Protocol):
    """What the view reads of a curve."""

    @property
    def knots(self) -> Floats: ...
    @property
    def nodes(self) -> Floats: ...
    @property
    def order(self) -> int: ...
    @property
    def inner_knots(self) -> Floats: ...
    def derivative(self, x: Floats) -> Any: ...


class FittedCurve(FittedTerm[Knotted]):
    """A piecewise linear curve, a spline or a step function. Call it to evaluate it.

    Attributes
    ----------
    values : ndarray of shape (k,)
        At the `knots`.
    lam : float
    edf : int
        Not counting its level.
    variation : float
        The sum of its absolute changes of slope: of its last derivative, for any order.

    Examples
    --------
    >>> import numpy as np, triqr
    >>> x = np.linspace(0, 2, 41)
    >>> curve = triqr.rqss("y ~ qss(x, lam=0.1)", {"x": x, "y": abs(x - 1)}).terms["qss(x)"]
    >>> round(curve.variation, 5), np.diff(curve([1.0, 1.5])).round(5)
    (2.0, array([0.5]))
    """

    def __init__(self, term: Knotted, parts: FittedParts) -> None:
        super().__init__(term, parts)
        self.values = term.evaluate(term.nodes)[0] @ parts.coef
        self.picture = "line" if term.order else "steps"

    @property
    def knots(self) -> np.ndarray:
        """Increasing values of x, shape (k,). The curve need not bend at all of them."""
        return self._axes[0].show(self._term.nodes)

    @property
    def kinks(self) -> np.ndarray:
        """The knots at which it bends or jumps."""
        return self._axes[0].show(self._term.inner_knots[self._bends])

    def __call__(self, x: Any) -> Floats:
        """The curve at `x`, in the shape of `x`, continued beyond the data."""
        return super().__call__(x)

    def slope(self, x: Any) -> Floats:
        """The derivative at `x`, in its shape; at a kink, that to the right. Dates count in days.

        Examples
        --------
        >>> import numpy as np, triqr
        >>> x = np.linspace(0, 2, 41)
        >>> fit = triqr.rqss("y ~ qss(x, order=2, lam=1)", {"x": x, "y": x**2})
        >>> fit.terms["qss(x, order=2)"].slope([0.5, 1.5]).round(5)
        array([1., 3.])
        """
        numbers = self._axes[0].numbers(np.ravel(x))
        known, slopes = np.isfinite(numbers), np.full(len(numbers), np.nan)
        slopes[known] = (
            self._term.derivative(numbers[known]) @ self._coef if self._term.order else 0
        )
        return slopes.reshape(np.shape(x))

    def drawn_at(self, observed: Floats) -> Floats:
        return np.union1d(self._term.knots, super().drawn_at(self._term.knots[:, None]))[:, None]
