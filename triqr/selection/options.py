"""What a user asks of the lambdas, and what comes back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from triqr._core.checks import as_floats, check_choice, check_count
from triqr._core.choices import DEFAULT_CRITERION, Criterion, Estimator
from triqr.engine.settings import EngineSettings
from triqr.model.estimate import Estimate
from triqr.model.freedom import freedom
from triqr.model.model import Model

Request: TypeAlias = Mapping[str, float | Sequence[float] | None]
"""Per lambda: its value, a grid to try, or None to search."""


def as_lambda(name: str, value: Any) -> float | list[float] | None:
    """A lambda, a sorted grid of them, or None to search."""
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    lams = as_floats(name, value)
    if lams.ndim > 1 or not lams.size or not np.all((lams >= 0) & (lams < 1e50)):
        raise ValueError(
            f"{name} must be a finite number of at least 0, a list of them to try, or 'auto' to "
            f"have it chosen; got {value!r}."
        )
    return np.unique(lams).tolist() if lams.ndim else float(lams)


@dataclass(frozen=True)
class SelectionOptions:
    """Which estimator is fitted, and how its lambdas are compared."""

    criterion: Criterion = DEFAULT_CRITERION
    folds: int = 5
    seed: int = 0
    n_jobs: int | None = None
    estimator: Estimator = "exact"
    engine: EngineSettings = field(default_factory=EngineSettings)

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, Criterion)
        check_choice("estimator", self.estimator, Estimator)
        check_count("folds", self.folds, 2)
        check_count("seed", self.seed, 0)


class Trial(NamedTuple):
    """One choice of lambdas that was tried."""

    lams: Mapping[str, float]
    edf: float
    fidelity: float
    objective: float
    score: float
    converged: bool
    estimate: Estimate | None
    """The fit itself, which is kept only for the points of a grid."""


class Selection(NamedTuple):
    """The chosen fit, and how it was chosen."""

    estimate: Estimate
    criterion: Criterion = DEFAULT_CRITERION
    trials: Sequence[Trial] = ()
    caution: str | None = None
    """What to tell the user if the choice lies at an end that matters."""
    searched: tuple[str, ...] = ()
    """The lambdas that were chosen without any trials."""


def as_trial(model: Model, found: Estimate, score: float) -> Trial:
    """The record of a fit that was tried, with its score."""
    edf, converged = freedom(model, found).total, found.solution.converged
    return Trial(found.lams, edf, found.fidelity, found.objective, score, converged, found)


def at_end_of_grid(name: str, lam: float) -> str:
    """What to tell a user whose grid is too narrow."""
    return (
        f"The best lam for {name}, {lam:.4g}, is at the end of the grid. "
        "Widen the grid, or omit lam to have it searched."
    )
