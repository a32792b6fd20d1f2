"""Between the precisions of the posterior and the lambdas of the exact fit, in both directions.

The exact fit bends where the gain of a bend, the slope of the loss along it, reaches ``lam / 2``.
At the posterior mode that gain is the bend times its precision.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from triqr._core.arrays import EPS, Floats
from triqr._core.caching import cached_property
from triqr.engine.loss import SmoothedLoss
from triqr.engine.mode import ObjectiveInMemory, find_mode
from triqr.engine.posterior import Posterior
from triqr.engine.working import TINY

_FEW_ROWS = 2.0
"""In a mean over bends, a bend with this many rows near it counts half. Lone rows in a long tail
would otherwise set lambda."""
_UNSEEN = 0.3
"""The size of a bend is its square plus this multiple of its posterior variance. With 1 a lone
sharp peak is outvoted by idle bends, and with 0 a lone jump costs 6% in `benchmarks.heuristics`."""
_PROBE = 0.05
"""The relative step in the information for the finite difference that gives each gain's noise. It
is large because variances under a stiff prior have few accurate digits."""
_ROUNDING = EPS / 10
"""The floor under that finite difference, as a share of the bend's variance times its stiffness,
which is its precision over the balanced one. Rounding leaves errors of up to a fifth of the floor,
and without it they would set a straight term's lambda."""
_REAL = 2.0
"""A lasso's effect counts as real if it is more than this many standard errors from zero."""
_TAIL_POWER = 0.25
"""The exponent in `_tail_margin`, which makes the margin 1.5 at tau 0.95. With twice this exponent,
lambda would not fall in the tails at all."""
_FIRST_SLOPE = 3 / 8
"""The secant method's first slope of log lambda in log precision. A curve's bandwidth grows as its
precision to the power 1/4, and the noise in a gain as the bandwidth to the power 3/2."""
_SLOPES = 0.01, 1.0
"""Later slopes are clipped to this range. A straight term has the slope 0, and an unpenalized one
has the slope 1."""
_LONGEST_SECANT = 8.0
"""The longest step of the secant method, in log precision."""
_MOST_SECANTS = 12
"""The most secant steps: enough to cross the whole range of precisions and then converge."""
_MATCHED = 0.01
"""The secant method ends when each lambda is within this share of the one that was given."""
_MOST_STEPS = 300
"""The most steps towards a mode whose log-likelihood will be compared with another's."""
_ENOUGH = 1e-3
"""The decrement at which the search for such a mode ends. Its log-likelihood is then good to three
decimals."""


