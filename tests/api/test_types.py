"""What an editor or a type checker sees."""

import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
from typing import assert_type
import numpy as np, pandas as pd, triqr

fit = triqr.rqss("y ~ x", {}, tau=0.9, criterion="cv")
assert_type(fit, triqr.Fit)
assert_type(triqr.rq("y ~ x", {}), triqr.Fit)
assert_type(triqr.rq("y ~ x", {}, tau=[0.1, 0.9])[0.1], triqr.Fit)
assert_type(triqr.triogram([], [], [], tau=np.linspace(0.1, 0.9)), triqr.Fits[triqr.Fit])
assert_type(fit.predict({}), np.typing.NDArray[np.float64])
triqr.rqss("y ~ x", {}, criterion="bic")  # type: ignore[call-overload]
triqr.triogram([], [], [], lamda=1)  # type: ignore[call-overload]
fit.plot("contours")  # type: ignore[arg-type]
"""


@pytest.mark.slow
def test_results_and_options_have_types():
    pytest.importorskip("mypy")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "-c", PROGRAM]
    options = ["--config-file=", "--warn-unused-ignores", "--ignore-missing-imports"]
    done = subprocess.run(command + options, cwd=Path(__file__).parents[2], capture_output=True)
    assert done.returncode == 0, done.stdout.decode()
