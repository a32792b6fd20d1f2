"""An adapter per rival. Each times a median regression of y on X, and returns the coefficients."""

import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.common import Timing, timed

_R_PRELUDE = """
get <- function(name) readBin(name, "double", file.size(name) / 8)
timed <- function(call, repeats) {
  seconds <- c()
  for (k in 0:repeats) {
    began <- Sys.time(); value <- call()
    seconds <- c(seconds, as.numeric(Sys.time() - began, units = "secs"))
    if (tail(seconds, 1) > 8) return(c(tail(seconds, 1), value))
  }
  c(median(seconds[-1]), value)
}
"""


class Skipped(Exception):
    """A peer is not installed, or refused the problem."""


def run_r(package: str, script: str, **arrays: Any) -> np.ndarray:
    """Run R on vectors, and return the numbers that the script's last expression gives."""
    if not shutil.which("Rscript"):
        raise Skipped("R is not installed")
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            np.ravel(values, order="F").astype(np.float64).tofile(Path(folder, name))
        reads = "".join(f'{name} <- get("{name}")\n' for name in arrays)
        body = f'library({package})\n{_R_PRELUDE}{reads}writeBin(as.double({{{script}}}), "result")'
        Path(folder, "script.R").write_text(body)
        done = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise Skipped(" ".join(done.stderr[done.stderr.find("Error") :].split())[:80])
        return np.fromfile(Path(folder, "result"))


def r_dense(method: str, X: np.ndarray, y: np.ndarray, repeats: int) -> Timing:
    """quantreg's ``rq.fit.fnb`` or ``rq.fit.pfn``."""
    script = f"X <- matrix(X, length(y)); timed(function() rq.fit.{method}(X, y)$coef, {repeats})"
    result = run_r("quantreg", script, X=X, y=y)
    return Timing(result[0], result[1:])


def r_sparse(X: sparse.csr_array, y: np.ndarray, repeats: int) -> Timing:
    """quantreg's ``rq.fit.sfn``, with enough workspace."""
    script = f"""
    X <- new("matrix.csr", ra = ra, ja = as.integer(ja), ia = as.integer(ia),
             dimension = as.integer(size))
    p <- size[2]
    room <- sfn.control(nsubmax = 60 * p + 1e5, nnzlmax = 200 * p, tmpmax = 40 * p + 1e5)
    timed(function() rq.fit.sfn(X, y, control = room)$coef, {repeats})"""
    result = run_r(
        "quantreg", script, ra=X.data, ja=X.indices + 1, ia=X.indptr + 1, size=X.shape, y=y
    )
    return Timing(result[0], result[1:])


def _clarabel(X: Any, y: np.ndarray) -> np.ndarray:
    import clarabel

    (n, p), identity = X.shape, sparse.eye_array(len(y))
    rows = sparse.csc_matrix(sparse.block_array([[X, -identity], [-X, -identity]]))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cost, cone = np.r_[np.zeros(p), np.ones(n)], [clarabel.NonnegativeConeT(2 * n)]
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix((n + p, n + p)), cost, rows, np.r_[y, -y], cone, settings
    )
    return np.array(solver.solve().x[:p])


def _highs(X: Any, y: np.ndarray) -> np.ndarray:
    from scipy.optimize import linprog

    dual = linprog(-y, A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=(-0.5, 0.5), method="highs-ipm")
    return -dual.eqlin.marginals


def _pyqreg(preprocess: bool, X: Any, y: np.ndarray) -> np.ndarray:
    from pyqreg import QuantReg

    model = QuantReg(y, X)
    return (
        model.fit_preproc_ipm(0.5, np.random.default_rng(0)) if preprocess else model.fit_ipm(0.5)
    )


def _pinball(method: str, X: Any, y: np.ndarray) -> np.ndarray:
    from pinball import get_solver

    return get_solver(method).solve(X, y, 0.5).coefficients


def _statsmodels(X: Any, y: np.ndarray) -> np.ndarray:
    from statsmodels.regression.quantile_regression import QuantReg

    return QuantReg(y, X).fit(0.5).params


def _scikit_learn(X: Any, y: np.ndarray) -> np.ndarray:
    from sklearn.linear_model import QuantileRegressor

    return QuantileRegressor(alpha=0, fit_intercept=False, solver="highs-ipm").fit(X, y).coef_


def _in_python(solve: Callable[..., np.ndarray], X: Any, y: np.ndarray, repeats: int) -> Timing:
    try:
        with warnings.catch_warnings(action="ignore"):
            return timed(partial(solve, X, y), repeats)
    except ImportError as error:
        raise Skipped(f"{error.name} is not installed") from None


PEERS: dict[str, Callable[[Any, np.ndarray, int], Timing]] = {
    "R sfn": r_sparse,
    "R fn": partial(r_dense, "fnb"),
    "R pfn": partial(r_dense, "pfn"),
    "Clarabel": partial(_in_python, _clarabel),
    "HiGHS": partial(_in_python, _highs),
    "pyqreg2": partial(_in_python, partial(_pyqreg, False)),
    "pyqreg2 preprocessing": partial(_in_python, partial(_pyqreg, True)),
    "pinball-qr fn": partial(_in_python, partial(_pinball, "fn")),
    "pinball-qr pfn": partial(_in_python, partial(_pinball, "pfn")),
    "statsmodels": partial(_in_python, _statsmodels),
    "scikit-learn": partial(_in_python, _scikit_learn),
}
