"""The scale on which the response is fitted, and the limits of its quantiles."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from triqr._core.advice import option
from triqr._core.arrays import Floats, weighted_quantiles
from triqr._core.checks import check_choice
from triqr._core.choices import Estimator, Transform
from triqr._core.scales import Rescaling
from triqr._core.warning import warn
from triqr._core.workers import progress
from triqr.censoring.completion import completed
from triqr.engine.settings import RESKETCH, SKETCH
from triqr.engine.smoothness import Smoothness, find_smoothness
from triqr.model.grouping import Grouping
from triqr.model.model import Model
from triqr.model.sketch import sketch
from triqr.model.ties import is_whole, mostly_tied, point_masses

_TAUS = 0.05, 0.25, 0.5, 0.75, 0.95
"""The taus at which scales are compared, whatever the taus of the fit."""
_MOST_ROWS = 2000
"""Scales are compared on at most this many rows, which tell their losses apart to about half a
percent."""
_WIDEST_PRODUCT = 400
"""A product with more coefficients than this is left out of the comparison, since it would take
seconds at each scale."""
_START = 0.2
"""If responses lie at the origin of a logarithm or a logit, the origin is moved back by this share
of the other responses' median distance from it."""
_CLEARLY = 1.0
"""Another scale must beat the user's own by this many standard errors."""
_CLEARLY_IF_SIGNED = 2.5
"""This replaces `_CLEARLY` if some responses are negative, since a root or a logarithm then needs a
made-up origin."""
_LEAST_GAIN = 0.002
"""Another scale must also save this share of the loss. Where scales give almost the same quantiles,
a smaller gain can look significant."""
_REACH = {"exact": 1e-7, "smoothed": 0.01}
"""A quantile within this many spreads of a point mass is set to the mass. An exact fit misses a
mass only by rounding in the transform, and a smoothed fit by a small part of its kernel's width."""
_FEWEST_ABOVE = 30
"""A point mass becomes a hurdle only if at least this many rows lie above it, to be fitted
alone."""
_INFLATED = 1.5
"""Let p0, p1 and p2 be the shares of the least count and the next two. The least count is a hurdle
if p0 p2 / p1^2 is above this. Poisson's law has 1/2, and the geometric law has 1."""
_REMEDIES = {
    "log": "above 0. For zeros or negative values use {auto}",
    "sqrt": "of at least 0. For negative values use {auto}",
    "logit": "strictly between the limits, 0 and 1 unless {limits} gives others. For responses at "
    "a limit use {auto} with {limits}",
}


def rescaled(model: Model, transform: Transform, limits: Any) -> Model:
    """The model on the scale that the user asks for."""
    check_choice("transform", transform, Transform)
    plain, y = _within(limits), model.y[model.weights > 0]
    if outside := np.count_nonzero((y < plain.low) | (y > plain.high)):
        warn(
            f"{outside:,} responses lie outside the limits, {plain.low:g} to {plain.high:g}; they "
            f"span {y.min():g} to {y.max():g}. Quantiles beyond the limits are cut off. Check "
            f"{option('limits')} and the data."
        )
    if transform == "auto":
        return model.on_scale(best_scale(_small(model), candidates(model, plain))[0])
    scale = replace(plain, function=transform or "identity")
    if transform == "logit":
        low = plain.low if np.isfinite(plain.low) else 0.0
        scale = replace(scale, origin=low, unit=(1.0 if np.isinf(plain.high) else plain.high) - low)
    if transform:
        require_domain(scale, _responses(model))
    return model.on_scale(scale)


def prepared(model: Model, options: Any) -> Model:
    """The model on the scale that its `ModelOptions` ask for, with any censored rows completed."""
    if model.ranges:
        return completed(_censored_scale(model, options))
    if not options.is_distribution:
        return rescaled(model, options.transform, options.limits)
    plain = replace(_within(options.limits), **_discrete_parts(model))
    if (earlier := options.scale) and (earlier.is_jittered, earlier.hurdle) == (
        plain.is_jittered,
        plain.hurdle,
    ):
        on_earlier_scale = model.on_scale(replace(earlier, masses=()))
        if np.isfinite(on_earlier_scale.y).all():
            return on_earlier_scale
    jittered, margin = model.on_scale(plain), 0.5 * plain.is_jittered
    jittered = replace(
        jittered, y=jittered.y + jittered.offsets, scale=Rescaling(), given=None, given_weights=None
    )
    if options.transform == "sqrt" and margin:
        scale = replace(plain, function="sqrt", origin=-margin)
        require_domain(scale, _responses(jittered))
    else:
        scale = rescaled(
            jittered, options.transform, (plain.low - margin, plain.high + margin)
        ).scale
    return model.on_scale(
        replace(plain, function=scale.function, origin=scale.origin, unit=scale.unit)
    )


