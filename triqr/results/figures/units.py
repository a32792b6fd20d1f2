"""What a figure shows on each axis: a covariate, a term's effect, or the response."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.caching import cached_property
from triqr._core.scales import Rescaling
from triqr.formula.undoing import undone
from triqr.plotting.rulers import Ruler
from triqr.results.state import CONSTANT, FittedModel
from triqr.terms.axis import Axis


@dataclass(frozen=True)
class Units:
    """The units and labels of a figure of `count` fits of one model, of which `fit` is any."""

    fit: FittedModel
    count: int
    original: bool
    """Whether to undo a logarithm or a root in the formula."""
    adds_constant: bool = False

    @cached_property
    def _response(self) -> tuple[str, Rescaling] | None:
        reader = self.fit.data.reader
        return undone(reader.response, reader.columns) if self.original else None

    @property
    def is_raised(self) -> bool:
        """Whether a term is drawn at the response's level, with the other terms at their means.

        Otherwise it is centred on zero. Centred curves of several taus would coincide, and a
        transform of the response could not be undone.
        """
        is_rescaled = self._response or not self.fit.model.scale.is_linear
        return bool(
            self.adds_constant or self.count > 1 or self.fit.data.has_one_term or is_rescaled
        )

    def offset(self, fit: FittedModel, name: str) -> float:
        """The constant that centres a term, or raises it to the response's level if `is_raised`."""
        return -fit.means[name] - (fit.means[CONSTANT] if self.is_raised else 0.0)

    def heights(self, values: Any) -> Floats:
        """A term's values after `offset`, as they are drawn."""
        values = self.fit.model.scale.inverse(values) if self.is_raised else np.asarray(values)
        return self._response[1].inverse(values) if self._response else values

    def ordinate(self, name: str) -> Ruler:
        """The ruler for a term's `heights`."""
        if not self.is_raised:
            return Ruler(f"effect of {name}")
        label, scale = self._response or (self.fit.data.reader.response, None)
        return Ruler(
            label + "\n(other terms at their means)" * (not self.fit.data.has_one_term), scale=scale
        )

    def additive(self, name: str) -> Ruler:
        """The ruler for a term that has no constant to raise."""
        scale = self.fit.model.scale
        return Ruler(
            name if scale.is_linear else f"{name}, in {scale.of(self.fit.data.reader.response)}"
        )

    def ruler(self, axis: Axis, view: Any = None, observed: Any = None) -> Ruler:
        """The ruler for a covariate, given the `view` of its term and its `observed` values."""
        if axis.levels is not None:
            return Ruler(axis.label, levels=list(map(str, axis.levels)))
        if cycle := view and view.cycle(observed):
            if axis.is_date:
                return Ruler(axis.label, start=cycle[0], days=cycle[1])
            if np.ptp(observed) > cycle[1]:
                return Ruler(f"{axis.label}, phase", start=cycle[0])
        inner = undone(axis.label, self.fit.data.reader.columns)
        # An arcsinh that auto(...) added was not the user's choice, so it is always undone.
        if inner and (self.original or (self.fit.data.asked and inner[1].function == "arcsinh")):
            return Ruler(inner[0], scale=inner[1])
        return Ruler(axis.label, axis.is_date)
