"""What a model file holds, and the keys under which it holds the plain parts."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from triqr._core.choices import Noncrossing
from triqr.formula.readers import ModelData
from triqr.nonlinear.powell import Censoring
from triqr.selection.options import Selection

Node: TypeAlias = dict[str, Any]
SETTINGS = ("method", "tol", "max_iter", "correctors")
ESTIMATE = (
    *("tau", "lams", "coefs", "variations", "fitted", "fidelity", "objective"),
    *("interpolated", "redundant", "undetermined", "overlap", "edf", "estimator"),
)
SOLUTION = ("dual", "gap", "iterations", "status", "method", "multipliers", "basis")
TRIAL = ("lams", "edf", "fidelity", "objective", "score", "converged")


class Record(NamedTuple):
    """Fits of one model."""

    data: ModelData
    selections: Sequence[Selection]
    several: bool = False
    """Whether they were asked for as a list of taus."""
    noncrossing: Noncrossing = None
    censoring: Censoring | None = None
