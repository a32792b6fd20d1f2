"""The pieces of a model. Each gives its basis at any points, its penalty and its constraints."""

from .curve import Curve
from .linear import Linear
from .shape import Shape
from .surface import Surface
from .term import Term

__all__ = ["Curve", "Linear", "Shape", "Surface", "Term"]
