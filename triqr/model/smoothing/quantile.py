"""The posterior at one tau, its translation into lambdas, and the smoothed quantile."""

from dataclasses import dataclass, replace

import numpy as np

from triqr._core.arrays import Floats, weighted_quantile
from triqr._core.caching import cached_property, kept
from triqr.model.estimate import check_loss
from triqr.model.model import Model
from triqr.model.smoothing.loss import SmoothedLoss
from triqr.model.smoothing.pilot import WIDTH, Pilot, pilot
from triqr.model.smoothing.posterior import Mode, Posterior, at_precisions, find_mode, infer
from triqr.model.smoothing.working import WorkingModel

_WIDTH = 0.3
"""Of the kernel, in mean absolute residuals. A wider one predicts as well, but covers worse."""
_AMPLE = 1000.0
"""From this many observations per degree of freedom, the kernel narrows so that its bias fades."""
_FEW = 15
"""With this many rows beyond tau, the kernel widens to hold them. With more it need not."""
_PROBE = 0.05
"""The relative step of a finite difference."""
MOST_STEPS, TOLERANCE = 100, 1e-6


@dataclass(frozen=True, eq=False)
class QuantilePosterior:
    """The fit at one tau beside the median, from which it borrows."""

    pilot: Pilot
    own: Posterior
    median: Posterior

    @property
    def working(self) -> WorkingModel:
        """The design that the coefficients belong to."""
        return self.pilot.working

    def lambdas(self, growth: float = 1.0) -> Floats:
        """Per group, the lambda that makes the exact fit as smooth, on `growth` times the rows."""
        return self._lambdas(self.own.precisions, growth)

    def _lambdas(self, precisions: Floats, growth: float) -> Floats:
        """The exact fit bends where the gain of a bend exceeds ``lam / 2``.

        Here that gain is ``w d``, with the variance ``w^2 (D C X'WX C D')_kk`` from noise alone.
        Unlike w, that does not depend on how many knots there are. A few of its standard deviations
        let the signal through, and keep the noise out.
        """
        working, loss, tau = self.working, self.own.loss, self.own.loss.tau
        variances, probed = (
            working.factorize(growth * factor * loss.information, precisions).row_variances(
                working.count
            )
            for factor in (1, 1 + _PROBE)
        )
        noise = precisions**2 * np.maximum(variances - probed, 1e-15 * variances) / _PROBE
        edf = np.maximum(working.ranks - working.total(precisions * variances), 0.0)
        # Noise must not pass anywhere along a term without signal. In a tail, each bend costs one
        # of the few rows beyond the fit.
        margins = (1 + 1 / (1 + edf) ** 2) * (4 * tau * (1 - tau)) ** -0.25
        margins *= [kind.threshold for kind in working.kinds.values()]
        thresholds = margins * np.sqrt(working.mean(noise))
        for k, kind in enumerate(working.kinds.values()):
            if kind.selects:
                # Among p separate effects of which s are real, the minimax is sqrt(2 log(p / s)).
                own = working.groups == k
                real = np.sum(growth * (precisions * self.own.bends)[own] ** 2 > 4 * noise[own])
                deviations = np.sqrt(noise[own]) / (precisions * variances)[own]
                thresholds[k] = np.sqrt(2 * np.log((own.sum() + 1) / (real + 0.5))) * np.median(
                    deviations
                )
        return 2 * thresholds / self.exchange_rate

    @property
    def exchange_rate(self) -> float:
        """The log-likelihood that a unit of the exact objective is worth: their scores' ratio."""
        loss = self.own.loss
        per_observation = np.average(np.sqrt(loss.precision), weights=loss.counts)
        return float(per_observation / np.sqrt(loss.tau * (1 - loss.tau)) / self.pilot.unit)

    def matching(self, lams: Floats, growth: float = 1.0) -> Floats:
        """Per penalty row, the factor on its precision that makes `lambdas` give `lams`.

        The secant method starts from a curve's rate: lambda grows as precision to the 3/8.
        """
        working, own = self.working, self.own
        balanced = working.balanced(growth * own.loss.information)
        smooth = np.array([not kind.selects for kind in working.kinds.values()], bool)
        logs, slopes, steps, before = np.zeros(len(lams)), np.full(len(lams), 3 / 8), None, 0 * lams
        if not smooth.all():  # A lasso stays one. The normal prior beside it fades with it.
            ratios = np.clip(lams / self.lambdas(growth), 1e-9, 1)
            logs = np.where(smooth, 0.0, 2 * np.log(ratios))
        precisions = (
            working.bounded(own.precisions * np.exp(logs)[working.groups], balanced)
            if logs.any()
            else own.precisions
        )
        for _ in range(12 if smooth.any() else 0):
            errors = smooth * np.log(np.maximum(lams, 1e-300) / self._lambdas(precisions, growth))
            if np.abs(errors).max() < 0.01:
                break
            if steps is not None:
                slopes = np.clip((before - errors) / np.where(steps, steps, 1), 0.01, 1)
            steps, before = np.clip(errors / slopes, -8, 8), errors
            logs = logs + steps
            precisions = working.bounded(own.precisions * np.exp(logs)[working.groups], balanced)
        return precisions / own.precisions

    def rescaled(self, factors: Floats, counts: Floats) -> "QuantilePosterior":
        """Both fits again, with their precisions times `factors`, and with other counts."""
        if np.all(factors == 1) and np.allclose(counts, self.own.loss.counts):
            return self
        parts = []
        for old in (self.own, self.median):
            loss = replace(old.loss, counts=counts)
            precisions = self.working.bounded(
                factors * old.precisions, self.working.balanced(old.loss.information)
            )
            coef = find_mode(self.working, loss, precisions, old.coef, MOST_STEPS, 1e-3).coef
            parts.append(at_precisions(self.working, loss, precisions, coef))
        return QuantilePosterior(self.pilot, *parts)

    @cached_property
    def mode(self) -> Mode:
        """The mode at this tau, to a thousandth of a standard deviation."""
        own = self.own
        return find_mode(self.working, own.loss, own.precisions, own.coef, MOST_STEPS, TOLERANCE)

    @cached_property
    def coef(self) -> Floats:
        """The smoothed quantile: a blend of the fit at tau and the median, shifted by the scale.

        A shift by the tau-quantile of the standardized leave-one-out residuals removes both the
        kernel's bias and the fit's optimism. The share of each fit is its posterior mean, with the
        leave-one-out loss as the log-likelihood, tempered since the two fits are nearly alike.
        """
        own, median, scales = self.own, self.median, self.pilot.scales
        tau, counts = own.loss.tau, self.pilot.median.loss.counts
        standard = np.stack([own.held_out, median.held_out]) / self.pilot.held_out_scales
        shifts = np.array([weighted_quantile(row, counts, tau) for row in standard])
        shares = np.linspace(0, 1, 11)
        residuals = standard - shifts[:, None]
        losses = np.array(
            [check_loss(np.array([a, 1 - a]) @ residuals, tau, counts) for a in shares]
        )
        density = own.loss.curvature * scales[0] / own.loss.widths[0]
        evidence = np.exp(-0.3 * (losses - losses.min()) * density / (tau * (1 - tau)))
        blend = np.array([share := np.average(shares, weights=evidence), 1 - share])
        shifts += weighted_quantile(blend @ residuals, counts, tau)
        # With next to no rows to spare, leaving one out says nothing about the next.
        free = self.working.design.shape[1] - self.working.ranks.sum()
        spare = max(counts.sum() - free, 0.0) ** 2
        shifts *= spare / (spare + free**2)
        lift = self.working.smooth(
            blend @ shifts * scales, median.loss.information, median.precisions
        )
        return blend @ np.stack([self.mode.coef, median.coef]) + lift


