"""Run the same fits with today's code and with a released commit's, each in a new process."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

Job = tuple[str, Any, Any, dict[str, Any]]
"""A formula, the rows to fit, the rows to predict, and the options of `triqr.rqss`."""
_ROOT = Path(__file__).parents[1]
_WARM_UP_ROWS = 400


def checkout(commit: str, folder: Path) -> Path | None:
    """A folder with that commit's package, or None where git does not have it."""
    if not (target := folder.resolve() / commit).exists():
        done = subprocess.run(["git", "archive", commit, "triqr"], cwd=_ROOT, capture_output=True)
        if done.returncode:
            return None
        with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
            archive.extractall(target, filter="data")
    return target


def run_jobs(jobs: Sequence[Job], package: Path = _ROOT) -> list[dict[str, Any]]:
    """Per job, on one thread: its seconds, its held-out loss per tau, and what was counted."""
    environment = os.environ | {"PYTHONPATH": str(package), "OPENBLAS_NUM_THREADS": "1"}
    command, given = [sys.executable, "-P", __file__], pickle.dumps(list(jobs))
    done = subprocess.run(command, input=given, env=environment, stdout=subprocess.PIPE, check=True)
    return pickle.loads(done.stdout)


def _count_calls(counts: Counter[str]) -> None:
    """Count the engine's assemblies of X'WX and its factors. Releases before it had neither."""
    import triqr

    if not (Path(triqr.__file__).parent / "engine").exists():
        return
    from triqr.linalg.hessian import DenseHessian, SparseHessian

    def counted(method: Callable[..., Any], name: str) -> Callable[..., Any]:
        return lambda *arguments: (counts.update([name]), method(*arguments))[1]

    for kind in (DenseHessian, SparseHessian):
        kind.gram = counted(kind.gram, "assemblies")
        kind.factorize = counted(kind.factorize, "factors")


def _work(jobs: Sequence[Job]) -> list[dict[str, Any]]:
    import triqr

    outcomes, counts = [], Counter[str]()
    _count_calls(counts)
    for formula, train, _, options in {job[0]: job for job in jobs}.values():
        triqr.rqss(formula, train[:_WARM_UP_ROWS], n_jobs=1, **options)
    for formula, train, test, options in jobs:
        counts.clear()
        began = time.perf_counter()
        fit = triqr.rqss(formula, train, n_jobs=1, **options)
        outcome = {"seconds": time.perf_counter() - began, **counts}
        predicted = np.reshape(fit.predict(test, outside="extend"), (len(test), -1))
        residuals = test[["y"]].to_numpy() - predicted
        losses = residuals * (np.asarray(options["tau"]) - (residuals < 0))
        outcomes.append(outcome | {"losses": losses.mean(axis=0)})
    return outcomes


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        pickle.dump(_work(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
