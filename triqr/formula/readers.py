"""How a fit reads data: the types shared by formulas and by plain coordinates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from triqr._core.advice import either
from triqr._core.arrays import Flags, Floats, Indices
from triqr._core.checks import as_floats, check_finite
from triqr._core.warning import warn
from triqr.geo.systems import System
from triqr.model.estimate import Estimate
from triqr.model.grouping import Link
from triqr.model.model import LASSO, Input, Model, Pins
from triqr.model.prediction import Reading
from triqr.model.ranges import Ranges
from triqr.terms.axis import Axis
from triqr.unseen.outlook import Outlook, Processes

SURFACE = "qss(x, y)"


class Reader:
    """Turns a user's table into the inputs of a model. This one is for a model that reads none."""

    def __init__(self, formula: str, response: str = "y") -> None:
        self.formula, self.response = formula, response
        self.needed: list[str] = []
        """The columns that predictions need."""
        self.optional: set[str] = set()
        """Those of them that a table may lack: it then has new levels of random effects."""
        self.columns: list[str] = []
        """The covariates' columns and the response's."""
        self.axes: dict[str, tuple[Axis, ...]] = {}
        """The axes of each smooth term, by its name."""
        self.through: Any = None
        """The table of `learn_pins`."""
        self.points: list[str] = []
        """The columns of points. `needed` names their coordinates instead."""
        self.system: System | None = None
        """The reference system of those coordinates."""

    @property
    def linear_terms(self) -> dict[str, slice]:
        """The columns of each linear term but the intercept."""
        return {}

    @property
    def learns_from_rows(self) -> bool:
        """Whether a transform such as ``scale`` or ``mean`` depends on the training rows."""
        return False

    def read(self, data: Any) -> Reading:
        """The inputs for new data."""
        raise TypeError(f"{self.formula} has no formula to read a table with.")

    def absent_from(self, data: Any) -> set[str]:
        """The `optional` columns that a table lacks. It warns if one seems to have been renamed."""
        return set()

    def learn_pins(self, through: Any) -> Pins | None:
        """The points that a fit must pass through, from a table that holds the response too."""
        if through is None:
            return None
        from triqr.formula import columns

        try:
            self.through, complete = columns.complete_rows(self.take(through))
            if not complete.all():
                raise ValueError(f"Row {complete.argmin()} has a missing value. Fill it in.")
            return Pins(*self.observe(self.through)) if len(complete) else None
        except (TypeError, ValueError) as error:
            raise ValueError(f"In through=: {error}") from None

    def take(self, data: Any) -> Any:
        """A copy of the `columns` of a table."""
        from triqr.formula import places

        return places.take(data, self.columns, self.points, self.system)

    def observe(self, table: Any) -> tuple[Floats, list[Input]]:
        """The response and inputs of complete rows, which must be finite."""
        raise TypeError(f"{self.formula} has no formula to read a table with.")

    def read_observed(self, data: Any) -> tuple[Floats, Any]:
        """The response of new data, NaN where it is missing, and a table of its covariates."""
        raise TypeError(f"{self.formula} has no formula to read a table with.")

    def needed_of(self, data: Any) -> Any:
        """A table of the columns of new data that predictions need, for `read_needed`."""
        raise TypeError(f"{self.formula} has no formula to read a table with.")

    def read_needed(self, table: Any) -> Reading:
        """The inputs for such a table."""
        from triqr.formula.places import Projected

        return self.read(Projected(table.items()))

    def needed_name(self, name: str) -> str:
        """What such a table calls one of the user's columns."""
        return f"{name}_" if f"{name}_" in self.needed and name not in self.needed else name

    def covariates(self, inputs: list[Input]) -> Any:
        """A table of the columns that predictions need, as they were fitted."""
        raise TypeError(f"{self.formula} has no formula to read a table with.")

    def dates(self) -> Link | None:
        """The first covariate that holds dates, as the time of the training rows."""
        return None

    def completed(self, table: Any) -> tuple[Any, Mapping[str, Flags], Any]:
        """Rows that the model can use, in plain types and with their gaps filled; and the gaps."""
        from triqr.formula.columns import complete_rows

        return complete_rows(table)[0], {}, {}

    def ranges(self, data: Any = None) -> Ranges | None:
        """Those of a table's responses, by default the training's. None if none is censored."""
        return None

    def offsets(self, table: Any = None) -> Floats | float:
        """The sum of the formula's offsets on complete rows, by default those of the training."""
        return 0.0

    def has_gap(self, term: str) -> Flags | bool:
        """The training rows in which a term reads a gap."""
        return False

    def gap_counts(self) -> dict[str, int]:
        """The number of training gaps under the name of each `GapEffect`."""
        return {}

    def source(self, term: str) -> Any:
        """The training column that a linear term is a function of, or None."""
        return None


class Totals(NamedTuple):
    """What a model would say of itself if it held all the rows of a Dask collection."""

    rows: int
    missing: int
    size: float
    total_weight: float
    spread: float


