"""Series, clusters and random effects: loss and coverage, beside qgam where it is installed."""

import warnings
from argparse import Namespace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.signal import lfilter

import triqr
from benchmarks.common import header, replicate, row, run
from benchmarks.peers import Skipped, run_r

TAU, ESTIMATORS = 0.9, ("exact", "smoothed")
_BURN_IN, _FRESH = 300, 200_000


class Series(NamedTuple):
    """ARMA(1, 1) noise of variance 1/4 on 1,000 rows, of which a share may be missing."""

    ar: float
    ma: float = 0.0
    heavy: bool = False
    missing: float = 0.0

    def noise(self, r: Generator, n: int) -> np.ndarray:
        shocks = (
            r.standard_t(3, n + _BURN_IN) / 3**0.5 if self.heavy else r.normal(size=n + _BURN_IN)
        )
        variance = (1 + 2 * self.ar * self.ma + self.ma**2) / (1 - self.ar**2)
        return lfilter([1, self.ma], [1, -self.ar], shocks)[_BURN_IN:] / np.sqrt(variance) / 2

    def sample(self, r: Generator) -> tuple[pd.DataFrame, dict[str, str]]:
        """The covariate z is as slow as the noise. Gaps are both long and short."""
        n = round(1000 / (1 - self.missing))
        table = pd.DataFrame(
            {"t": np.arange(n), "z": Series(0.8).noise(r, n), "e": self.noise(r, n)}
        )
        chances = r.random(n) + np.repeat(r.random(n), 25)[:n]
        table = table.iloc[np.sort(np.argsort(chances)[:1000])]
        return table.assign(x=table.t / n), {"time": "t"}


class Clusters(NamedTuple):
    """Of 3 to 17 rows, which share half the variance of the noise and most of that of x and z."""

    count: int

    def noise(self, r: Generator, n: int) -> np.ndarray:
        return r.normal(0, 0.5, n)

    def sample(self, r: Generator) -> tuple[pd.DataFrame, dict[str, str]]:
        g = np.repeat(np.arange(self.count), r.integers(3, 18, self.count))
        between, within = r.normal(size=(2, self.count))[:, g], r.normal(size=(2, len(g)))
        x = 0.8 * r.random(self.count)[g] + 0.2 * r.random(len(g))
        z, e = between[0] + within[0] / 2, (between[1] + within[1]) / 8**0.5
        return pd.DataFrame({"g": g, "x": x, "z": z, "e": e}), {"clusters": "g"}


CASES: dict[str, Any] = {
    "Independent": Series(0.0),
    **{f"AR {ar}": Series(ar) for ar in (0.3, 0.5, 0.8, 0.95)},
    "ARMA 0.9, -0.6": Series(0.9, -0.6),
    "ARMA 0.8, 0.5": Series(0.8, 0.5),
    "ARMA 0.3, 0.8": Series(0.3, 0.8),
    "AR 0.8, t(3) shocks": Series(0.8, heavy=True),
    "AR 0.8, 40% missing": Series(0.8, missing=0.4),
    **{f"{count} clusters": Clusters(count) for count in (10, 30, 100, 200)},
}


def _draw(name: str, seed: int) -> tuple[pd.DataFrame, dict[str, str], np.ndarray]:
    """A table with the true quantile q, the option that names its dependence, and fresh noise."""
    r = np.random.default_rng([seed, *name.encode()])
    (table, link), fresh = CASES[name].sample(r), CASES[name].noise(r, _FRESH)
    signal = np.sin(2 * np.pi * table.x) + table.z
    return table.assign(y=signal + table.e, q=signal + np.quantile(fresh, TAU)), link, fresh


def _excess(table: pd.DataFrame, fitted: np.ndarray, fresh: np.ndarray) -> float:
    """The loss on fresh noise, over that of the true quantile."""
    errors = np.resize(fitted - table.q.to_numpy(), len(fresh))
    residuals = fresh - np.quantile(fresh, TAU) - np.array([errors, 0 * errors])
    return float(np.divide(*np.mean(residuals * (TAU - (residuals < 0)), axis=1)))


def _ours(name: str, estimator: str, seed: int) -> list[float]:
    table, link, fresh = _draw(name, seed)
    with warnings.catch_warnings(action="ignore"):
        fit = triqr.rqss("y ~ qss(x) + z", table, tau=TAU, estimator=estimator, **link)
        band, (lower, upper) = (
            fit.predict(interval="pointwise"),
            fit.confidence_intervals().loc["z"],
        )
    covered = table.q.to_numpy().clip(band.lower, band.upper) == table.q.to_numpy()
    return [_excess(table, fit.fitted, fresh), covered.mean(), lower < 1 < upper]


def _qgam(name: str, seed: int) -> list[float]:
    table, _, fresh = _draw(name, seed)
    body = f"""m <- qgam(y ~ s(x, k = 20) + z, data = data.frame(x, y, z), qu = {TAU})
    p <- predict(m, se.fit = TRUE); c(p$fit, p$se.fit, coef(m)[2], sqrt(m$Vp[2, 2]))"""
    *values, slope, error = run_r("qgam", body, **{k: table[k].to_numpy() for k in "xyz"})
    fitted, errors = np.reshape(values, (2, -1))
    covered = np.abs(fitted - table.q) < 1.96 * errors
    return [_excess(table, fitted, fresh), covered.mean(), abs(slope - 1) < 1.96 * error]


def coverage(options: Namespace) -> None:
    """Loss over the true quantile's; coverage of 95% pointwise bands and of a slope's interval."""
    methods = (*ESTIMATORS, "qgam")
    header("Noise", *(f"{what}, {m}" for what in ("Loss", "Band", "Slope") for m in methods))
    for name in ["AR 0.5", "30 clusters"] if options.quick else CASES:
        count = 2 if options.quick else 60
        found = [replicate(partial(_ours, name, e), count).mean(axis=0) for e in ESTIMATORS]
        try:
            found.append(replicate(partial(_qgam, name), -(-count // 10)).mean(axis=0))
        except Skipped:
            found.append(np.full(3, np.nan))
        row(name, *(f"{value:.3f}" for value in np.transpose(found).ravel()))


def _rejections(spread: float, clusters: str | None, seed: int) -> list[bool]:
    r, g = np.random.default_rng(seed), np.repeat(np.arange(40), 10)
    rows = {"g": g, "treated": g % 2, "y": r.normal(0, spread, 40)[g] + r.normal(size=400)}
    fit = partial(triqr.rqss, "y ~ treated + re(g)", rows, clusters=clusters)
    return [fit(estimator=e).wald_test("treated").p_value < 0.05 for e in ESTIMATORS]


def random_effects(options: Namespace) -> None:
    """False rejections at 5%, of a treatment given to half of 40 subjects of 10 rows."""
    header("The subjects' spread", "clusters=", *ESTIMATORS)
    for spread, clusters in ((2, None), (2, "g"), (0.5, None)):
        found = replicate(partial(_rejections, spread, clusters), 2 if options.quick else 800)
        row(spread, "given" if clusters else "not given", *found.mean(axis=0))


if __name__ == "__main__":
    run(__doc__, [coverage, random_effects])
