"""The texts that say when the data cannot bear a fit. Warnings and summaries both use them."""

from triqr._core.advice import either, option
from triqr.engine.knots import is_noise_free
from triqr.results.state import FittedModel

_FAR_TAIL = 0.025
"""A tau is reported as beyond the data only if it is closer than this to 0 or 1. Any other tau can
be beyond only twenty rows or fewer, which the user can see."""
_OUTERMOST = 0.5 + 1e-9
"""The number of rows expected beyond the most extreme one, by Hazen's plotting position."""


def lack_of_support(fit: FittedModel) -> str | None:
    """A warning's text, if a penalized fit's edf exceeds the rows expected beyond it."""
    estimate, tau = fit.estimate, fit.estimate.tau
    if estimate.estimator == "smoothed" or not estimate.lams:
        return None
    beyond = (fit.data.streamed or fit.model.dependence).size * min(tau, 1 - tau)
    least = sum(term.null_space.shape[1] for term in estimate.terms)
    if max(estimate.interpolated.sum(), least) <= beyond or fit.freedom.total <= beyond:
        return None
    if fit.selection.searched and is_noise_free(fit.model):
        return None
    return (
        f"The data cannot support tau={tau:g}: the fit has {fit.freedom.total:g} degrees of "
        f"freedom, and only about {beyond:.1f} rows are expected beyond it, so new data will "
        f"cross it too often. Use {option('estimator', 'smoothed')}, fewer terms, a larger lam "
        "or more data."
    )


def beyond_the_data(fit: FittedModel) -> str | None:
    """A warning's text, if tau lies beyond the most extreme row."""
    tau, size = fit.estimate.tau, (fit.data.streamed or fit.model).size
    if (tail := min(tau, 1 - tau)) >= _FAR_TAIL or size * tail > _OUTERMOST:
        return None
    return (
        f"tau={tau:.10g} lies beyond the data: of {size:,.0f} rows, {size * tail:.2g} are "
        "expected past it, so the fit stops near the most extreme ones. To go further by "
        "extreme value theory, use "
        f"{either(python='triqr.distribution', command_line='--distribution')}."
    )


def overlooked_dependence(fit: FittedModel) -> str | None:
    """A warning's text, if the rows seem dependent in a way that the user did not name."""
    smoothness = fit.fitter.smoothness
    if not (sign := smoothness.is_known and smoothness.value.overlooked):
        return None
    x, link = fit.data.reader.axes[sign.group][0].label, sign.option
    rows, remedy = {
        "time": (f"that are near in {x}", f"If {x} is a time or a position, pass it as"),
        "clusters": (f"with the same {x}", "If they are one subject's, name it in"),
    }[link]
    return (
        f"Rows {rows} seem to share their noise, and {sign.group} follows it: the median has "
        f"{sign.edf:.0f} degrees of freedom there, and would have {sign.edf_with_option:.0f} "
        f"if that were allowed for. {remedy} {option(link)}. If the swings are real, pass "
        f"{option(link, False)}."
    )
