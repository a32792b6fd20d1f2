"""How often 95% bands and intervals hold the truth, and how often 5% tests reject it."""

import time
import warnings
from argparse import Namespace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import stats
from scipy.signal import lfilter

import triqr
from benchmarks import problems
from benchmarks.common import header, replicate, row, run
from triqr.cli.demo import ridge

_ERRORS = {"normal": stats.norm(), "t(3)": stats.t(3), "Cauchy": stats.cauchy()}
_BAND_COLUMNS = ("Pointwise coverage", "Width", "Whole coverage, uniform band", "Width")


def _count(options: Namespace) -> int:
    return 2 if options.quick else 200


def _judge(fit: triqr.Fit, truth: np.ndarray, **options: Any) -> list[float]:
    """The coverage and the mean width of both bands, at the observations."""
    result = []
    for kind, over_points in (("pointwise", np.mean), ("uniform", np.all)):
        band = fit.predict(interval=kind, **options)
        result += [
            over_points((band.lower <= truth) & (truth <= band.upper)),
            (band.upper - band.lower).mean(),
        ]
    return result


def _curve(errors: str, tau: float, growing: bool, seed: int) -> list[float]:
    generator, law = np.random.default_rng(seed), _ERRORS[errors]
    x = generator.random(400)
    scale = 0.2 * (1 + growing * x)
    y = problems.doppler(x) + scale * law.rvs(400, random_state=generator)
    fit = triqr.rqss("y ~ qss(x)", {"x": x, "y": y}, tau=tau, n_jobs=1)
    return _judge(fit, problems.doppler(x) + scale * law.ppf(tau))


def curves(options: Namespace) -> None:
    """Bands for Koenker's curve: n = 400, errors times 0.2 or 0.2 (1 + x)."""
    header("Errors", "tau", "Scale", *_BAND_COLUMNS, "Published: pointwise, whole")
    for errors, tau, growing, published in [
        ("normal", 0.5, False, "0.960, 0.920"),
        ("t(3)", 0.5, False, "0.955, 0.929"),
        ("Cauchy", 0.5, False, "0.930, 0.867"),
        ("normal", 0.9, False, ""),
        ("normal", 0.5, True, ""),
        ("normal", 0.9, True, ""),
    ]:
        found = replicate(partial(_curve, errors, tau, growing), _count(options)).mean(axis=0)
        row(errors, tau, "growing" if growing else "constant", *found, published)


def _surface(tau: float, seed: int) -> list[float]:
    x, y, z = problems.surface(1000, seed)
    return _judge(triqr.triogram(x, y, z, tau=tau, n_jobs=1), ridge(x, y) + stats.norm.ppf(tau))


def surfaces(options: Namespace) -> None:
    """Bands for the papers' surface: n = 1,000, the default mesh."""
    header("tau", *_BAND_COLUMNS)
    for tau in (0.5, 0.9):
        row(tau, *replicate(partial(_surface, tau), _count(options)).mean(axis=0))


def _clustered(seed: int) -> list[float]:
    generator, group = np.random.default_rng(seed), np.repeat(np.arange(40), 15)
    x = (generator.random(40)[group] + generator.random(600) / 4) / 1.25
    truth, noise = np.sin(6 * x), generator.normal(size=40)[group] + generator.normal(size=600)
    fit = triqr.rqss("y ~ qss(x)", {"x": x, "y": truth + 0.3 * noise})
    return _judge(fit, truth) + _judge(fit, truth, clusters=group)


def clustered(options: Namespace) -> None:
    """Bands for a sine on 40 groups of 15, which share most of x and half of the noise."""
    header("clusters=", *_BAND_COLUMNS)
    found = replicate(_clustered, _count(options)).mean(axis=0)
    row("not given", *found[:4])
    row("given", *found[4:])


