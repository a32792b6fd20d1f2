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


class FittedCurve(FittedTerm[Knotted]):
    """A piecewise linear curve, or a step function. Call it to evaluate it.

    Attributes
    ----------
    values : ndarray of shape (k,)
        At the `knots`.
    lam : float
    edf : int
        Not counting its level.
    variation : float
        The sum of its absolute changes of slope, or of its absolute jumps.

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
        self.picture = "steps" if len(term.nodes) < len(term.knots) else "line"

    @property
    def knots(self) -> np.ndarray:
        """Increasing values of x, shape (k,). The curve need not bend at all of them."""
        return self._axes[0].show(self._term.nodes)

    @property
    def kinks(self) -> np.ndarray:
        """The knots at which it bends or jumps."""
        return self._axes[0].show(self._term.knots[1:-1][self._bends])

    def __call__(self, x: Any) -> Floats:
        """The curve at `x`, in the shape of `x`, continued beyond the data."""
        return super().__call__(x)

    def drawn_at(self, observed: Floats) -> Floats:
        return np.union1d(self._term.knots, super().drawn_at(self._term.knots[:, None]))[:, None]
