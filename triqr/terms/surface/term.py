"""The basis, penalty and constraints of a surface."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from triqr import geometry
from triqr._core.arrays import Flags, Floats, Indices, Matrix
from triqr._core.caching import cached_property, kept
from triqr.geometry.operators import edge_differences
from triqr.linalg import rank
from triqr.linalg.design import Design
from triqr.terms.adaptive_mesh import AdaptiveMesh
from triqr.terms.frame import Anisotropy, Frame
from triqr.terms.shape import Shape
from triqr.terms.surface.placing import place_mesh
from triqr.terms.surface.prior import wide_prior
from triqr.terms.surface.view import FittedSurface
from triqr.terms.term import Prior, Restrictions, Sample, Space, State, Term
from triqr.terms.view import FittedParts


@dataclass(frozen=True, eq=False)
class Surface(Term):
    """A surface given by its vertex values.

    `mesh` lies in the plane of `frame`, and `domain` in the user's coordinates.
    """

    mesh: geometry.Mesh
    frame: Frame
    domain: Any
    shape: Shape
    meshing: str = "given"
    """How `mesh` was made: "data", "auto" or "given"; or, if it may be refined, "adaptive" at first
    and then "refined"."""

    kind, function, arguments = "surface", "qss", 2
    has_redundant_penalty = True
    threshold = 3.0  # The best in `benchmarks.accuracy`. A mesh gives noise more places to bend.

    @classmethod
    def place(
        cls,
        sample: Sample,
        *,
        shape: Any = None,
        mesh: Any = "auto",
        domain: Any = None,
        rescale: bool | None = None,
        extra_vertices: Any = None,
        anisotropy: Any = None,
    ) -> tuple[Term, Matrix]:
        if (shape := Shape.parse(shape)).slope:
            raise ValueError(f"{sample.label} can be 'convex' or 'concave', but not monotone.")
        built, frame, domain, basis = place_mesh(
            sample, mesh, domain, rescale, extra_vertices, anisotropy
        )
        # A mesh with a vertex at each pin stays as it is.
        keeps = not isinstance(mesh, str) or (sample.pins and mesh != "data")
        return cls(built, frame, domain, shape, "given" if keeps else mesh), basis

    @classmethod
    def place_margin(cls, sample: Sample, count: int, **options: Any) -> Term:
        if isinstance(mesh := options.get("mesh", "auto"), str) and mesh in ("auto", "adaptive"):
            options["mesh"] = count
        return cls.place(sample, **options)[0]

    def margin_rows(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The gradient's jumps; and the differences along edges, and between separate islands.

        With k vertices there are about 3 k edges, along which a rise of 1 across the surface sums
        to about 2 sqrt(k). The differences along edges are divided by that.
        """
        firsts = np.unique(geometry.components(self.mesh), return_index=True)[1]
        islands = sparse.eye_array(self.width, format="csr")[firsts]
        rises = edge_differences(self.mesh) / (2 * np.sqrt(self.width))
        return self.penalty, sparse.vstack([rises, islands[1:] - islands[:-1]], format="csr")

    def state(self) -> State:
        domain = None if self.domain is None else self.domain.wkb_hex
        mesh = {"vertices": self.mesh.vertices, "triangles": self.mesh.triangles}
        options = {**self.frame._asdict(), "domain": domain, "shape": self.shape}
        return {**mesh, **options, "meshing": self.meshing}

    @classmethod
    def restore(cls, state: State, sample: Sample) -> Term:
        import shapely

        mesh = geometry.Mesh(state["vertices"], state["triangles"])
        domain, meshing = shapely.from_wkb(state["domain"]), str(state.get("meshing", "given"))
        frame = Frame(state["scale"], Anisotropy.parse(state.get("anisotropy")))
        return cls(mesh, frame, domain, Shape(*state["shape"]), meshing)

    def continuing(self, earlier: Any) -> Term:
        return earlier

    @property
    def width(self) -> int:
        return len(self.mesh.vertices)

    def evaluate(self, values: Floats) -> tuple[sparse.csr_array, Flags]:
        basis, inside = geometry.interpolation(self.mesh, self.frame.forward(values))
        return basis, inside if self.domain is None else geometry.covers(self.domain, values)

    @property
    @kept
    def penalty(self) -> sparse.csr_array:
        return geometry.gradient_jumps(self.mesh)

    @property
    def lambda_codes(self) -> Indices:
        return np.zeros(len(self.mesh.interior_edges), np.intp)

    @cached_property
    def null_space(self) -> sparse.csr_array:
        planes = geometry.plane_basis(self.mesh)
        if planes.shape[1] == 3:
            return planes
        return sparse.hstack([sparse.csr_array(np.ones((self.width, 1))), planes[:, 1:]], "csr")

    @cached_property
    def constraints(self) -> sparse.csr_array:
        return self.shape.curvature * self.penalty if self.shape.curvature else super().constraints

    @property
    def order_rows(self) -> sparse.csr_array:
        return sparse.eye_array(self.width, format="csr")

    @cached_property
    def poincare_constant(self) -> float:
        """A crease across a strip costs its width, and moves the surface by its length."""
        return float(np.sum(np.ptp(self.mesh.vertices, axis=0) ** 2) / self.mesh.areas.sum())

    @property
    def follows_rows(self) -> bool:
        return self.meshing == "data"

    @property
    def is_bounded(self) -> bool:
        return self.domain is not None

    @property
    def space(self) -> Space:
        return Space("plane", frame=self.frame)

    def bends(self, zero: Restrictions) -> Flags:
        return ~(zero.flat | zero.binding) if self.shape.curvature else ~zero.flat

    def dimension(self, zero: Restrictions, backend: str) -> int:
        return rank.nullity(_penalty_design(self), ~self.bends(zero), backend)

    def view(self, fitted: FittedParts) -> FittedSurface:
        return FittedSurface(self, fitted)

    @cached_property
    def prior(self) -> Prior:
        return wide_prior(self.mesh, self.penalty) if self.meshing == "refined" else super().prior

    @property
    def adaptive_mesh(self) -> AdaptiveMesh | None:
        if self.meshing in ("given", "data"):
            return None
        domain = self.frame.region(self.domain)
        return AdaptiveMesh(self.mesh, self.frame, domain, self.meshing, self._on_mesh)

    def _on_mesh(self, mesh: geometry.Mesh, meshing: str) -> Term:
        return replace(self, mesh=mesh, meshing=meshing)


@kept
def _penalty_design(surface: Surface) -> Design:
    return Design(surface.penalty)