@dataclass(frozen=True, eq=False)
class ModelData:
    """A model with the way back to the user's table."""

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
    """No response was seen beyond these, though censored ones lie there."""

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
        found: list[int] = []
        for name in [names] if isinstance(names, str) else names:
            if name not in terms and name not in self.names:
                known = list(terms or self.names)
                raise ValueError(f"There is no linear term {name!r}. The terms are {known[:12]}.")
            found += list(positions[terms[name]]) if name in terms else [self.names.index(name)]
        return np.array(found, int)

    @property
    def counts(self) -> tuple[int, int]:
        """The number of rows used, and of those left out for missing values."""
        if self.streamed:
            return self.streamed.rows, self.streamed.missing
        return len(self.model.y), len(self.used) - len(self.model.y)

    @property
    def growth(self) -> float:
        """How many times the weight of the rows held is that of all rows."""
        return self.streamed.total_weight / self.model.user_weights.sum() if self.streamed else 1.0

    @property
    def has_rows(self) -> bool:
        """Whether the model holds any. One that was saved without them has only their totals."""
        return bool(len(self.model.y))

    def outlook(self, estimates: Sequence[Estimate], known: Processes | None = None) -> Outlook:
        """What these rows cannot see of the terms of some estimates."""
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


class PointReader(Reader):
    """The reader of `triqr.triogram`: columns x and y, a tuple (xs, ys), or shape (m, 2)."""

    def __init__(self, labels: tuple[str, ...] = ("x", "y", "z")) -> None:
        super().__init__(f"{labels[2]} ~ qss({labels[0]}, {labels[1]})", labels[2])
        self.labels, self.needed = labels, ["x", "y"]
        self.columns = ["x", "y", "z"]
        self.axes = {SURFACE: tuple(map(Axis, labels[:2]))}

    def observe(self, table: Any) -> tuple[Floats, list[Input]]:
        x, y, z = (np.asarray(table[name], np.float64) for name in "xyz")
        check_finite("x, y and z", np.array([x, y, z]).T)
        return z, self.inputs(np.column_stack([x, y]))

    def take(self, data: Any) -> Any:
        from triqr.formula.columns import column_names, take

        if isinstance(data, list | tuple | np.ndarray) and np.shape(data)[1:] == (3,):
            data = dict(zip("xyz", np.transpose(data), strict=True))
        named = len(set(self.labels)) == 3 and set(self.labels) <= set(column_names(data))
        return take(data, self.labels if named else self.columns).set_axis(self.columns, axis=1)

    def read_observed(self, data: Any) -> tuple[Floats, Any]:
        table = self.take(data)
        return as_floats("z", table.iloc[:, 2]), table.iloc[:, :2]

    def covariates(self, inputs: list[Input]) -> Any:
        import pandas as pd

        return pd.DataFrame(inputs[1].values, columns=self.needed)

    def needed_of(self, data: Any) -> Any:
        reading = self.read(data)
        rows = self.covariates(reading.inputs).set_axis(np.flatnonzero(reading.complete))
        return rows.reindex(range(len(reading.complete)))

    def read_needed(self, table: Any) -> Reading:
        return self.read(table.to_numpy())

    def needed_name(self, name: str) -> str:
        return self.needed[self.labels.index(name)] if name in self.labels[:2] else name

    def read(self, data: Any) -> Reading:
        if isinstance(data, Mapping) or hasattr(data, "columns"):
            from triqr.formula.columns import column_names, take

            named = set(self.labels[:2]) <= set(column_names(data))
            data = take(
                data, self.labels[:2] if named and len(set(self.labels[:2])) == 2 else self.needed
            )
        elif isinstance(data, tuple) and len(data) == 2:
            data = self._from_pair(*(as_floats("The points", part) for part in data))
        points = np.atleast_2d(as_floats("The points", data))
        if points.ndim != 2 or points.shape[1] != 2:
            raise ValueError(
                f"The points must have shape (m, 2), or be columns x and y; got {points.shape}."
            )
        complete = np.isfinite(points[:, 0]) & np.isfinite(points[:, 1])
        return Reading(self.inputs(points[complete]), complete)

    @staticmethod
    def _from_pair(first: Floats, second: Floats) -> Floats:
        """The points of a tuple of coordinates. Two pairs of numbers are two points."""
        if first.shape == second.shape == (2,):
            if not np.array_equal(first[1], second[0], equal_nan=True):
                warn(
                    "A tuple of two pairs is read as two points (x, y), not as (xs, ys). To say "
                    "which you mean, pass a list of points, or {'x': xs, 'y': ys}."
                )
            return np.array([first, second])
        try:
            return np.stack(np.broadcast_arrays(first, second), axis=-1).reshape(-1, 2)
        except ValueError:
            raise ValueError(
                f"In (xs, ys), give one y for each x; got shapes {first.shape} and {second.shape}."
            ) from None

    def inputs(self, points: Floats) -> list[Input]:
        """The intercept's and the surface's values."""
        return [Input("linear", LASSO, np.ones((len(points), 1))), Input(SURFACE, SURFACE, points)]
