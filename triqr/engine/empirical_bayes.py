"""The precisions that the data favour: where they start, and the rounds that move them."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from triqr._core.arrays import Floats
from triqr.engine.loss import SmoothedLoss
from triqr.engine.posterior import LEAST_EDF, Posterior, posterior_given
from triqr.engine.working import TINY, WorkingModel
from triqr.terms.term import Term

_MOST_CHANGE = 30.0
"""The greatest factor by which a round may change a precision. It about doubles or halves a curve's
bandwidth."""
_SOFTER = 20.0
"""A prior that is carried over to finer knots or a finer mesh is divided by this. The coarser knots
hid detail, and near interpolation the rounds soften a prior only slowly."""
_STRAIGHT = 0.01
"""A term whose edf is this small is stiffened no further. The fit would not change, and the factor
would lose digits."""
_LARGE_EDF = 10.0
"""Above this edf, the test of convergence looks at relative changes rather than absolute ones."""
_MOST_LENGTHENING = 3.0
"""The greatest factor by which extrapolation lengthens a step. Extrapolation saves a tenth of the
rounds on the cases of `benchmarks.heuristics`, at the same loss."""

_ROUGH = 0.25
"""A group whose edf is over this share of its rank is also tried under a stiffer prior."""

Calibration: TypeAlias = Callable[[Posterior], SmoothedLoss]
"""A function that takes one round's posterior and returns the loss for the next round."""


class BlockPrior(NamedTuple):
    """One block's prior, in a form from which another fit can start."""

    width: int
    """The number of the term's coefficients."""
    penalties: Floats
    """The precisions over the mean information of an observation, shape (penalties, bends)."""


def block_priors(found: Posterior) -> dict[str, BlockPrior]:
    """The prior of each block of a posterior, by the block's label."""
    working, penalties = found.working, found.penalties / _mean_information(found.loss)
    return {
        block.label: BlockPrior(term.width, penalties[: len(prior.weights), working.owners == k])
        for k, (block, term, prior) in enumerate(
            zip(working.blocks, working.terms, working.priors, strict=True)
        )
        if prior.rows.shape[0]
    }


def first_penalties(
    working: WorkingModel,
    loss: SmoothedLoss,
    stiffness: float,
    known: Iterable[tuple[str, BlockPrior]] = (),
    softer: float = _SOFTER,
) -> Floats:
    """The penalties to start from, which outweigh the data by the factor `stiffness`.

    A block whose label is in `known` takes that prior instead. If its knots have changed since, the
    prior is divided by `softer`.
    """
    weights, balanced = working.penalty_weights**2, working.balanced(loss)
    sizes = np.array([working.mean(np.log(row / balanced + TINY), row > 0) for row in weights])
    penalties = stiffness * weights * np.exp(-sizes)[:, working.groups]
    numbers = {block.label: k for k, block in enumerate(working.blocks)}
    for label, (width, old) in known:
        if (k := numbers.get(label)) is not None and (bends := working.owners == k).any():
            old = old * _mean_information(loss)
            penalties[:, bends] = _carried(
                width, old, working.terms[k], penalties[:, bends], softer
            )
    return bounded(working, penalties, loss)


def _carried(old_width: int, old: Floats, term: Term, default: Floats, softer: float) -> Floats:
    """Penalties in the shape of `default`, with the smoothness that `old` gave on other knots."""
    if old.shape[1] == default.shape[1] and old_width == term.width:
        return np.pad(old, ((0, len(default) - len(old)), (0, 0)))[: len(default)]
    factors, growth = np.empty(len(default)), term.width / old_width
    for j, (row, power) in enumerate(
        zip(default, (*term.prior.powers, 1.0, 1.0, 1.0), strict=False)
    ):
        if j < len(old) and row.any():
            logs = [np.log(values[values > 0]).mean() for values in (old[j], row)]
            factors[j] = np.exp(logs[0] - logs[1]) * growth**power / softer
        else:  # A further penalty starts as strong as the first.
            factors[j] = factors[0]
    return default * factors[:, None]


def _mean_information(loss: SmoothedLoss) -> float:
    return loss.level * float(loss.weighting.weights.sum() / loss.counts.sum())


