"""Triograms: continuous functions that are linear on each triangle of a mesh."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from .. import geometry
from ..locks import cached_property
from .shape import Shape
from .term import Flags, Floats, no_rows


@dataclass(frozen=True, eq=False)
class Surface:
    """A surface given by its vertex values.

    `mesh` lies in the user's coordinates divided by `scale`, and `domain` in the user's own.
    """

    mesh: geometry.Mesh
    scale: Floats = field(default_factory=lambda: np.ones(2))
    domain: Any = None
    shape: Shape = field(default_factory=Shape)

    @property
    def width(self) -> int:
        return len(self.mesh.vertices)

    @property
    def nodes(self) -> Floats:
        """The points at which the surface equals its coefficients."""
        return self.mesh.vertices * self.scale

    @property
    def lever(self) -> float:
        """A crease across a strip costs its width, and moves the surface by its length."""
        return float(np.sum(np.ptp(self.mesh.vertices, axis=0) ** 2) / self.mesh.areas.sum())

    def evaluate(self, values: Floats) -> tuple[sparse.csr_array, Flags]:
        basis, inside = geometry.interpolation(self.mesh, values / self.scale)
        return basis, inside if self.domain is None else geometry.covers(self.domain, values)

    @cached_property
    def penalty(self) -> sparse.csr_array:
        return geometry.gradient_jumps(self.mesh)

    @cached_property
    def constraints(self) -> sparse.csr_array:
        sign = self.shape.curvature
        return sign * self.penalty if sign else no_rows(self.width)

    @cached_property
    def null_space(self) -> sparse.csr_array:
        planes = geometry.plane_basis(self.mesh)
        if planes.shape[1] == 3:
            return planes
        return sparse.hstack([sparse.csr_array(np.ones((self.width, 1))), planes[:, 1:]], "csr")

    def bends(self, flat: Flags, binding: Flags) -> Flags:
        """Which interior edges are creases, given the penalty and constraint rows that are zero."""
        return ~(flat | binding) if self.shape.curvature else ~flat
