"""The default fits are what they were when `benchmarks.snapshots` last kept them."""

import json

import pytest

from benchmarks.snapshots import CASES, FILE, changes, take

# Rounding on another processor may end an iteration one round sooner or later.
TOLERANCES = {"lambdas": 0.1, "edf": 0.15, "predictions": 0.15, "half_widths": 0.15}
QUICK = "sine", "growing noise", "three curves", "groups", "rain", "papers' surface"


@pytest.mark.parametrize(
    "case",
    [pytest.param(c, marks=[] if c.split(":")[0] in QUICK else pytest.mark.slow) for c in CASES],
)
def test_the_snapshot(case):
    found = changes(json.loads(FILE.read_text())[case], take(case))
    assert not {key: change for key, change in found.items() if not change <= TOLERANCES[key]}
