"""Estimates of the response's density at the fitted quantile, one value per observation."""

import numpy as np
from scipy.special import ndtri

from triqr._core.advice import either
from triqr._core.arrays import Floats
from triqr.estimators.exact import fit
from triqr.linalg.design import Design
from triqr.model.estimate import Estimate
from triqr.model.model import Model
from triqr.solver.driver import solve_problem
from triqr.solver.problem import Problem
from triqr.solver.settings import Settings
from triqr.solver.solution import warn_unless_converged

_NARROWING = 0.45
"""The width of a `narrow` kernel, as a share of the usual one."""


class DensityError(ValueError):
    """The residuals do not show the response's density."""

    def __str__(self) -> str:
        bootstrap = either(python=" or, for coefficients, use method='bootstrap'", command_line="")
        return (
            "The response's density at this quantile cannot be estimated: too many residuals are "
            "tied, or there are too few. Add a little uniform noise to a discrete "
            f"response{bootstrap}."
        )


def bandwidth(tau: float, count: float) -> float:
    """Hall and Sheather's bandwidth on the scale of tau, halved until it fits within (0, 1)."""
    z = ndtri(tau)
    shape = 1.5 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1)
    width = (shape * ndtri(0.975) ** 2 / count) ** (1 / 3)
    while width >= min(tau, 1 - tau):
        width /= 2
    return float(width)


def quantiles(values: Floats, frequencies: Floats, levels: list[float]) -> Floats:
    """The usual interpolated quantiles, as if each value were repeated by its frequency."""
    order = np.argsort(values)
    ends = np.cumsum(frequencies[order])
    positions = np.multiply(levels, max(ends[-1] - 1, 0))
    below, above = (
        values[order[np.minimum(np.searchsorted(ends, at, side="right"), len(ends) - 1)]]
        for at in (np.floor(positions), np.ceil(positions))
    )
    return below + (positions % 1) * (above - below)


def constant(model: Model, estimate: Estimate, edf: float) -> Floats:
    """The density under iid errors: the inverse slope of the sorted residuals near zero."""
    free = np.flatnonzero(~estimate.interpolated & (model.weights > 0))
    residuals = (model.y - estimate.fitted)[free]
    order = np.argsort(np.abs(residuals))
    ends = np.cumsum(model.frequencies[free][order])
    if len(free) < 2 or model.size <= edf:
        raise DensityError
    wanted = max(edf + 1, np.ceil(model.size * bandwidth(estimate.tau, model.size))) + 1
    ranks = np.arange(0.5, min(wanted, ends[-1]), max(1.0, wanted / 1e5))
    nearest = np.sort(residuals[order[np.searchsorted(ends, ranks)]])
    line = Design(np.column_stack([np.ones(len(ranks)), ranks / (model.size - edf)]))
    sparsity = solve_problem(Problem.of(line, nearest, 0.5), Settings(tol=1e-10)).coef[1]
    if sparsity <= 1e-5 * model.spread:
        raise DensityError
    return np.full(len(model.y), 1 / sparsity)


def by_refitting(model: Model, estimate: Estimate) -> Floats:
    """Hendricks and Koenker's difference quotient of two nearby fits; zero where they cross."""
    width = bandwidth(estimate.tau, model.size)
    below, above = (fit(model, estimate.tau + s * width, estimate.lams, estimate) for s in (-1, 1))
    for nearby in (below, above):
        warn_unless_converged(nearby.solution)
    rise = above.fitted - below.fitted
    apart = (rise > 1e-4 * np.abs(rise).mean()) & ~(below.interpolated & above.interpolated)
    if not apart.any() or rise.max() <= 1e-5 * model.spread:
        raise DensityError
    return np.divide(2 * width, rise, out=np.zeros(len(rise)), where=apart)


def by_kernel(
    model: Model, estimate: Estimate, narrow: bool, scale: Floats | None = None
) -> Floats:
    """Powell's estimate: a Gaussian kernel of the residuals.

    The usual window understates the density at the median, by a sixth at n = 600, which widens
    intervals. Pass `narrow` where they are conservative for other reasons already. Given the
    errors' local `scale`, the kernel is averaged over the rows and divided by that scale, since its
    noise would inflate the covariance of a model with many coefficients.
    """
    tau, counts, residuals = estimate.tau, model.frequencies, model.y - estimate.fitted
    residuals = residuals if scale is None else residuals / scale
    width = bandwidth(tau, model.size)
    deviations = residuals - np.average(residuals, weights=counts)
    deviation = float(np.sqrt(counts @ deviations**2 / max(model.size - 1, 1)))
    robust_deviation = float(np.ptp(quantiles(residuals, counts, [0.25, 0.75]))) / 1.34
    deviation = (
        min(deviation, robust_deviation) if robust_deviation > 1e-5 * deviation else deviation
    )
    free = ~estimate.interpolated & (counts > 0)
    if not free.any() or deviation == 0:
        raise DensityError
    window = (_NARROWING if narrow else 1.0) * deviation * (ndtri(tau + width) - ndtri(tau - width))
    if narrow:
        # A window that holds no residual would see only the kernel's tail, which is next to zero.
        window = max(window, np.abs(residuals[free]).min())
    density = np.exp(-0.5 * (residuals / window) ** 2) / (np.sqrt(2 * np.pi) * window)
    mean = np.average(density[free], weights=counts[free])
    if scale is not None:
        return mean / scale
    # A flexible fit puts many residuals at zero, where they say nothing of the density.
    return np.where(free, density, mean) if narrow else density
