"""Triangle meshes: generation, domains, point location and piecewise linear functions."""

from triqr.geometry.connectivity import components, plane_basis
from triqr.geometry.domain import as_domain, covers
from triqr.geometry.generation import data_mesh, graded_mesh
from triqr.geometry.location import interpolation
from triqr.geometry.mesh import Mesh
from triqr.geometry.operators import gradient_jumps, gradients
from triqr.geometry.regions import level_set, outline

__all__ = [
    "Mesh",
    "as_domain",
    "components",
    "covers",
    "data_mesh",
    "graded_mesh",
    "gradient_jumps",
    "gradients",
    "interpolation",
    "level_set",
    "outline",
    "plane_basis",
]
