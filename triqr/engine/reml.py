"""Estimate the correlation of the noise together with the terms' smoothness.

A fit that takes dependent rows for independent absorbs their correlation, so its residuals cannot
show it. Instead the noise that rows share enters a normal mixed model as further terms, and
restricted maximum likelihood (REML) divides the variation between them and the smooth terms.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from triqr._core.arrays import EPS, Flags, Floats, diagonal
from triqr.engine.posterior import Posterior
from triqr.engine.working import TINY
from triqr.linalg.cholesky.backends import INVERTIBLE
from triqr.linalg.design import Design
from triqr.model.correlation import Component, Correlation, lag_correlations
from triqr.model.grouping import Chain, Grouping

_EVIDENCE = {False: 1.0, True: 5.0}
"""The log-likelihood that a link must gain: as in AIC if it was named; if it was assumed, what
independent noise gains in under one fit of 300."""
_SCREEN = 2.5
"""In standard errors. Neighbours that agree by less could not gain the latter."""
_ABSORBING = 0.1
"""With more edf than this per state, a fit may have absorbed all that neighbours share."""
_OUTLIER = 4.0
"""In mean absolute residuals. Those beyond are drawn in, which spares 99.9% of normal ones."""
_MOST_STATES, _RUNS = 5000, 25
"""A longer chain is judged on runs of its states. These give a correlation to about 0.02."""
_FEWEST_RANGES = 10
"""The correlation's range must fit this often into the time observed. Slower noise could not be
told from a trend."""
_LOG_VARIANCES = -9.0, 14.0
"""The bounds of a variance, over the residuals' own."""
_STIFF_START = 8.0
"""In log precision. The likelihood can have one mode with a rough trend and one with a smooth."""
_ROUGHER, _ROWS_PER_EDF, _CLEARLY = 2.0, 4.0, 1.5
"""A rival needs this times the edf, these rows to each, and to lead by so many standard errors."""
_INTERPOLATING, _INTERPOLATION_PRICE = 0.4, 0.5
"""Per row: an edf, and what terms must gain to use more under a named time. Noise smoother than the
model's, as with a moving average, gains less as terms. A signal without noise gains far more."""
_LEAST_GAIN = 0.2
"""Twice a gain in log-likelihood that ends the search. No estimate would move by half its error."""
_STEP, _ENOUGH, _MOST_STEPS = 1e-5, 0.02, 60
"""For finite differences; and a slope of the log-likelihood, or a count, that ends the search."""


class Decomposition(NamedTuple):
    """What REML found."""

    correlation: Correlation
    stiffening: Floats
    """Per group, the factor on the precisions of the fit that took the rows for independent."""
    cost: float


class Explanation(NamedTuple):
    """A local maximum of the likelihood."""

    cost: float
    """Minus its logarithm, plus what its links must gain."""
    components: dict[str, Component]
    stiffening: Floats
    edf: float
    """The degrees of freedom of the smooth terms."""
    errors: Floats
    """The size of each row's leave-one-out residual."""


def decompose(median: Posterior, grouping: Grouping) -> Decomposition | None:
    """The correlation of the noise about a median under a constant scale, if it has any."""
    needed = {
        name: _EVIDENCE[link.is_assumed]
        for name, link in grouping.links.items()
        if link and _is_possible(median, grouping.chains[name], link.is_assumed)
    }
    if not needed:
        return None
    rows = _sample(grouping) & (median.loss.counts > 0)
    chains = grouping.take(rows).chains
    modes: list[Explanation] = []
    for names in (names for k in range(len(needed) + 1) for names in combinations(needed, k)):
        if len(names) > 1 and not min(modes, key=lambda mode: mode.cost).components:
            break  # Neither link gains alone.
        model = MixedModel(median, rows, {name: chains[name] for name in names})
        modes += model.modes(sum(needed[name] for name in names))
    is_series = "time" in needed and bool(grouping.time and not grouping.time.is_assumed)
    price, most = _INTERPOLATION_PRICE * rows.sum() * is_series, _INTERPOLATING * rows.sum()
    modes.sort(key=lambda mode: mode.cost + price * (mode.edf > most))
    best = next(mode for mode in modes if not any(_refutes(other, mode) for other in modes))
    if not best.components:
        return None
    return Decomposition(Correlation(grouping, best.components), best.stiffening, best.cost)