def _differences(estimator: str, kind: str, seed: int) -> list[float]:
    generator, group = np.random.default_rng(seed), np.repeat(np.arange(60), 10)
    x, g, noise = generator.random(600), group % 2, generator.normal(size=600)
    options: dict[str, Any] = {}
    if kind == "clusters":
        noise = (noise + generator.normal(size=60)[group]) / np.sqrt(2)
        options = {"clusters": group}
    y, at = np.sin(5 * x) + g * x**2 + 0.3 * noise, np.linspace(0.05, 0.95, 30)
    back, first, second = np.positive, np.sin(5 * at), np.sin(5 * at) + at**2
    slopes = 5 * np.cos(5 * at)
    if kind == "transform":
        back, slopes, options = np.exp, slopes * np.exp(first), {"transform": "log"}
    data = {"x": x, "g": g, "y": back(y)}
    fit = triqr.rqss("y ~ qss(x, by=g)", data, estimator=estimator, n_jobs=1, **options)
    a, b, result = {"x": at, "g": 1}, {"x": at, "g": 0}, []
    answers = partial(fit.contrast, a, b), partial(fit.slopes, b, "x")
    for answer, truth in zip(answers, (back(second) - back(first), slopes), strict=True):
        for interval, over_points in (("pointwise", np.mean), ("uniform", np.all)):
            band = answer(interval=interval)
            result.append(over_points((band.lower <= truth) & (truth <= band.upper)))
    return result


def differences(options: Namespace) -> None:
    """Bands for the contrast of two curves, and for the slope of one: the median, n = 600."""
    header("Estimator", "Rows", "Contrast, pointwise", "Uniform", "Slope, pointwise", "Uniform")
    for case in product(("exact", "smoothed"), ("independent", "clusters", "transform")):
        row(*case, *replicate(partial(_differences, *case), _count(options)).mean(axis=0))


def _slope(formula: str, tau: float, method: str, options: dict[str, Any], seed: int) -> bool:
    generator, group = np.random.default_rng(seed), np.repeat(np.arange(30), 20)
    x, noise, a = generator.normal(size=(3, 600))
    if "clusters" in options:
        x, noise = (np.array([x, noise]) + generator.normal(size=(2, 30))[:, group]) / np.sqrt(2)
    data = {"x": x, "a": a, "y": x + noise + ("qss" in formula) * np.sin(2 * a)}
    fit = triqr.rqss(formula, data, tau=tau, n_jobs=1)
    lower, upper = fit.confidence_intervals(method, **options).loc["x"]
    return lower <= 1 <= upper


def coefficients(options: Namespace) -> None:
    """Intervals for a slope, n = 600. Clustered: 30 groups of 20 share half of x and the noise."""
    groups, resampled = (
        {"clusters": np.repeat(np.arange(30), 20)},
        {"replications": 50, "n_jobs": 1},
    )
    cases = [("y ~ x", method, {}) for method in ("iid", "nid", "kernel", "rank")]
    cases += [("y ~ x + qss(a)", "kernel", {}), ("y ~ x", "cluster", groups)]
    cases += [
        ("y ~ x", "bootstrap", resampled | more) for more in ({}, {"resampling": "wild"}, groups)
    ]
    header("Model", "Method", "tau = 0.5", "tau = 0.9")
    for formula, method, extra in cases:
        name = method + ", by cluster" * (method == "bootstrap" and "clusters" in extra)
        name += ", wild" * ("resampling" in extra)
        calls = (partial(_slope, formula, tau, method, extra) for tau in (0.5, 0.9))
        row(formula, name, *(replicate(call, _count(options)).mean() for call in calls))


def _rejections(tau: float, seed: int) -> list[bool]:
    a, b, u, v, noise = np.random.default_rng(seed).random((5, 400))
    data = {"a": a, "b": b, "u": u, "v": v, "y": np.sin(5 * a) + stats.norm.ppf(noise)}
    fit = triqr.rqss("y ~ qss(a) + qss(b) + qss(u, v, lam=1)", data, tau=tau, n_jobs=1)
    slopes = triqr.rq("y ~ b + u", data, tau=[0.25, tau]).equal_slopes_test()
    data |= {"line": b + stats.norm.ppf(noise), "g": u < 0.5}
    line, shared = (
        triqr.rqss(formula, data, tau=tau, n_jobs=1)
        for formula in ("line ~ qss(b)", "y ~ qss(a, by=g)")
    )
    nested = [
        line.wald_test(triqr.rq("line ~ b", data, tau=tau)),
        shared.wald_test(triqr.rqss("y ~ qss(a)", data, tau=tau, n_jobs=1)),
    ]
    return [*(fit.summary().smooths.p_value < 0.05), *(t.p_value < 0.05 for t in (slopes, *nested))]


def tests(options: Namespace) -> None:
    """The share of rejections at the 5% level, n = 400."""
    header(
        "tau",
        "A real curve",
        "An idle curve",
        "An idle surface",
        "Slopes equal to tau 0.25's",
        "A line",
        "One curve for both groups",
    )
    for tau in (0.5, 0.9):
        row(tau, *replicate(partial(_rejections, tau), _count(options)).mean(axis=0))


