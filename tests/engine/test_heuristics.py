"""Each rule of thumb in the engine earns its place: without it, some fit is clearly worse."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

from benchmarks import kriging
from benchmarks.heuristics import MESH_RULES, RULES, fitted, log_losses

# The estimator, the situation, the samples, and the least gain in percent over the three taus.
CASES = {
    "copies": ("smoothed", "copies", 1, 2),
    "anchors": ("smoothed", "anchored surface", 1, 30),
    "knot_doubling": ("smoothed", "25 peaks", 1, 30),
    "penalty_by_rank": ("smoothed", "lognormal x, cubic", 2, 10),
    "reweighting": ("smoothed", "a lone peak", 2, 1),
    "cross_validation": ("smoothed", "movies", 5, 5),
    "local_scale": ("exact", "movies", 3, 10),
    "second_alternation": ("smoothed", "movies", 5, 5),
    "floor_at_mass": ("smoothed", "Affairs", 3, 2),
    "tail_kernel": ("smoothed", "t(3) noise, tau 0.001", 5, 5),
    "tail_margin": ("exact", "t(3) noise, tau 0.001", 5, 2),
    "blends_median": ("smoothed", "20 cycles", 2, 2),
    "blends_plain": ("smoothed", "diamonds", 2, 1),
    "shift": ("smoothed", "sine", 1, 10),
    "few_rows": ("smoothed", "sine, 4 rows", 8, 3),
    "point_masses": ("smoothed", "solar power", 1, 0.5),
    "noise_share": ("smoothed", "Jacksboro fault", 2, 5),
    "local_roughness": ("smoothed", "A cliff", 2, 2),
    "gross_errors": ("smoothed", "5% gross errors", 1, 30),
    "local_stiffening": ("smoothed", "A noisy plain", 2, 1),
    "left_out_scales": ("smoothed", "A cliff", 2, 0.5),
}

with_every_rule = cache(partial(log_losses, None))
JUDGED_OTHERWISE = {"idle_margin", "kernel_choice", "limiter", "wide_prior"}


@pytest.mark.parametrize("rule", sorted({*RULES, *MESH_RULES} - JUDGED_OTHERWISE))
@pytest.mark.slow
def test_held_out_loss_rises_without(rule):
    *case, least = CASES[rule]
    assert 100 * np.mean(log_losses(rule, *case) - with_every_rule(*case)) > least


@pytest.mark.slow
def test_idle_terms_bend_less_with_their_margin():
    def bends(without):
        samples = np.random.default_rng(0).normal(size=(20, 200, 4))
        tables = (pd.DataFrame(sample, columns=list("abcy")) for sample in samples)
        formula = "y ~ qss(a) + qss(b) + qss(c)"
        return sum(fitted(formula, table, 0.5, "exact", without).edf - 4 for table in tables)

    assert bends(None) < 0.85 * bends("idle_margin")


@pytest.mark.slow
def test_a_wider_kernel_lowers_the_error_under_normal_noise():
    def error(seed, without):
        x = (r := np.random.default_rng(seed)).random(1000)
        table = pd.DataFrame({"x": x, "y": np.sin(9 * x) + 0.3 * r.normal(size=1000)})
        fit = fitted("y ~ qss(x)", table, 0.5, "smoothed", without)
        return np.mean((fit.fitted - np.sin(9 * x)) ** 2)

    chosen, narrow = (sum(error(k, rule) for k in range(10)) for rule in (None, "kernel_choice"))
    assert chosen < 0.96 * narrow


@pytest.mark.slow
def test_a_cliff_rings_less_with_the_limiter():
    def overshoot(seed, without):
        places = pd.DataFrame(np.random.default_rng(seed).random((5300, 2)), columns=["u", "v"])
        table = places.assign(y=(places.u + 0.3 * places.v > 0.6) + 0.3 * places.v)
        found = fitted(
            "y ~ qss(u, v, anisotropy=False)", table[:300], 0.5, "smoothed", without
        ).predict(table[300:])
        return max(np.ptp(found) - 1.3, 0)

    limited, free = (sum(overshoot(k, rule) for k in range(4)) for rule in (None, "limiter"))
    assert limited < 0.75 * free


@pytest.mark.slow
def test_the_wide_prior_bridges_the_gaps_in_terrain_better():
    def error(number, without):
        split = kriging.block(kriging.public_maps()["Jacksboro fault"], number)
        table, new = (pd.DataFrame(own, columns=["u", "v"]) for own in (split.points, split.new))
        fit = fitted("y ~ qss(u, v)", table.assign(y=split.z), 0.5, "smoothed", without)
        return np.abs(fit.predict(new) - split.truth).mean()

    wide, plain = (sum(error(k, rule) for k in range(3)) for rule in (None, "wide_prior"))
    assert wide < 0.95 * plain
