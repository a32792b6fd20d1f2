"""Increasing changes of scale, which carry quantiles over exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from triqr._core.arrays import Floats


class _Function(NamedTuple):
    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    """The derivative of the inverse."""


def _logarithm(base: float) -> _Function:
    rate = np.log(base)
    return _Function(
        lambda y: np.log(np.maximum(y, 0)) / rate,
        lambda z: np.exp(rate * z),
        lambda z: rate * np.exp(rate * z),
    )


FUNCTIONS = {
    "identity": _Function(np.positive, np.positive, np.ones_like),
    "log": _logarithm(np.e),
    "log2": _logarithm(2),
    "log10": _logarithm(10),
    "sqrt": _Function(
        lambda y: np.where(y < 0, -np.inf, np.sqrt(np.abs(y))),
        lambda z: np.maximum(z, 0) ** 2,
        lambda z: 2 * np.abs(z),
    ),
    "logit": _Function(lambda y: logit(np.clip(y, 0, 1)), expit, lambda z: expit(z) * expit(-z)),
    "arcsinh": _Function(np.arcsinh, np.sinh, np.cosh),
}
"""The changes of scale by name. Outside its domain, each forward function gives an infinity."""


@dataclass(frozen=True)
class Rescaling:
    """The scale ``function((y - origin) / unit)``. Its inverse is clipped to `low` and `high`."""

    function: str = "identity"
    origin: float = 0.0
    unit: float = 1.0
    low: float = -np.inf
    high: float = np.inf
    masses: tuple[float, ...] = ()
    """Values that many responses equal, such as zero for rainfall."""
    reach: float = 0.0
    """A fitted value this near to one of the `masses`, on the fitted scale, maps back to that
    mass."""
    is_jittered: bool = False
    """Whether each integer response is moved, before the fit, within the range that rounds to
    it."""
    hurdle: float | None = None
    """The least response, if it is a point mass whose chance has a separate model.

    The rows with that response get no weight in the quantile fits.
    """

    @property
    def is_linear(self) -> bool:
        """Whether the scale is the user's own, so that only the limits apply."""
        return self.function == "identity"

    def forward(self, y: Any) -> Floats:
        """Map responses from the user's scale to the fitted one."""
        with np.errstate(divide="ignore"):
            return FUNCTIONS[self.function].forward((np.asarray(y) - self.origin) / self.unit)

    def inverse(self, z: Any) -> Floats:
        """Map fitted values back to the user's scale, within the limits."""
        with np.errstate(over="ignore"):
            y = self.origin + self.unit * FUNCTIONS[self.function].inverse(np.asarray(z))
        for mass in self.masses:
            y = np.where(np.abs(np.asarray(z) - self.forward(mass)) <= self.reach, mass, y)
        return np.clip(y, self.low, self.high)

    def slope(self, z: Any) -> Floats:
        """The derivative of `inverse`, ignoring the limits and the masses."""
        with np.errstate(over="ignore"):
            return self.unit * FUNCTIONS[self.function].slope(np.asarray(z))

    def preimage(self, low: float, high: float) -> tuple[float, float]:
        """The range of fitted values that `inverse` maps to between `low` and `high`."""
        least, most = self.inverse([-np.inf, np.inf])
        if low > most or high < least:
            return (np.finfo(float).max,) * 2
        first, last = self.forward([low, high])
        return -np.inf if low <= least else first, np.inf if high >= most else last

    def of(self, name: str) -> str:
        """The formula of this scale for the variable `name`, such as ``log(y + 1)``."""
        if self.origin:
            name = f"{name} {'-' if self.origin > 0 else '+'} {abs(self.origin):g}"
        if self.unit != 1:
            name = f"({name}) / {self.unit:g}" if self.origin else f"{name} / {self.unit:g}"
        return name if self.is_linear else f"{self.function}({name})"