def _censored_scale(model: Model, options: Any) -> Model:
    """The censored model on its scale. For positive responses, ``"auto"`` takes the logarithm.

    That is the choice of an accelerated failure time model. Scales are not compared, since the
    responses that would tell them apart are the censored ones.
    """
    recorded, plain = _responses(model), _within(options.limits)
    if options.transform == "auto" and recorded.min() >= 0 and np.isinf(plain.high):
        logs = [scale for scale in _candidates(recorded, plain) if scale.function == "log"]
        return model.on_scale(logs[0] if logs else plain)
    return rescaled(model, options.transform, options.limits)


def _discrete_parts(model: Model) -> dict[str, Any]:
    """Whether to jitter the responses, and any hurdle, as fields of a `Rescaling`.

    Rows with frequency weights are not jittered, since one row cannot be spread over an interval. A
    constrained model gets no hurdle, since the model of the hurdle's chance would ignore the
    constraints.
    """
    y, counts = model.y[model.weights > 0], model.frequencies[model.weights > 0]
    has_repeats = model.has_frequencies and counts.max() > 1
    values, codes = np.unique(y, return_inverse=True)
    is_apart = len(values) > 2 and np.count_nonzero(codes) >= _FEWEST_ABOVE
    if is_whole(y) and is_apart:
        first, second, third = (counts @ (y == values[0] + k) for k in range(3))
        is_apart = first * max(third, 1) > _INFLATED * second**2
    is_hurdle = is_apart and not model.is_constrained and values[0] in point_masses(y, counts)
    above = y[codes > 0] if is_hurdle else y
    return {
        "is_jittered": is_whole(y) and mostly_tied(above) and len(values) > 1 and not has_repeats,
        "hurdle": float(values[0]) if is_hurdle else None,
    }


def with_point_masses(model: Model, estimator: Estimator) -> Model:
    """The model, with a scale that rounds a quantile near a point mass to exactly that mass.

    A quantile that misses a mass by a hair has all of the mass on the wrong side.
    """
    if model.scale.is_jittered or (estimator == "exact" and model.scale.is_linear):
        return model
    masses = tuple(point_masses(model.responses, model.frequencies).tolist())
    reach = _REACH[estimator] * model.spread
    return (
        replace(model, scale=replace(model.scale, masses=masses, reach=reach)) if masses else model
    )


def require_domain(scale: Rescaling, y: Floats) -> None:
    """Raise unless the scale takes every response."""
    if len(bad := y[~np.isfinite(scale.forward(y))]) or scale.unit <= 0:
        remedy = _REMEDIES[scale.function].format(
            auto=option("transform", "auto"), limits=option("limits")
        )
        raise ValueError(
            f"{len(bad):,} responses, such as {[*bad, y[0]][0]:g}, have no {scale.of('y')}. It "
            f"needs responses {remedy}."
        )


def candidates(model: Model, plain: Rescaling) -> list[Rescaling]:
    """The scales that ``transform="auto"`` chooses among, the user's own first."""
    return [plain, *_candidates(_responses(model), plain)]