def panel(size: int, seed: int) -> float:
    """Whether the slope's interval holds, beside a dummy for each of 200 groups."""
    r, g = np.random.default_rng(seed), np.repeat(np.arange(200), size)
    x, noise = r.normal(size=(2, len(g)))
    data = {"x": x, "g": g, "y": x + r.normal(size=200)[g] + noise}
    lower, upper = (
        triqr.rq("y ~ x + C(g)", data, clusters="g", n_jobs=1).confidence_intervals().loc["x"]
    )
    return lower <= 1 <= upper


def moving_bump(estimator: str, seed: int) -> float:
    """The share of a space-time surface that the pointwise band holds."""
    r = np.random.default_rng(seed)
    x, y, w = r.random((3, 1200))
    truth = np.exp(-((x - 0.3 - 0.4 * w) ** 2 + (y - 0.5) ** 2) / 0.05) + w
    data = {"x": x, "y": y, "w": w, "z": truth + r.normal(0, 0.1, 1200)}
    return _share(triqr.rqss("z ~ qss(x, y) * qss(w)", data, estimator=estimator, n_jobs=1), truth)


def survey_lines(estimator: str, seed: int) -> float:
    """The same for a map on ten lines of 120 points, with AR(0.9) noise along them."""
    x, y = np.tile(np.linspace(0, 1, 120), 10), np.repeat(np.linspace(0, 1, 10), 120)
    noise = lfilter([0.13], [1, -0.9], np.random.default_rng(seed).normal(size=(10, 220)))[:, 100:]
    truth = np.sin(4 * x) * np.cos(3 * y)
    options = {"time": np.arange(1200), "estimator": estimator, "n_jobs": 1}
    return _share(triqr.triogram(x, y, truth + noise.ravel(), **options), truth)


def _share(fit: triqr.Fit, truth: np.ndarray) -> float:
    band = fit.predict(interval="pointwise")
    return float(np.mean((band.lower <= truth) & (truth <= band.upper)))


def random_walk(seed: int) -> float:
    """Whether a walk of 300 steps is spared a trend that comes without a warning."""
    data = {"t": np.arange(300), "y": np.cumsum(np.random.default_rng(seed).normal(size=300))}
    with warnings.catch_warnings(record=True, action="always") as caught:
        lower, upper = triqr.rq("y ~ t", data, time="t").confidence_intervals().loc["t"]
    return bool(caught) or lower <= 0 <= upper


def idle_levels(count: int, seed: int) -> list[float]:
    """The share of idle curves that are rejected, and the summary's time over the fit's."""
    r, g = np.random.default_rng(seed), np.arange(50 * count) % count
    x = r.random(len(g))
    data = {
        "x": x,
        "g": g,
        "y": g % 2 * np.sin(5 * x) + r.normal(size=count)[g] + r.normal(0, 0.4, len(g)),
    }
    began, fit = time.process_time(), triqr.rqss("y ~ qss(x, by=g)", data, n_jobs=1)
    fitted, p_values = time.process_time(), fit.summary().smooths.p_value
    return [np.mean(p_values[::2] < 0.05), (time.process_time() - fitted) / (fitted - began)]


def hard_designs(options: Namespace) -> None:
    """Panels, products, survey lines and random walks."""
    header("Design", "Share that holds")
    few, estimators = 1 if options.quick else 30, ("exact", "smoothed")
    designs = {f"Groups of {k}": (partial(panel, k), _count(options)) for k in (4, 7, 8)}
    designs |= {f"A moving bump, {e}": (partial(moving_bump, e), few) for e in estimators}
    designs |= {f"Survey lines, {e}": (partial(survey_lines, e), few) for e in estimators}
    for name, (design, count) in (
        designs | {"A random walk": (random_walk, _count(options))}
    ).items():
        row(name, replicate(design, count).mean())
    print()
    header("Levels of by=", "Idle curves rejected", "Summary over fit, time")
    for count in (40, 100)[: 1 if options.quick else None]:
        row(count, *replicate(partial(idle_levels, count), few).mean(axis=0))


if __name__ == "__main__":
    run(__doc__, [curves, surfaces, clustered, differences, coefficients, tests, hard_designs])
