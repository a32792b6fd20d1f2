"""A normal mixed model of the smooth terms and of the noise that rows share, fitted by REML."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from triqr._core.arrays import EPS, Flags, Floats, diagonal
from triqr.engine.posterior import Posterior
from triqr.linalg.cholesky.backends import INVERTIBLE
from triqr.linalg.design import Design
from triqr.model.correlation import Component, lag_correlations
from triqr.model.grouping import Chain

FEWEST_RANGES = 10
"""The correlation's range must fit this often into the time observed. Slower noise could not be
told from a trend."""
_OUTLIER = 4.0
"""Residuals are clipped at this many times their mean absolute value, which leaves 99.9% of normal
ones untouched."""
_LOG_VARIANCES = -9.0, 14.0
"""The bounds on the logarithm of a variance, in units of the squared scale of the residuals."""
_STIFF_START = 8.0
"""The second start of the search adds this to the log precisions. The likelihood can have one mode
with a rough trend and another with a smooth trend."""
_LEAST_GAIN = 0.2
"""The search ends when a step gains less than about half of this in log-likelihood. No estimate
would then move by half its standard error."""
_ENOUGH = 0.02
"""The search also ends when every slope of the log-likelihood is below this."""
_MOST_STEPS = 60
"""The most evaluations of the likelihood in a search. It usually takes about fifteen."""
_STEP = 1e-5
"""The step for finite differences of the rows' weights, which are smooth in the parameters."""


class Explanation(NamedTuple):
    """A local maximum of the likelihood: one way to split the data into terms and noise."""

    cost: float
    """Minus the log-likelihood, plus the price charged for the links that it uses."""
    components: dict[str, Component]
    stiffening: Floats
    """Per group, the factor on the median's precisions."""
    edf: float
    """The degrees of freedom of the smooth terms."""
    errors: Floats
    """The size of each row's leave-one-out residual."""
    noise: Floats
    """Each row's response less the terms."""


class MixedModel:
    """The rows ``[X Z; D 0; 0 E]``, where Z picks each row's states and E holds their prior.

    The parameters are logarithms: of the nugget's variance, of the factor on each group's
    precisions, and of each chain's variance and range. E has a row per state and per step between
    two, so that only the rows' weights depend on them.
    """

    def __init__(self, median: Posterior, rows: Flags, chains: dict[str, Chain]) -> None:
        working, loss = median.working, median.loss
        self._working, self._chains, unit = working, chains, loss.scales[0]
        residuals = median.residuals.clip(-_OUTLIER * unit, _OUTLIER * unit)
        self._weights = loss.counts[rows] / loss.weighting.together[rows]
        self._precisions = median.precisions * unit**2
        matrix = sparse.csr_array(working.design.matrix)
        pieces = [_prior_rows(chain) for chain in chains.values()]
        members = [sparse.eye_array(len(c.gaps), format="csr")[c.states] for c in chains.values()]
        data = sparse.hstack([matrix[: working.count][rows], *members], format="csr")
        self._design = Design(sparse.vstack([data, diagonal([matrix[working.count :], *pieces])]))
        # Fit departures from the median, so that a large response adds no rounding error.
        self._response = np.r_[residuals[rows], -median.bends] / unit
        self._response = np.pad(self._response, (0, self._design.shape[0] - len(self._response)))
        stiffest = working.bounded(np.inf * median.precisions, loss)
        self._to_balance = working.mean(np.log(working.balanced(loss) / median.precisions))
        self._room = working.mean(np.log(stiffest / median.precisions))

    def modes(self, price: float) -> list[Explanation]:
        """The maxima from a rough start and from a smooth one. `price` is added to each cost."""
        from scipy.optimize import minimize

        bounds = [_LOG_VARIANCES, *((_LOG_VARIANCES[0], room) for room in self._room)]
        first = [0.0] * len(bounds)
        for chain in self._chains.values():
            usual, total = (
                (np.median(chain.steps), chain.steps.sum()) if len(chain.steps) else (1, 0)
            )
            ranges = np.log([usual / 3, max(total / FEWEST_RANGES, usual)])
            bounds += [_LOG_VARIANCES, tuple(ranges)]
            first += [0.0, np.log(3 * usual)]
        stiff = np.array(first)
        stiff[1 : 1 + len(self._room)] = _STIFF_START + np.maximum(self._to_balance, 0.0)
        options = {"gtol": _ENOUGH, "ftol": _LEAST_GAIN / len(self._weights), "maxfun": _MOST_STEPS}
        results = [
            minimize(self.objective, start, jac=True, bounds=bounds, options=options)
            for start in [first, stiff][: 1 + bool(self._chains and len(self._room))]
        ]
        return [self._explanation(result.fun + price, result.x) for result in results]

    def objective(self, parameters: Floats) -> tuple[float, Floats]:
        """Half of equation (2) of dependent-rows.md, and its gradient."""
        weights, volume = self._prior(parameters)
        residuals, variances, determinant, _ = self._solve(weights)
        value, squares = weights @ residuals**2 + determinant - volume, residuals**2 + variances
        nearby = (self._prior(parameters + step) for step in _STEP * np.eye(len(parameters)))
        slopes = [((w - weights) @ squares - v + volume) / _STEP for w, v in nearby]
        return float(value) / 2, np.array(slopes) / 2

    def _solve(self, weights: Floats) -> tuple[Floats, Floats, float, Floats]:
        """Each row's residual and variance, the Hessian's log determinant, and the coefficients."""
        design, normal = self._design, self._design.normal(INVERTIBLE)
        normal.factorize(weights)
        coef = normal.solve(design.tdot(weights * self._response))
        residuals = self._response - design.dot(coef)
        return residuals, normal.row_variances(), float(np.log(normal.pivots()).sum()), coef

    def _explanation(self, cost: float, parameters: Floats) -> Explanation:
        nugget, factors, chains = self._split(np.exp(parameters))
        total = nugget + chains[:, 0].sum()
        components = [Component(variance / total, range_) for variance, range_ in chains.tolist()]
        weights, count = self._prior(parameters)[0], len(self._weights)
        residuals, variances, _, coef = self._solve(weights)
        leverages = weights * variances
        edf = self._working.ranks.sum() - leverages[count : count + len(self._precisions)].sum()
        row_leverages = leverages[:count] / np.maximum(self._weights, 1.0)
        errors = np.abs(residuals[:count]) / np.maximum(1 - row_leverages, EPS)
        named = dict(zip(self._chains, components, strict=True))
        coef[self._working.design.shape[1] :] = 0.0
        noise = (self._response - self._design.dot(coef))[:count]
        return Explanation(cost, named, factors, max(edf, 1.0), errors, noise)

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
