"""Triangle meshes: generation, domains, point location and piecewise linear functions."""

from triqr.geometry.connectivity import components, plane_basis
from triqr.geometry.generation import data_mesh
from triqr.geometry.location import interpolation
from triqr.geometry.mesh import Mesh
from triqr.geometry.operators import gradient_jumps, gradients

__all__ = [
    "Mesh",
    "components",
    "data_mesh",
    "gradient_jumps",
    "gradients",
    "interpolation",
    "plane_basis",
]
