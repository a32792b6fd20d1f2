"""The kinds of term in a model. Each implements the interface `term.Term`."""

from triqr.terms.curve.term import Curve
from triqr.terms.linear import Linear
from triqr.terms.periodic import Periodic
from triqr.terms.product.term import Product
from triqr.terms.random_effect import RandomEffect
from triqr.terms.spline import Spline
from triqr.terms.surface.term import Surface
from triqr.terms.varying import Varying

__all__ = ["Curve", "Linear", "Periodic", "Product", "RandomEffect", "Spline", "Surface", "Varying"]
