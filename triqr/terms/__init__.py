"""The pieces of a model. A kind of term answers for itself; `term.Term` says how."""

from triqr.terms.curve.term import Curve
from triqr.terms.linear import Linear
from triqr.terms.surface.term import Surface

__all__ = ["Curve", "Linear", "Surface"]
