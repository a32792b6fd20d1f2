"""Each rule of thumb in the engine earns its place: without it, some fit is clearly worse."""

from functools import cache, partial

import numpy as np
import pytest

import triqr
from benchmarks.heuristics import SWITCHES, log_losses, without

# The estimator, the situation, the samples, and the least gain in percent at the best tau.
CASES = {
    "Copies": ("smoothed", "copies", 1, 4),
    "Anchors": ("smoothed", "anchored surface", 1, 30),
    "Doubling the knots": ("smoothed", "25 peaks", 1, 30),
    "Graded knots": ("smoothed", "lognormal x, cubic", 2, 5),
    "The penalty by rank": ("smoothed", "lognormal x, cubic", 2, 20),
    "Reweighting": ("smoothed", "25 peaks", 1, 2),
    "The local scale": ("smoothed", "growing noise", 3, 1),
    "The second alternation": ("exact", "cpus", 5, 5),
    "The scale's floor at a point mass": ("exact", "wind power", 2, 5),
    "Choosing the median's kernel": ("smoothed", "25 peaks", 1, 0.5),
    "Leave-one-out scales": ("smoothed", "20 cycles", 2, 0.3),
    "A wider kernel in thin tails": ("smoothed", "t(3) noise, tau 0.001", 3, 1.5),
    "The margin in the tails": ("exact", "sine, 60 rows", 2, 5),
    "Blending in the median": ("smoothed", "20 cycles", 2, 5),
    "Blending in the plain fit": ("smoothed", "diamonds", 2, 2),
    "The shift": ("smoothed", "sine", 1, 10),
    "Distrusting few rows": ("smoothed", "sine, 4 rows", 8, 3),
    "Point masses": ("smoothed", "solar power", 1, 1.5),
}


with_every_rule = cache(partial(log_losses, None))


@pytest.mark.parametrize("rule", sorted(SWITCHES.keys() - {"The margin for idle terms"}))
@pytest.mark.slow
def test_held_out_loss_rises_without(rule):
    *case, least = CASES[rule]
    assert 100 * np.max(log_losses(rule, *case) - with_every_rule(*case)) > least


def test_idle_terms_bend_less_with_their_margin():
    def bends():
        samples = np.random.default_rng(0).normal(size=(8, 4, 200))
        formula = "y ~ qss(a) + qss(b) + qss(c)"
        return sum(triqr.rqss(formula, dict(zip("abcy", s, strict=True))).edf - 4 for s in samples)

    with without("The margin for idle terms"):
        bare = bends()
    assert bends() < 0.85 * bare