def _refutes(rough: Explanation, smooth: Explanation) -> bool:
    """Whether swings that one takes for noise are clearly better predicted as the other's terms.

    Cycles and peaks are unlikely under a term's prior, so the likelihood may prefer to call them
    noise. But they are smoother than such noise, which shows when a row is left out.
    """
    gains = smooth.errors - rough.errors
    # Beside noise that is smoother than its model, rough terms always help a little.
    rows_per_edf = _ROWS_PER_EDF ** (2 if rough.components else 1)
    is_resolved = _ROUGHER * smooth.edf < rough.edf < len(gains) / rows_per_edf
    return is_resolved and gains.sum() > _CLEARLY * np.linalg.norm(gains)


def _is_possible(median: Posterior, chain: Chain, is_assumed: bool) -> bool:
    """Whether rows are linked at all; and if that is assumed, whether there is a sign of it."""
    used = np.flatnonzero(median.loss.counts)
    order = used[np.argsort(chain.states[used], kind="stable")]
    states = chain.states[order]
    linked = (np.diff(states) == 0) | np.isfinite(chain.gaps[states[1:]])
    if linked.sum() < _FEWEST_RANGES or len(chain.gaps) < 2:
        return False
    scores = median.loss.derivatives(median.fitted).scores[order]
    products = (scores[1:] * scores[:-1])[linked]
    agree = products.sum() > _SCREEN * np.linalg.norm(products)
    return bool(
        not is_assumed or agree or _edf_between(median, chain) > _ABSORBING * len(chain.gaps)
    )


def _edf_between(median: Posterior, chain: Chain) -> float:
    """The terms' degrees of freedom, each times the share of its variation between the states."""
    effects, sizes = median.working.effects(median.coef), np.bincount(chain.states).clip(1)
    effects -= effects.mean(axis=1, keepdims=True)
    between = [np.sum(np.bincount(chain.states, effect) ** 2 / sizes) for effect in effects]
    return float(median.block_edf @ (between / (np.sum(effects**2, axis=1) + TINY)))


def _sample(grouping: Grouping) -> Flags:
    chain = max(grouping.chains.values(), key=lambda chain: len(chain.gaps))
    return chain.states * _RUNS % len(chain.gaps) < _MOST_STATES


