"""What a model file holds, and the keys under which it holds the plain parts."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from triqr._core.choices import Noncrossing
from triqr.engine.empirical_bayes import BlockPrior
from triqr.estimators.fitter import Fitter
from triqr.formula.model_data import ModelData
from triqr.model.pooling import Pooled
from triqr.nonlinear.powell import Censoring
from triqr.predictive.shared import Shared
from triqr.selection.options import Selection
from triqr.unseen.outlook import Processes

Node: TypeAlias = dict[str, Any]
PER_ROW: Node = {"per": "row"}
"""Stands for an option that was an array of the rows."""
SETTINGS = ("method", "tol", "max_iter", "correctors")
ESTIMATE = (
    *("tau", "lams", "coefs", "variations", "fitted", "fidelity", "objective"),
    *("interpolated", "redundant", "undetermined", "overlap", "edf", "estimator", "widens"),
)
SOLUTION = ("dual", "gap", "iterations", "status", "method", "multipliers", "basis")
LOSS = ("bandwidth", "size", "least_scale", "learning_rate", "density")
TRIAL = ("lams", "edf", "fidelity", "objective", "score", "converged")


class SavedFit(NamedTuple):
    """The fit at one tau, and its fits to the populations of its random terms' levels."""

    selection: Selection
    populations: Mapping[Pooled, Selection]
    means: dict[str, float] | None = None
    """Each term's mean over the rows, if those are not kept."""


class Memory(NamedTuple):
    """What a correction takes from the last fit that chose its smoothness."""

    rows: int
    priors: Mapping[str, BlockPrior]
    odds_priors: Mapping[str, BlockPrior]


class Record(NamedTuple):
    """Fits of one model."""

    data: ModelData
    fitter: Fitter
    """It holds the engine's result, and those for the populations."""
    fits: Sequence[SavedFit]
    processes: Processes | None
    """What the rows cannot see of the terms. Files before format 4 lack it."""
    several: bool = False
    """Whether they were asked for as a list of taus."""
    noncrossing: Noncrossing = None
    censoring: Censoring | None = None
    keeps_rows: bool = True
    shared: Shared | None = None
    """What the laws of new rows need, if it cannot be had from the rows."""
    recipe: Node | None = None
    """Set for a distribution. Its options are None if a file cannot hold them."""
    memory: Memory | None = None