@dataclass(frozen=True, eq=False)
class Translation:
    """Translates between a posterior and an exact fit to `growth` times its rows.

    `unit` is the exact fit's weight of one independent observation.
    """

    posterior: Posterior
    unit: float
    growth: float = 1.0

    @cached_property
    def lambdas(self) -> Floats:
        """The lambdas that make the exact fit as smooth as the posterior mode."""
        return self._lambdas(self._chosen, None)

    @cached_property
    def growth_factors(self) -> Floats:
        """The factor on each precision for the greater design effect of `growth` times the rows."""
        posterior = self.posterior
        return (self._design_effects / posterior.effects.groups)[posterior.working.groups]

    @property
    def _chosen(self) -> Floats:
        return self.posterior.precisions * self.growth_factors

    @cached_property
    def learning_rates(self) -> Floats:
        """Per lambda, the log-likelihood that a unit of the exact objective is worth.

        This is equation (13). It uses the rows near each bend, since a noisy minority of the rows
        may hold all the bends.
        """
        tau = self.posterior.loss.tau
        return np.sqrt(self._typical(self._nearby[0]) / (tau * (1 - tau))) / self.unit

    @cached_property
    def _nearby(self) -> tuple[Floats, Floats]:
        """Per bend, the mean information of an observation near it, and a weight from 0 to 1."""
        loss, near = self.posterior.loss, self.posterior.working.near_bends
        counts, typical = near(loss.counts) + TINY, np.average(loss.precision, weights=loss.counts)
        return (near(loss.information) + TINY * typical) / counts, counts / (counts + _FEW_ROWS)

    def _typical(self, per_bend: Floats, shares: Floats | None = None) -> Floats:
        """Per lambda, a geometric mean in which each bend counts by the check loss at stake.

        A bend's stake is the size of the noise near it, times its entry of `shares`. The default
        shares are the weights of `_nearby`. A mesh with more vertices than rows is one for precise
        data, whose large residuals are detail and not noise, so there only the shares count.
        """
        working, (precisions, default) = self.posterior.working, self._nearby
        is_fine = np.array(
            [t.has_redundant_penalty and t.width > working.count for t in working.terms]
        )
        noise = np.where(is_fine[working.owners], 1.0, precisions**-0.5)
        stakes = (default if shares is None else shares) * working.is_penalty * noise
        total = working.by_lambda.total
        return np.exp(total(stakes * np.log(per_bend + TINY)) / (total(stakes) + TINY))

    def precisions(self, lams: Floats) -> Floats:
        """The precisions whose lambdas are `lams`, by the secant method on a factor for each.

        A lambda that is NaN stays as it was chosen.
        """
        working, lams = self.posterior.working, np.where(np.isnan(lams), self.lambdas, lams)
        lasso = self._of_lambdas(working.selects)
        ratios = np.log(np.maximum(lams, TINY) / self.lambdas)
        # A lasso is imposed exactly later, so it needs no search. The normal prior that stands in
        # for it only weakens, as the square of a lambda that is below the chosen one.
        logs, errors = 2 * np.minimum(ratios, 0) * lasso, ratios * ~lasso
        slopes, precisions = np.full(len(lams), _FIRST_SLOPE), self._chosen
        for _ in range(_MOST_SECANTS):
            steps = np.clip(errors / slopes, -_LONGEST_SECANT, _LONGEST_SECANT)
            steps *= np.abs(errors) > _MATCHED
            logs, before = logs + steps, errors
            if logs.any():
                wanted = self._chosen * np.exp(logs)[working.by_lambda.codes]
                precisions = working.bounded(wanted, self._grown(1.0))
            if not steps.any():
                break
            errors = np.log(np.maximum(lams, TINY) / self._lambdas(precisions, logs)) * ~lasso
            secants = (before - errors) / np.where(steps, steps, 1)
            slopes = np.where(steps, secants.clip(*_SLOPES), slopes)
        return precisions

    def criterion(self, precisions: Floats, design_effect: float = 1.0) -> float:
        """Minus the log marginal likelihood, by Laplace's approximation: equation (6)."""
        posterior, working = self.posterior, self.posterior.working
        mode = self._mode(posterior.loss, precisions)
        value = posterior.loss.value(mode.residuals) + precisions @ mode.bends**2 / 2
        pivots = working.factorize(posterior.loss, precisions).pivots()
        return float(
            value / design_effect
            + (np.log(pivots).sum() - working.prior_alone.volume(precisions)) / 2
        )

    def _mode(self, loss: SmoothedLoss, precisions: Floats) -> ObjectiveInMemory:
        working, coef = self.posterior.working, self.posterior.coef
        objective = ObjectiveInMemory(working, loss, precisions, coef)
        find_mode(objective, working.factorize(loss, precisions).solve, coef, _MOST_STEPS, _ENOUGH)
        return objective

    @cached_property
    def _design_effects(self) -> Floats:
        """The design effects with `growth` times the rows in the same clusters and times."""
        return 1 + self.growth * (self.posterior.effects.groups - 1)

    def _grown(self, factor: float) -> SmoothedLoss:
        """A loss with `factor` times the information of all the rows."""
        loss = self.posterior.loss
        return replace(loss, learning_rate=loss.learning_rate * self.growth * factor)

    def _lambdas(self, precisions: Floats, logs: Floats | None) -> Floats:
        """Equation (15). `logs` has, per lambda, the log of `precisions` over the chosen."""
        gains = self._noise_gains(precisions)
        if logs is not None and np.any(logs > 0):
            gains = np.maximum(gains, self._signal_gains(precisions) * (logs > 0))
        return 2 * gains / self.learning_rates

    def _noise_gains(self, precisions: Floats) -> Floats:
        """Per lambda, a gain that noise alone rarely reaches: equation (14).

        Unlike the precision, it does not depend on how many knots there are.
        """
        posterior, working = self.posterior, self.posterior.working
        is_known = self.growth == 1 and np.array_equal(precisions, posterior.precisions)
        variances = (
            posterior.variances if is_known else working.bend_variances(self._grown(1), precisions)
        )
        probed = working.bend_variances(self._grown(1 + _PROBE), precisions)
        stiffness = 1 + precisions / working.balanced(self._grown(1))
        floor = _ROUNDING * stiffness * variances
        noise = precisions**2 * np.maximum(variances - probed, floor) / _PROBE
        edf = np.maximum(working.ranks - working.total(precisions * variances), 0.0)
        noise *= self._design_effects[working.groups]
        # One lambda must serve dense and sparse rows, and let even a few real bends through.
        sizes = posterior.precisions * (posterior.bends**2 + _UNSEEN * posterior.variances)
        deviations = np.sqrt(np.minimum(self._typical(noise), self._typical(noise, sizes)))
        deviations *= self._whole_over_penalty(noise / precisions)
        thresholds = np.array([kind.threshold for kind in working.kinds.values()])
        gains = (
            self._of_lambdas(thresholds * _idle_margin(edf) ** working.settings.idle_margin)
            * deviations
        )
        gains *= _tail_margin(posterior.loss.tau) ** working.settings.tail_margin
        for k in np.flatnonzero(self._of_lambdas(working.selects)):
            rows = working.by_lambda.codes == k
            real = self.growth * (precisions * posterior.bends) ** 2 > _REAL**2 * noise
            unshrunk = np.sqrt(noise) / (precisions * variances)
            gains[k] = _minimax_threshold(rows.sum(), real[rows].sum()) * np.median(unshrunk[rows])
        return gains

    def _signal_gains(self, precisions: Floats) -> Floats:
        """Per lambda, the mean gain of the bends under a stiffer prior, weighted by their size.

        If ``lam / 2`` equals this gain, total variation shrinks those bends as hard as the prior
        does.
        """
        working = self.posterior.working
        bends = self._mode(self._expected_loss, precisions).bends
        variations = working.by_lambda.total(np.abs(bends) * working.is_penalty)
        return working.by_lambda.total(precisions * bends**2) / (variations + TINY)

    def _whole_over_penalty(self, energies: Floats) -> Floats:
        """Per lambda, the `energies` of all its prior's rows over those of its penalty's rows.

        The exact fit has only the penalty's rows, which must make up for the others.
        """
        working, total = self.posterior.working, self.posterior.working.by_lambda.total
        return total(energies) / (total(energies * working.is_penalty) + TINY)

    def _of_lambdas(self, per_group: np.ndarray) -> np.ndarray:
        """Give each lambda the value of its group."""
        return per_group[list(self.posterior.working.lambdas.values())]

    @cached_property
    def _expected_loss(self) -> SmoothedLoss:
        """The mean check loss under logistic noise about the mode, with the same information."""
        loss, tau = self.posterior.loss, self.posterior.loss.tau
        rate = np.sqrt(loss.learning_rate * loss.density / (tau * (1 - tau)))
        bandwidth = 1 / rate
        y = self.posterior.fitted - bandwidth * loss.scales * logit(1 - tau)
        return replace(
            loss,
            y=y,
            bandwidth=bandwidth,
            learning_rate=self.growth * rate,
            density=rate * tau * (1 - tau),
        )


def _idle_margin(edf: Floats) -> Floats:
    """Raise the threshold when the edf is near zero, to avoid spurious kinks."""
    return 1 + 1 / (1 + edf) ** 2


def _tail_margin(tau: float) -> float:
    """Raise the threshold in the tails, where each bend uses up one of the few rows beyond."""
    return (4 * tau * (1 - tau)) ** -_TAIL_POWER


def _minimax_threshold(count: int, real: int) -> float:
    """The threshold ``sqrt(2 log(p / s))`` in standard errors, if s of p effects are real.

    Half a real effect and half a null one are added, which keeps it finite and positive.
    """
    return float(np.sqrt(2 * np.log((count + 1) / (real + 0.5))))
