"""A model, together with what relates it to the user's table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from triqr._core.advice import either
from triqr._core.arrays import Flags, Floats, Indices
from triqr.formula.readers import Reader
from triqr.model.estimate import Estimate
from triqr.model.model import Input, Model
from triqr.model.prediction import Reading
from triqr.unseen.outlook import Outlook, Processes


class Totals(NamedTuple):
    """Summaries of all the rows, for a model that holds only a sample of them, or none."""

    rows: int
    missing: int
    size: float
    total_weight: float
    spread: float


@dataclass(frozen=True, eq=False)
class ModelData:
    """A model, the reader that made its inputs, and which of the user's rows it holds."""

    reader: Reader
    model: Model
    used: Flags
    """Which of the user's rows the model holds."""
    streamed: Totals | None = None
    """Set if the model holds only a sample of data larger than memory, or no rows at all."""
    asked: str | None = None
    """The formula as the user wrote it, if it had ``auto(...)`` in it."""
    labels: Any = None
    """The pandas index of the user's rows, if they had one. It is not saved."""
    seen: tuple[float, float] = (-np.inf, np.inf)
    """The range within which responses could be observed. Beyond it they are all censored."""

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the linear columns."""
        return self.model.linear.names

    @property
    def has_one_term(self) -> bool:
        """Whether the model is one function, or one per level, with or without an intercept."""
        terms = len(self.reader.axes) + len(self.reader.linear_terms) + np.ndim(self.model.offsets)
        return terms == 1 and (not self.reader.axes or bool(self.model.level_group))

    def columns(self, names: Any) -> Indices:
        """The positions of linear terms or columns, given one name or several."""
        positions, terms = np.arange(len(self.names)), self.reader.linear_terms
        chosen: list[int] = []
        for name in [names] if isinstance(names, str) else names:
            if name not in terms and name not in self.names:
                known = list(terms or self.names)
                raise ValueError(f"There is no linear term {name!r}. The terms are {known[:12]}.")
            chosen += list(positions[terms[name]]) if name in terms else [self.names.index(name)]
        return np.array(chosen, int)

    @property
    def counts(self) -> tuple[int, int]:
        """The number of rows used, and of those left out for missing values."""
        if self.streamed:
            return self.streamed.rows, self.streamed.missing
        return len(self.model.y), len(self.used) - len(self.model.y)

    @property
    def growth(self) -> float:
        """The total weight of all rows, divided by that of the rows that the model holds."""
        return self.streamed.total_weight / self.model.user_weights.sum() if self.streamed else 1.0

    @property
    def has_rows(self) -> bool:
        """Whether the model holds any rows. One saved without them has only their totals."""
        return bool(len(self.model.y))

    def outlook(self, estimates: Sequence[Estimate], known: Processes | None = None) -> Outlook:
        """How the terms of the `estimates` may behave where the training rows give no data."""
        covariates = {name: axes[0].label for name, axes in self.reader.axes.items()}
        return Outlook(self.model, estimates, covariates, (self.streamed or self.model).size, known)

    def require_sample(self, what: str) -> None:
        """Raise if the model was saved without its rows."""
        if not self.has_rows:
            flag = either(python="data=False", command_line="--no-data")
            raise ValueError(
                f"{what} needs the rows that were fitted, and this model was saved without them, "
                f"with {flag}. Use a file that has them."
            )

    def require_rows(self, what: str) -> None:
        """Raise if the rows are not in memory."""
        self.require_sample(what)
        if self.streamed:
            raise ValueError(
                f"{what} needs every row in memory, and this fit was made on a Dask collection. "
                + either(
                    python="Use predict on its partitions, or fit a sample.",
                    command_line="Fit a sample.",
                )
            )

    def reading(self, data: Any) -> Reading:
        """The inputs for `data`, or for the training rows if that is None."""
        if data is not None:
            return self.reader.read(data)
        self.require_rows("Leaving out data")
        return self.own_reading()

    def by_term(self, inputs: list[Input], linear: Floats, parts: Any) -> dict[str, Floats]:
        """A column per term, from the `linear` coefficients and each block's values."""
        terms = self.reader.linear_terms.items()
        effects = {name: inputs[0].values[:, at] @ linear[at] for name, at in terms}
        for item, part in zip(inputs[1:], parts[1:], strict=True):
            effects[item.group] = effects.get(item.group, 0.0) + part
        return effects

    def own_reading(self) -> Reading:
        """The inputs of the rows that the model holds."""
        inputs = [Input(b.label, b.group, b.values, b.rows) for b in self.model.blocks]
        return Reading(inputs, np.ones(len(self.model.y), bool), self.model.offsets)
