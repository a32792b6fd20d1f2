"""Optimal objectives and R's results, if a folder of them lies beside the checkout."""

import json
from pathlib import Path

import pandas as pd
import pytest

import triqr

FOLDER = Path(__file__).parents[2] / "shared" / "reference"


def cases(*names):
    files = [FOLDER / f"{name}.json" for name in names]
    return [case for file in files if file.exists() for case in json.loads(file.read_text())]


def fit(case, **options):
    data = pd.read_csv(FOLDER / "data" / case["data"])
    return triqr.rqss(case["formula"], data, tau=case["tau"], **options)


@pytest.mark.parametrize("case", cases("smooth", "hard"))
def test_objectives(case, backend):
    found = fit(case, backend=backend)
    assert found.converged
    assert len(found.fitted) == case["rows"]
    assert found.objective == pytest.approx(case["objective"], rel=1e-6)


@pytest.mark.parametrize("case", cases("linear"))
def test_inference(case):
    found = fit(case)
    assert found.params.tolist() == pytest.approx(case["params"], rel=1e-4)
    # Here the median regression that gives the iid density has many solutions.
    ambiguous = (case["data"], case["tau"]) == ("barro.csv", 0.9)
    for method in ("nid", "kernel") if ambiguous else ("iid", "nid", "kernel"):
        assert found.standard_errors(method).tolist() == pytest.approx(
            case[f"se_{method}"], rel=1e-4
        )
    for side, limits in found.confidence_intervals("rank", level=0.9).items():
        assert limits.tolist() == pytest.approx(case[f"rank_90_{side}"], rel=1e-4)
