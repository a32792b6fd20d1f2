"""Estimate the correlation of the noise together with the terms' smoothness.

A fit that takes dependent rows for independent absorbs their correlation, so its residuals cannot
show it. Instead the noise that rows share enters a normal mixed model as further terms, and
restricted maximum likelihood (REML) divides the variation between them and the smooth terms.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Flags, Floats, Indices
from triqr.engine.mixed_model import FEWEST_RANGES, Explanation, MixedModel
from triqr.engine.posterior import Posterior
from triqr.engine.working import TINY
from triqr.model.correlation import Correlation
from triqr.model.grouping import Chain, Grouping

_AKAIKE = 1.0
"""The log-likelihood that a link must gain, as a parameter must under AIC."""
MOST_STATES = 3000
"""A longer chain is sampled down to this many states, which give a correlation to about 0.03."""
_RUNS = 25
"""The sample consists of this many runs of consecutive states."""
_ROUGHER = 2.0
"""The rougher fit is considered only if its edf is at least this multiple of the smoother fit's."""
_ROWS_PER_EDF = 4.0
"""The rougher fit must also have this many rows to each degree of freedom."""
_CLEARLY = 1.5
"""The rougher fit's leave-one-out errors must be smaller by this many standard errors."""
_NEGLIGIBLE = 0.005
"""They must also be smaller by this share. Two fits that both interpolate between neighbours have
nearly the same errors, so a trifle can be significant. In simulations, fitting true cycles gained
0.7 to 7%, and fitting the swings of AR(0.95) noise 0.3% at most."""
_INTERPOLATING = 0.4
"""With more degrees of freedom per row than this, terms may be following a series' noise."""
_INTERPOLATION_PRICE = 0.5
"""The log-likelihood per row that terms above `_INTERPOLATING` must gain. Noise that is smoother
than the model assumes, such as a moving average, gains less than this when it is fitted by the
terms. A signal without noise gains far more."""
_CYCLE = 3.0
"""A periodogram's peak is a cycle if it is this many times as high as white noise would make it.
A moving average can double it."""


class Decomposition(NamedTuple):
    """What REML found."""

    correlation: Correlation
    stiffening: Floats
    """Per group, the factor on the precisions of the fit that took the rows for independent."""
    cost: float


def decompose(
    median: Posterior, grouping: Grouping, evidence: float = _AKAIKE
) -> Decomposition | None:
    """The correlation of the noise about a median under a constant scale, if it has any.

    Each link must gain `evidence` in log-likelihood, whether it was named or assumed.
    """
    links = [k for k, chain in grouping.chains.items() if _is_possible(median, chain, evidence)]
    if "clusters" in links and median.working.model.cluster_intercepts:
        links.remove("clusters")  # The likelihood could not tell that link from the user's term.
    if not links:
        return None
    rows = _sample(grouping) & (median.loss.counts > 0)
    chains = grouping.take(rows).chains
    modes: list[Explanation] = []
    for names in (names for k in range(len(links) + 1) for names in combinations(links, k)):
        if len(names) > 1 and not min(modes, key=lambda mode: mode.cost).components:
            break  # Neither link gains alone.
        model = MixedModel(median, rows, {name: chains[name] for name in names})
        modes += model.modes(evidence * len(names))
    smoothest = min(modes, key=lambda mode: mode.edf)
    is_priced = "time" in links and not _has_cycle(smoothest.noise, chains["time"])
    price, most = _INTERPOLATION_PRICE * rows.sum() * is_priced, _INTERPOLATING * rows.sum()
    modes.sort(key=lambda mode: mode.cost + price * (mode.edf > most))
    best = next(mode for mode in modes if not any(_refutes(other, mode) for other in modes))
    if not best.components:
        return None
    return Decomposition(Correlation(grouping, best.components), best.stiffening, best.cost)


def _has_cycle(noise: Floats, chain: Chain) -> bool:
    """Whether the fitted noise holds a periodic signal, by Fisher's test on its innovations."""
    series = np.bincount(chain.states, noise) / np.bincount(chain.states)
    slope = series[1:] @ series[:-1] / (series @ series + TINY)
    periodogram = np.abs(np.fft.rfft(series[1:] - slope * series[:-1])[1:]) ** 2
    peak = periodogram.max(initial=0.0) * len(periodogram)
    return bool(peak > _CYCLE * np.log(len(series)) * periodogram.sum())


def _refutes(rough: Explanation, smooth: Explanation) -> bool:
    """Whether `rough` predicts clearly better, by fitting swings that `smooth` calls noise.

    Cycles and peaks are unlikely under a term's prior, so the likelihood may prefer to call them
    noise. But they are smoother than such noise, which shows when a row is left out.
    """
    gains = smooth.errors - rough.errors
    # Beside noise that is smoother than its model, rough terms always help a little.
    rows_per_edf = _ROWS_PER_EDF ** (2 if rough.components else 1)
    is_resolved = _ROUGHER * smooth.edf < rough.edf < len(gains) / rows_per_edf
    least = max(_CLEARLY * np.linalg.norm(gains), _NEGLIGIBLE * smooth.errors.sum())
    return is_resolved and gains.sum() > least


def linked_pairs(chain: Chain, counts: Floats) -> Indices:
    """The rows with weight that follow each other in a chain and are linked, shape (2, pairs)."""
    used = np.flatnonzero(counts)
    order = used[np.argsort(chain.states[used], kind="stable")]
    states = chain.states[order]
    linked = (np.diff(states) == 0) | np.isfinite(chain.gaps[states[1:]])
    return np.array([order[:-1][linked], order[1:][linked]])


def _is_possible(median: Posterior, chain: Chain, evidence: float) -> bool:
    """A quick screen: whether linked residuals agree enough that REML might gain `evidence`.

    The screen is generous, and allows for the agreement that the fitted terms may have absorbed.
    """
    pairs = linked_pairs(chain, median.loss.counts)
    if pairs.shape[1] < FEWEST_RANGES or len(chain.gaps) < 2:
        return False
    products = median.loss.scores(median.residuals)[pairs].prod(axis=0)
    agreement = products.sum() / (np.linalg.norm(products) + TINY)
    absorbed = 2 * _edf_between(median, chain) / np.sqrt(len(chain.gaps))
    return bool(agreement + absorbed > np.sqrt(evidence))


def _edf_between(median: Posterior, chain: Chain) -> float:
    """The terms' degrees of freedom, each times the share of its variation between the states."""
    effects, sizes = median.working.effects(median.coef), np.bincount(chain.states).clip(1)
    effects -= effects.mean(axis=1, keepdims=True)
    between = [np.sum(np.bincount(chain.states, effect) ** 2 / sizes) for effect in effects]
    return float(median.block_edf @ (between / (np.sum(effects**2, axis=1) + TINY)))


def _sample(grouping: Grouping) -> Flags:
    """The rows on which REML is run: all, or those of about `MOST_STATES` states."""
    chain = max(grouping.chains.values(), key=lambda chain: len(chain.gaps))
    return chain.states * _RUNS % len(chain.gaps) < MOST_STATES
