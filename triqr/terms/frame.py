"""The plane in which a surface is equally smooth in all directions."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import Floats

_MOST_RATIO = 1000.0
"""The greatest anisotropy ratio. Beyond it, the map is a line to within its mesh's rounding."""


class Anisotropy(NamedTuple):
    """A surface's features are `ratio` times as long in the direction `angle` as across it."""

    angle: float = 0.0
    """In degrees, counterclockwise from the x axis."""
    ratio: float = 1.0

    @classmethod
    def parse(cls, option: Any) -> "Anisotropy":
        """Read the user's option. None, False and "auto" all give no anisotropy at this point."""
        if option is None or option is False or (isinstance(option, str) and option == "auto"):
            return cls()
        is_pair = isinstance(option, tuple | list | np.ndarray) and len(option) == 2
        if is_pair and all(isinstance(value, Real) for value in option):
            angle, ratio = map(float, option)
            if np.isfinite(angle) and 1 / _MOST_RATIO <= ratio <= _MOST_RATIO:
                return cls(angle % 180, ratio) if ratio >= 1 else cls((angle + 90) % 180, 1 / ratio)
        raise ValueError(
            "anisotropy must be 'auto', False, or (angle in degrees, ratio) with a positive ratio "
            f"of at most {_MOST_RATIO:g}; got {option!r}."
        )

    def stretch(self, points: Floats, power: float = 1.0) -> Floats:
        """Shorten the long axis and lengthen the other, keeping areas. The power -1 undoes it."""
        if self.ratio == 1:
            return points
        along = np.array([np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))])
        factor = self.ratio ** (power / 2)
        return points @ (factor * np.eye(2) + (1 / factor - factor) * np.outer(along, along))


class Frame(NamedTuple):
    """The map from the user's coordinates to a mesh's: a division by `scale`, then a stretch."""

    scale: Floats
    anisotropy: Anisotropy = Anisotropy()

    @property
    def is_plain(self) -> bool:
        """Whether it changes nothing."""
        return self.anisotropy.ratio == 1 and bool(np.all(self.scale == 1))

    def forward(self, points: Floats) -> Floats:
        """The user's points, shape (m, 2), in the mesh's plane."""
        return self.anisotropy.stretch(points / self.scale)

    def backward(self, points: Floats) -> Floats:
        """The inverse of `forward`."""
        return self.anisotropy.stretch(points, -1.0) * self.scale

    def region(self, domain: Any) -> Any:
        """The user's domain, or None, in the mesh's plane."""
        if domain is None or self.is_plain:
            return domain
        import shapely

        return shapely.transform(domain, self.forward)
