"""A fitted product."""

from typing import Any, Protocol

import numpy as np

from triqr.terms.product.margin import Margin
from triqr.terms.view import Basis, FittedParts, FittedTerm


class Paired(Basis, Protocol):
    """What the view reads of a product."""

    @property
    def margins(self) -> tuple[Margin, Margin]: ...
    @property
    def columns(self) -> tuple[slice, slice]: ...


class FittedProduct(FittedTerm[Paired]):
    """The interaction of two terms. Call it with the covariates of both to evaluate it.

    It has mean zero along each margin, so the main effects beside it are averages over the other.

    Attributes
    ----------
    values : ndarray of shape (j, k)
        At the nodes of its two margins.
    lam : float
        The geometric mean of its two lambdas, which `Fit.lambdas` lists.
    edf : int
    variation : float
        The sum of what they penalize.

    Examples
    --------
    >>> import numpy as np, triqr
    >>> a, b = np.mgrid[-3:4, -3:4].reshape(2, -1)
    >>> fit = triqr.rqss("y ~ qss(a, lam=0.01) * qss(b, lam=0.01)", {"a": a, "b": b, "y": a * b})
    >>> fit.terms["qss(a):qss(b)"]([1, 2], [3, -1]).round(4)
    array([ 3., -2.])
    """

    picture = "product"

    def __init__(self, term: Paired, parts: FittedParts) -> None:
        super().__init__(term, parts)
        first, second = (margin.contrasts for margin in term.margins)
        self.values = first @ parts.coef.reshape(first.shape[1], -1) @ second.T
        self._parts = parts

    def margin_views(self) -> list[tuple[Any, slice]]:
        """For drawing: each margin as a term of its own that is zero, and its covariates."""
        views = []
        for margin, columns in zip(self._term.margins, self._term.columns, strict=True):
            coef, bends = np.zeros(margin.term.width), np.zeros(margin.term.penalty.shape[0], bool)
            parts = self._parts._replace(axes=self._axes[columns], coef=coef, bends=bends)
            views.append((margin.term.view(parts), columns))
        return views
