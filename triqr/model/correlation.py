"""The correlation of the noise between rows, and that of the scores which follows from it.

Two rows of one cluster have a constant correlation. Two rows a time d apart have a further
``share * exp(-d / range)``. The equations' numbers are those of docs/dependent-rows.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse
from scipy.linalg import lapack
from scipy.special import ndtri

from triqr._core.arrays import Floats
from triqr._core.caching import cached_property
from triqr.model.grouping import Chain, Grouping

_NORMAL = ndtri((np.arange(4000) + 0.5) / 4000)
"""Equally likely values of a standard normal variable, over which expectations are taken."""
_DEGREE = 12
"""The degree at which the Hermite series is cut off. It gives the correlation of signs to within
2%."""
_CLOSEST = 1e-6
"""The floor under the gap between two states, as a share of the range. Closer states would cost
their precision matrix too many digits."""
_LAGS = np.linspace(0, 10, 201)
"""Lags, in ranges, as far as the correlation matters."""


class Component(NamedTuple):
    """A share of the variance that follows a chain."""

    share: float
    range: float = 1.0


def lag_correlations(chain: Chain, range_: float) -> Floats:
    """The correlation of each state with the one before."""
    return np.exp(-np.maximum(chain.gaps / range_, _CLOSEST))


@dataclass(frozen=True, eq=False)
class Correlation:
    """Equation (1), with a component for some of the grouping's chains."""

    grouping: Grouping
    components: dict[str, Component]

    @property
    def nugget(self) -> float:
        """The share of the variance that a row shares with no other row."""
        return 1 - sum(component.share for component in self.components.values())

    def shared(self, columns: Floats) -> Floats:
        """The correlation matrix less its nugget, times `columns` of shape (n, k)."""
        product = np.zeros(columns.shape)
        for share, members, whitening in self._factors:
            innovations = _solve(whitening, members.T @ columns, "T")
            product += members @ (share * _solve(whitening, innovations))
        return product

    def shared_covariance(self, columns: Floats) -> Floats:
        """``columns.T @ shared(columns)``, in half the time."""
        covariance = np.zeros((columns.shape[1],) * 2)
        for share, members, whitening in self._factors:
            innovations = _solve(whitening, members.T @ columns, "T")
            covariance += share * innovations.T @ innovations
        return covariance

    def shared_part(self, independent: Floats, variances: Floats) -> Floats:
        """Noise with the covariance of `shared`, made from `independent` noise at the rows."""
        parts = np.zeros(independent.shape)
        for share, members, whitening in self._factors:
            sizes = np.sqrt(members.T @ variances)[:, None]
            innovations = members.T @ independent / np.where(sizes, sizes, 1.0)
            parts += members @ (np.sqrt(share) * _solve(whitening, innovations))
        return parts

    def draw_shared(self, generator: np.random.Generator, count: int) -> Floats:
        """Draw `count` columns of noise with the covariance of `shared`."""
        draws = []
        for share, members, whitening in self._factors:
            innovations = np.sqrt(share) * generator.normal(size=(members.shape[1], count))
            draws.append(members @ _solve(whitening, innovations))
        return np.sum(draws, axis=0)

    def design_effect(self, columns: Floats, counts: Floats, together: Floats) -> float:
        """The variance of sums of `columns` times the scores, over that for independent rows."""
        weighted = counts[:, None] * columns
        baseline = np.sum(together[:, None] * weighted * columns)
        return self.nugget + float(self.shared_covariance(weighted).trace() / (baseline or 1.0))

    def of_scores(self, score: Callable[[Floats], Floats]) -> "Correlation":
        """The correlation of ``score(z)``, where normal noise z has this one: equation (3).

        The scores' correlation does not decay exponentially in time. It is approximated by one that
        does, with the same sum over the lags and the same value at the median step.
        """
        transfer, components, base = _transfer(score), {}, 0.0
        for name, (share, range_) in self.components.items():
            steps = self.grouping.chains[name].steps
            if not len(steps):
                components[name] = Component(float(transfer(base + share) - transfer(base)))
            else:
                step = np.clip(np.median(steps) / range_, _LAGS[1], _LAGS[-1])
                lags = step * np.arange(1, len(_LAGS))
                values = transfer(base + share * np.exp(-lags)) - transfer(base)
                decay = max(1 - values[0] / values.sum(), np.exp(-2 * step))
                most = float(transfer(base + share) - transfer(base))
                components[name] = Component(
                    min(values[0] / decay, most), range_ * step / -np.log(decay)
                )
            base += share * self.grouping.has_named_clusters
        return replace(self, components=components)

    def of_signs(self, tau: float) -> "Correlation":
        """The correlation of the events that rows lie below their tau-quantile."""
        return self.of_scores(lambda z: np.sign(z - ndtri(tau)))

    @cached_property
    def _factors(self) -> list[tuple[float, sparse.csr_array, Floats]]:
        """Per component: its share, the map from states to rows, and a banded whitening matrix."""
        factors = []
        for name, (share, range_) in self.components.items():
            chain = self.grouping.chains[name]
            lagged, rows = lag_correlations(chain, range_), np.arange(len(chain.states) + 1)
            diagonal = 1 / np.sqrt(1 - lagged**2)
            members = sparse.csr_array((np.ones(len(rows) - 1), chain.states, rows))
            factors.append((share, members, np.array([diagonal, np.roll(-lagged * diagonal, -1)])))
        return factors


def _solve(whitening: Floats, columns: Floats, transposed: str = "N") -> Floats:
    """Solve with a lower bidiagonal matrix that is given in bands, or with its transpose."""
    return (
        lapack.dtbtrs(whitening, columns, uplo="L", trans=transposed)[0]
        if columns.size
        else columns
    )


@cache
def _hermite() -> Floats:
    """Hermite's polynomials, made orthonormal on `_NORMAL` so that no correlation can exceed 1."""
    return np.linalg.qr(np.polynomial.hermite_e.hermevander(_NORMAL, _DEGREE))[0]


def _transfer(score: Callable[[Floats], Floats]) -> Polynomial:
    """The scores' correlation as a polynomial in the normals' correlation (Mehler's formula)."""
    values = score(_NORMAL)
    values = (values - values.mean()) / (values.std() or 1.0)
    squares = (values @ _hermite()) ** 2 / len(values)
    # The rest of the series is lumped into one term, of twice the last degree.
    return Polynomial(np.r_[squares, np.zeros(_DEGREE - 1), max(1 - squares.sum(), 0.0)])
