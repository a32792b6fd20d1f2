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
"""At which scales are compared, whatever the taus of the fit."""
_MOST_ROWS = 2000
"""They tell the losses of two scales apart to about half a percent."""
_WIDEST_PRODUCT = 400
"""A product with more coefficients would take seconds at each scale, and is left out."""
_START = 0.2
"""Of the median distance from the origin: where a logarithm that takes zeros starts to bend."""
_CLEARLY = 1.0
"""In standard errors, by which another scale must beat the user's own."""
_CLEARLY_IF_SIGNED = 2.5
"""The same if some responses are negative. A root or a logarithm then needs a made-up floor."""
_LEAST_GAIN = 0.002
"""Of the loss. Where scales give all but the same quantiles, a smaller gain can look clear."""
_REACH = {"exact": 1e-7, "smoothed": 0.01}
"""In spreads of the response. An exact fit misses a mass only by the rounding of its scale, and a
smoothed one by a small part of its kernel's width."""
_FEWEST_ABOVE = 30
"""With fewer rows above a point mass, they get no fit of their own."""
_INFLATED = 1.5
"""The least count is a hurdle if the shares of the first three have p0 p2 over p1 squared above
this. Poisson's law has 1/2, and the geometric one has 1."""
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
    if (kept := options.scale) and (kept.is_jittered, kept.hurdle) == (
        plain.is_jittered,
        plain.hurdle,
    ):
        again = model.on_scale(replace(kept, masses=()))
        if np.isfinite(again.y).all():
            return again
    shown, margin = model.on_scale(plain), 0.5 * plain.is_jittered
    shown = replace(
        shown, y=shown.y + shown.offsets, scale=Rescaling(), given=None, given_weights=None
    )
    if options.transform == "sqrt" and margin:
        scale = replace(plain, function="sqrt", origin=-margin)
        require_domain(scale, _responses(shown))
    else:
        scale = rescaled(shown, options.transform, (plain.low - margin, plain.high + margin)).scale
    return model.on_scale(
        replace(plain, function=scale.function, origin=scale.origin, unit=scale.unit)
    )


def _censored_scale(model: Model, options: Any) -> Model:
    """Positive times and concentrations get a logarithm, as in an accelerated failure time model.

    The responses that would tell it from another scale are the ones that were not seen.
    """
    recorded, plain = _responses(model), _within(options.limits)
    if options.transform == "auto" and recorded.min() >= 0 and np.isinf(plain.high):
        logs = [scale for scale in _candidates(recorded, plain) if scale.function == "log"]
        return model.on_scale(logs[0] if logs else plain)
    return rescaled(model, options.transform, options.limits)


def _discrete_parts(model: Model) -> dict[str, Any]:
    """Whether to jitter the responses, and any hurdle, as fields of a `Rescaling`.

    A row that stands for many could not be spread over its range. A hurdle's chance would know
    nothing of shapes or constraints, so a model with those keeps its mass among the quantiles.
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
    """The model, on a scale that gives back exactly the point mass on which a fit rests.

    A quantile that misses a mass by a hair has the whole of it on the wrong side.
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
    """The scale whose quantiles have the least leave-one-out loss on the user's, and its sketch.

    The others must clearly beat the first. Each takes over the design and the priors from the one
    before, and the first from any `start`.
    """
    fits: dict[Rescaling, Smoothness] = {}
    found: list[Floats] = []
    with progress("Choosing the scale", len(scales)) as tick:
        for scale in scales:
            # The loss has one minimum along the ladder of powers, so a worse root rules out a log.
            if not (scale.function == "log" and len(found) == 2 and _is_worse(*found)):
                settings = RESKETCH if fits else SKETCH
                start = fits[scale] = find_smoothness(sketched.on_scale(scale), settings, start)
                found += [_left_out_losses(start)] if len(scales) > 1 else []
            tick()
    if len(fits) == 1:
        return fits.popitem()
    losses = np.array(found) / _mean_losses(found[0])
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
    quick = [b for b in model.blocks if len(b.lambdas) == 1 or b.term.width <= _WIDEST_PRODUCT]
    return sketch(replace(model, blocks=quick, grouping=Grouping()), _MOST_ROWS)[0]


def _candidates(y: Floats, plain: Rescaling) -> list[Rescaling]:
    """A square root, a logarithm and, between two limits, a logit: each such that it takes `y`."""
    if len(np.unique(y)) < len(_TAUS):
        return []
    origin = -_rounded_up(-y.min()) if y.min() < 0 else 0.0
    start = 0.0 if y.min() > 0 else _rounded_up(_START * np.median(y[y > origin] - origin))
    found = [
        replace(plain, function="sqrt", origin=origin),
        replace(plain, function="log", origin=origin - start),
    ]
    if y.min() < 0 < y.max():
        unit = _rounded_up(np.median(np.abs(y[y != 0])))
        found.append(replace(plain, function="arcsinh", unit=unit))
    if -np.inf < plain.low <= y.min() and y.max() <= plain.high < np.inf:
        room = np.minimum(y - plain.low, plain.high - y)
        start = 0.0 if room.all() else _rounded_up(_START * np.median(room[room > 0]))
        unit = plain.high - plain.low + 2 * start
        found.append(replace(plain, function="logit", origin=plain.low - start, unit=unit))
    return found


def _left_out_losses(base: Smoothness) -> Floats:
    """Each row's loss at each tau, if a quantile is the median plus a multiple of the scale."""
    model, losses = base.median.working.model, []
    spreads, counts = base.local_scales * base.scale_changes, base.dependence.counts
    standard = base.median.held_out / spreads
    for tau, shift in zip(_TAUS, weighted_quantiles(standard, counts, _TAUS), strict=True):
        misses = (standard - shift) * spreads * model.spread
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