def best_scale(
    sketched: Model, scales: Sequence[Rescaling], start: Smoothness | None = None
) -> tuple[Rescaling, Smoothness]:
    """The scale with the least leave-one-out loss in the user's units, and its sketch's fit.

    The other scales must clearly beat the first. Each fit takes over the design and the priors from
    the one before, and the first from any `start`.
    """
    fits: dict[Rescaling, Smoothness] = {}
    row_losses: list[Floats] = []
    with progress("Choosing the scale", len(scales)) as tick:
        for scale in scales:
            # The loss has one minimum along the ladder of powers, so a worse root rules out a log.
            if not (scale.function == "log" and len(row_losses) == 2 and _is_worse(*row_losses)):
                settings = RESKETCH if fits else SKETCH
                start = fits[scale] = find_smoothness(sketched.on_scale(scale), settings, start)
                row_losses += [_left_out_losses(start)] if len(scales) > 1 else []
            tick()
    if len(fits) == 1:
        return fits.popitem()
    losses = np.array(row_losses) / _mean_losses(row_losses[0])
    gains = (losses[0] - losses).sum(axis=1)
    errors = np.linalg.norm(gains, axis=1) * (
        _CLEARLY_IF_SIGNED if _responses(sketched).min() < 0 else _CLEARLY
    )
    is_clear = gains.sum(axis=1) > np.maximum(errors, _LEAST_GAIN * losses[0].sum())
    best = int(np.argmax(np.where(is_clear, gains.sum(axis=1), 0.0)))
    return list(fits.items())[best]


def _is_worse(first: Floats, second: Floats) -> bool:
    return bool(np.sum((second - first) / _mean_losses(first)) > 0)


def _mean_losses(losses: Floats) -> Floats:
    return np.maximum(np.mean(losses, axis=1, keepdims=True), np.finfo(float).tiny)


def _small(model: Model) -> Model:
    """A sketch of the model, without its links and its widest products."""
    quick = [b for b in model.blocks if len(b.lambdas) == 1 or b.term.width <= _WIDEST_PRODUCT]
    return sketch(replace(model, blocks=quick, grouping=Grouping()), _MOST_ROWS)[0]


def _candidates(y: Floats, plain: Rescaling) -> list[Rescaling]:
    """A root, a logarithm and perhaps an arcsinh and a logit, each defined on all of `y`."""
    if len(np.unique(y)) < len(_TAUS):
        return []
    origin = -_rounded_up(-y.min()) if y.min() < 0 else 0.0
    start = 0.0 if y.min() > 0 else _rounded_up(_START * np.median(y[y > origin] - origin))
    scales = [
        replace(plain, function="sqrt", origin=origin),
        replace(plain, function="log", origin=origin - start),
    ]
    if y.min() < 0 < y.max():
        unit = _rounded_up(np.median(np.abs(y[y != 0])))
        scales.append(replace(plain, function="arcsinh", unit=unit))
    if -np.inf < plain.low <= y.min() and y.max() <= plain.high < np.inf:
        room = np.minimum(y - plain.low, plain.high - y)
        start = 0.0 if room.all() else _rounded_up(_START * np.median(room[room > 0]))
        unit = plain.high - plain.low + 2 * start
        scales.append(replace(plain, function="logit", origin=plain.low - start, unit=unit))
    return scales


def _left_out_losses(smoothness: Smoothness) -> Floats:
    """Each row's loss at each tau, if a quantile is the median plus a multiple of the scale."""
    model, losses = smoothness.median.working.model, []
    spreads = smoothness.local_scales * smoothness.scale_changes
    counts = smoothness.dependence.counts
    standardized = smoothness.median.held_out / spreads
    for tau, shift in zip(_TAUS, weighted_quantiles(standardized, counts, _TAUS), strict=True):
        misses = (standardized - shift) * spreads * model.spread
        # One wild extrapolation must not decide, as it would through an exponential.
        quantiles = np.clip(model.y - misses, model.y.min(), model.y.max())
        residuals = model.responses - model.scale.inverse(quantiles + model.offsets)
        losses.append(counts * residuals * (tau - (residuals < 0)))
    return np.array(losses)


def _responses(model: Model) -> Floats:
    """The responses that the fit must take: those of the rows with weight, and of the pins."""
    return np.append(model.y[model.weights > 0], model.pins.y if model.pins else [])


def _rounded_up(value: float) -> float:
    """Round up to two digits, so that the scale can be written down."""
    step = 10.0 ** np.floor(np.log10(value) - 1)
    return max(float(f"{np.ceil(value / step) * step:.3g}"), float(value))


def _within(limits: Any) -> Rescaling:
    """The identity scale with the user's `limits`, which are checked."""
    if limits is None:
        return Rescaling()
    try:
        low, high = limits
        low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise ValueError(
            f"limits must be a pair (low, high) with low < high, of which either may be None; got "
            f"{limits!r}."
        )
    return Rescaling(low=low, high=high)