class MixedModel:
    """The rows ``[X Z; D 0; 0 E]``, where Z picks each row's states and E holds their prior.

    The parameters are logarithms: of the nugget's variance, of the factor on each group's
    precisions, and of each chain's variance and range. E has a row per state and per step between
    two, so that only the rows' weights depend on them.
    """

    def __init__(self, median: Posterior, rows: Flags, chains: dict[str, Chain]) -> None:
        working, loss = median.working, median.loss
        self._working, self._chains, unit = working, chains, loss.scales[0]
        residuals = (loss.y - median.fitted).clip(-_OUTLIER * unit, _OUTLIER * unit)
        self._weights = loss.counts[rows] / loss.together[rows]
        self._precisions = median.precisions * unit**2
        matrix = sparse.csr_array(working.design.matrix)
        pieces = [_prior_rows(chain) for chain in chains.values()]
        members = [sparse.eye_array(len(c.gaps), format="csr")[c.states] for c in chains.values()]
        data = sparse.hstack([matrix[: working.count][rows], *members], format="csr")
        self._design = Design(sparse.vstack([data, diagonal([matrix[working.count :], *pieces])]))
        # About the median, which keeps the response's size out of the rounding.
        self._response = np.r_[residuals[rows], -median.bends] / unit
        self._response = np.pad(self._response, (0, self._design.shape[0] - len(self._response)))
        stiffest = working.bounded(np.inf * median.precisions, loss.information)
        self._room = working.mean(np.log(stiffest / median.precisions))

    def modes(self, price: float) -> list[Explanation]:
        """The maxima reached from rough terms and from smooth ones. `price` adds to their cost."""
        from scipy.optimize import minimize

        bounds = [_LOG_VARIANCES, *((_LOG_VARIANCES[0], room) for room in self._room)]
        first = [0.0] * len(bounds)
        for chain in self._chains.values():
            usual, total = (
                (np.median(chain.steps), chain.steps.sum()) if len(chain.steps) else (1, 0)
            )
            ranges = np.log([usual / 3, max(total / _FEWEST_RANGES, usual)])
            bounds += [_LOG_VARIANCES, tuple(ranges)]
            first += [0.0, np.log(3 * usual)]
        stiff = np.array(first)
        stiff[1 : 1 + len(self._room)] = _STIFF_START
        options = {"gtol": _ENOUGH, "ftol": _LEAST_GAIN / len(self._weights), "maxfun": _MOST_STEPS}
        results = [
            minimize(self.objective, start, jac=True, bounds=bounds, options=options)
            for start in [first, stiff][: 1 + bool(self._chains and len(self._room))]
        ]
        return [self._explanation(result.fun + price, result.x) for result in results]

    def objective(self, parameters: Floats) -> tuple[float, Floats]:
        """Half of equation (2) of dependent-rows.md, and its gradient."""
        weights, volume = self._prior(parameters)
        residuals, variances, determinant = self._solve(weights)
        value, squares = weights @ residuals**2 + determinant - volume, residuals**2 + variances
        nearby = (self._prior(parameters + step) for step in _STEP * np.eye(len(parameters)))
        slopes = [((other - weights) @ squares - own + volume) / _STEP for other, own in nearby]
        return float(value) / 2, np.array(slopes) / 2

    def _solve(self, weights: Floats) -> tuple[Floats, Floats, float]:
        """Each row's residual and posterior variance, and the Hessian's log determinant."""
        design, normal = self._design, self._design.normal(INVERTIBLE)
        normal.factorize(weights)
        residuals = self._response - design.dot(normal.solve(design.tdot(weights * self._response)))
        return residuals, normal.row_variances(), float(np.log(normal.pivots()).sum())

    def _explanation(self, cost: float, parameters: Floats) -> Explanation:
        nugget, factors, chains = self._split(np.exp(parameters))
        total = nugget + chains[:, 0].sum()
        components = [Component(variance / total, range_) for variance, range_ in chains.tolist()]
        weights, count = self._prior(parameters)[0], len(self._weights)
        residuals, variances, _ = self._solve(weights)
        leverages = weights * variances
        edf = self._working.ranks.sum() - leverages[count : count + len(self._precisions)].sum()
        own = leverages[:count] / np.maximum(self._weights, 1.0)
        errors = np.abs(residuals[:count]) / np.maximum(1 - own, EPS)
        named = dict(zip(self._chains, components, strict=True))
        return Explanation(cost, named, factors, max(edf, 1.0), errors)

    def _split(self, values: Floats) -> tuple[float, Floats, Floats]:
        end = 1 + len(self._room)
        return values[0], values[1:end], values[end:].reshape(-1, 2)

    def _prior(self, parameters: Floats) -> tuple[Floats, float]:
        """The rows' weights, and the log determinant of the precision matrix that they make."""
        nugget, factors, chains = self._split(np.exp(parameters))
        weights = [self._weights / nugget, self._precisions * factors[self._working.groups]]
        volume = self._working.ranks @ np.log(factors) - self._weights.sum() * np.log(nugget)
        for chain, (variance, range_) in zip(self._chains.values(), chains, strict=True):
            lagged = lag_correlations(chain, range_)
            sides = (1 - lagged) / (1 + lagged)
            steps = (lagged / (1 - lagged**2))[np.isfinite(chain.gaps)]
            weights += [(sides + np.roll(sides, -1)) / 2 / variance, steps / variance]
            volume -= np.log(variance * (1 - lagged**2)).sum()
        return np.concatenate(weights), float(volume)


def _prior_rows(chain: Chain) -> sparse.csr_array:
    """Each state, then its difference from the one before."""
    states, later = sparse.eye_array(len(chain.gaps), format="csr"), np.isfinite(chain.gaps)
    return sparse.vstack([states, states[later] - states[np.roll(later, -1)]], format="csr")