def narrowing(count: float, median: Posterior) -> float:
    """The factor on the kernel's width for `count` observations."""
    return float(min(1.0, _AMPLE * (2 + median.edf.sum()) / count) ** 0.25)


@kept
def posterior_at(model: Model, tau: float) -> QuantilePosterior:
    """Start from the median, shifted by the scale, and run the rounds at `tau`."""
    base = pilot(model)
    working, median, scales = base.working, base.median, base.scales
    standard, counts = median.held_out / scales, median.loss.counts
    step = min(tau, 1 - tau) / 2
    low, offset, high = (weighted_quantile(standard, counts, tau + k * step) for k in (-1, 0, 1))
    # In a heavy tail the residuals thin out. A logistic law as thin there would have this scale.
    local = tau * (1 - tau) * (high - low) / (2 * step)
    local *= min(1.0, _FEW / (2 * step * counts.sum())) ** 0.5
    width = max(_WIDTH, WIDTH * local) * narrowing(counts.sum(), median)
    loss = SmoothedLoss(median.loss.y, tau, width * scales, counts)
    coef = median.coef + working.smooth(offset * scales, median.loss.information, median.precisions)
    own = infer(
        working,
        loss.calibrated,
        coef,
        median.loosened(working),
        median.held_out - offset * scales,
        20,
    )
    return QuantilePosterior(base, own, median)
