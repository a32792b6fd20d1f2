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
"""Stands in a recipe for an option that was an array with a value per row."""
SETTINGS = ("method", "tol", "max_iter", "correctors")
"""The fields of `Settings` that are saved under their own names."""
ESTIMATE = (
    *("tau", "lams", "coefs", "variations", "fitted", "fidelity", "objective"),
    *("interpolated", "redundant", "undetermined", "overlap", "edf", "estimator", "widens"),
)
"""The fields of `Estimate` that are saved under their own names."""
SOLUTION = ("dual", "gap", "iterations", "status", "method", "multipliers", "basis")
"""The fields of `Solution` that are saved under their own names."""
LOSS = ("bandwidth", "size", "least_scale", "learning_rate", "density")
"""The fields of `SmoothedLoss` that are saved under their own names."""
TRIAL = ("lams", "edf", "fidelity", "objective", "score", "converged")
"""The fields of `Trial` that are saved under their own names."""


class SavedFit(NamedTuple):
    """The fit at one tau, and its fits to the populations of its random terms' levels."""

    selection: Selection
    populations: Mapping[Pooled, Selection]
    means: dict[str, float] | None = None
    """Each term's mean over the rows, if those are not kept."""


class Memory(NamedTuple):
    """What `Distribution.update` reuses from the last fit that chose its own smoothness."""

    rows: int
    """The number of rows in that fit."""
    priors: Mapping[str, BlockPrior]
    odds_priors: Mapping[str, BlockPrior]


class Record(NamedTuple):
    """Fits of one model."""

    data: ModelData
    fitter: Fitter
    """The fitter, which holds the engine's result for the model and for each population."""
    fits: Sequence[SavedFit]
    processes: Processes | None
    """The processes that continue the terms beyond the data. Files before format 4 lack them."""
    several: bool = False
    """Whether tau was given as a list, so that loading gives `Fits`."""
    noncrossing: Noncrossing = None
    censoring: Censoring | None = None
    keeps_rows: bool = True
    shared: Shared | None = None
    """What the laws of new rows need, if it cannot be had from the rows."""
    recipe: Node | None = None
    """How a distribution was fitted; None for other fits. Its "options" are None if a file cannot
    hold them."""
    memory: Memory | None = None