def empirical_bayes(
    found: Posterior, calibrate: Calibration, rounds: int | None = None
) -> Posterior:
    """Iterate from `found` to the fixed point of equations (3), (9) and (10).

    Each round calibrates the loss on the residuals of the one before, updates the prior, and finds
    the new mode. Where the steps of (10) shrink slowly, Aitken's extrapolation lengthens them.
    """
    working = found.working
    asked = taken = np.zeros((len(found.penalties), len(working.kinds)))
    for _ in range(working.settings.first_rounds if rounds is None else rounds):
        before, loss, asked_before = found, calibrate(found), asked
        limits = _step_limits(found)
        asked = _fellner_schall(found).clip(*limits)
        slopes = np.divide(asked_before - asked, taken, np.ones(asked.shape), where=taken != 0)
        taken = (asked / slopes.clip(1 / _MOST_LENGTHENING, 1)).clip(*limits)
        penalties = bounded(working, _updated(found, taken), loss)
        found = posterior_given(working, loss, penalties, found.coef, found)
        if _has_settled(before, found):
            break
    return found


def cross_validated(found: Posterior) -> Posterior:
    """The posterior, stiffened for as long as that predicts left-out rows better.

    Where rows have knots to themselves, the marginal likelihood rewards a fit for bending to each
    outlier, in proportion to its size. The leave-one-out loss gives no such reward.
    """
    working, loss = found.working, found.loss
    if working.refines_meshes or not working.settings.cross_validation:
        return found
    while (is_rough := found.edf > _ROUGH * working.ranks).any() and found.rests_on_few_rows:
        factors = np.where(is_rough, _MOST_CHANGE, 1.0)[working.groups]
        penalties, least = bounded(working, factors * found.penalties, loss), found.left_out_loss
        stiffer = posterior_given(working, loss, penalties, found.coef, found)
        if stiffer.left_out_loss >= least:
            break
        found = stiffer
    return found


def bounded(working: WorkingModel, penalties: Floats, loss: SmoothedLoss) -> Floats:
    """The penalties, rescaled so that each bend's total stays within `WorkingModel.bounded`."""
    precisions = penalties.sum(axis=0)
    return penalties * (working.bounded(precisions, loss) / precisions)


def _updated(posterior: Posterior, steps: Floats) -> Floats:
    """The next penalties: reweighted by equation (9), with each mean log level moved by `steps`."""
    working, weights = posterior.working, posterior.working.penalty_weights
    shapes = weights * _reweighting(posterior)
    changes = np.log((shapes + TINY) / (posterior.penalties + TINY))
    drifts = [working.mean(row, weight > 0) for row, weight in zip(changes, weights, strict=True)]
    return shapes * np.exp(steps - drifts)[:, working.groups]


def _reweighting(posterior: Posterior) -> Floats:
    """The normal precisions that best stand in for total variation, up to a factor: equation (9).

    A large bend gets a small precision, which keeps real kinks sharp. Random effects are normal.
    """
    working = posterior.working
    squares = posterior.bends**2 + posterior.effects.groups[working.groups] * posterior.variances
    powers = working.is_reweighted / 2
    if nearby := working.neighbourhoods:
        return nearby.reweighting(squares, powers, posterior.loss, posterior.edf.sum())
    return squares**-powers


def _fellner_schall(posterior: Posterior) -> Floats:
    """Per penalty and group, the step of the log level by equation (10)."""
    working = posterior.working
    ranks, lost, squares = (
        np.array([working.total(row) for row in posterior.penalties * per_bend])
        for per_bend in (
            working.prior_alone.variances(posterior.precisions),
            posterior.variances,
            posterior.bends**2,
        )
    )
    edf = np.maximum(ranks - lost, LEAST_EDF * ranks / working.ranks)
    return np.log(posterior.effects.groups * edf / (squares + TINY) + TINY)


def _step_limits(posterior: Posterior) -> tuple[float, Floats]:
    """The least and the greatest step in log precision.

    A fit that nearly interpolates may not get softer, and a straight term may not get stiffer.
    """
    nearby = posterior.working.neighbourhoods
    is_saturated = nearby and nearby.is_saturated(posterior.edf.sum())
    stiffest = np.log((posterior.edf / _STRAIGHT).clip(1, _MOST_CHANGE))
    return 0.0 if is_saturated else -np.log(_MOST_CHANGE), stiffest


def _has_settled(before: Posterior, after: Posterior) -> bool:
    """Whether the information and each edf have stopped moving, and no small edf grows fast."""
    settled = after.working.settings.settled
    drift = np.log(_mean_information(after.loss) / _mean_information(before.loss))
    still = np.abs(after.edf - before.edf) < settled * (1 + after.edf / _LARGE_EDF)
    taking_off = after.edf > (1 + 2 * settled) * before.edf + settled / _LARGE_EDF**2
    return bool(abs(drift) < settled and still.all() and not taking_off.any())
