"""What the rest of the package may ask of a model's reader of tables."""

from typing import Any

from triqr._core.arrays import Flags, Floats
from triqr.geo.systems import System
from triqr.model.grouping import Link
from triqr.model.model import Input, Pins
from triqr.model.prediction import Reading
from triqr.model.ranges import Ranges
from triqr.terms.axis import Axis


class Reader:
    """Turns a table into a model's inputs. Used as it is, it serves a model without a formula."""

    def __init__(self, formula: str, response: str = "y") -> None:
        self.formula, self.response = formula, response
        self.needed: list[str] = []
        """The columns that predictions need."""
        self.required: list[str] = []
        """The columns that the response reads."""
        self.table: Any = {}
        """The training rows, with any gaps filled."""
        self.labels: dict[str, str] = {}
        """The user's name for each column, where that is not the formula's."""
        self.optional: set[str] = set()
        """The needed columns that only random effects read. If new data lack one, its levels count
        as new."""
        self.columns: list[str] = []
        """The covariates' columns and the response's."""
        self.axes: dict[str, tuple[Axis, ...]] = {}
        """The axes of each smooth term, by its name."""
        self.through: Any = None
        """The rows of ``through=``, once `learn_pins` has read them."""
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
        raise self._has_no_formula()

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
        raise self._has_no_formula()

    def observe(self, table: Any) -> tuple[Floats, list[Input]]:
        """The response and inputs of complete rows, which must be finite."""
        raise self._has_no_formula()

    def read_observed(self, data: Any) -> tuple[Floats, Any]:
        """The response of new data, NaN where it is missing, and a table of its covariates."""
        raise self._has_no_formula()

    def needed_of(self, data: Any) -> Any:
        """A table of the columns of new data that predictions need, for `read_needed`."""
        raise self._has_no_formula()

    def read_needed(self, table: Any) -> Reading:
        """The inputs for a table that `needed_of` gave."""
        raise self._has_no_formula()

    def needed_name(self, name: str) -> str:
        """The name of one of the user's columns in a table that `needed_of` gave."""
        return f"{name}_" if f"{name}_" in self.needed and name not in self.needed else name

    def covariates(self) -> Any:
        """A table of the columns that predictions need, as they were fitted."""
        raise self._has_no_formula()

    def _has_no_formula(self) -> TypeError:
        return TypeError(f"{self.formula} has no formula to read a table with.")

    def plane_columns(self, labels: list[str]) -> list[str]:
        """The names in `needed` of a surface's two coordinates, given the labels of its axes."""
        return labels

    def dates(self) -> Link | None:
        """The first covariate that holds dates, as the time of the training rows."""
        return None

    def ranges(self, data: Any = None) -> Ranges | None:
        """The range of each response in `data` or the training rows. None if none is censored."""
        return None

    def offsets(self, table: Any = None) -> Floats | float:
        """The sum of the formula's offsets on complete rows, by default those of the training."""
        return 0.0

    def columns_of(self, term: str) -> set[str]:
        """The names that a term reads, with any ``by=``."""
        return set()

    def has_gap(self, term: str) -> Flags | bool:
        """The training rows in which a term reads a gap."""
        return False

    def gap_counts(self) -> dict[str, int]:
        """The number of training gaps under the name of each `GapEffect`."""
        return {}

    def source(self, term: str) -> Any:
        """The training column that a linear term is a function of, or None."""
        return None
