"""Turn the options of a smooth term into a curve or surface placed on its data."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from .. import geometry
from ..geometry.points import as_points, require_plane
from ..solver import memory
from ..solver.arrays import Floats, Indices
from ..solver.settings import check_choice, check_count
from ..solver.solution import warn
from ..solver.validation import as_floats, check_finite
from ..terms import Curve, Shape, Surface
from .knots import Candidates
from .model import Block

_UNLIKE_RANGES = 30.0
_BYTES_PER_VERTEX = 2500
_CURVE_OPTIONS = ("order", "knots")
_SURFACE_OPTIONS = ("mesh", "domain", "rescale", "extra_vertices")


@dataclass(frozen=True, eq=False)
class SmoothOptions:
    """The keywords of ``qss(...)``, but for ``lam`` and ``by``. None means the default."""

    shape: Shape = field(default_factory=Shape)
    order: int | None = None
    knots: Any = None
    mesh: Any = None
    domain: Any = None
    rescale: bool | None = None
    extra_vertices: Any = None


def as_lambda(name: str, value: Any) -> float | list[float] | None:
    """A lambda, a sorted grid of them, or None to search."""
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    lams = as_floats(name, value)
    if lams.ndim > 1 or not lams.size or not np.all((lams >= 0) & (lams < 1e50)):
        raise ValueError(
            f"{name} must be a finite number of at least 0, a list of them to try, or 'auto' to "
            f"have it chosen; got {value!r}."
        )
    return np.unique(lams).tolist() if lams.ndim else float(lams)


def place(
    label: str,
    group: str,
    options: SmoothOptions,
    values: Floats,
    weights: Floats,
    rows: Indices | None = None,
) -> Block:
    """A curve for one column of `values`, a surface for two."""
    kind, foreign = (
        ("curve", _SURFACE_OPTIONS) if values.shape[1] == 1 else ("surface", _CURVE_OPTIONS)
    )
    for name in foreign:
        if getattr(options, name) is not None:
            raise ValueError(f"{label} is a {kind}, which has no option {name}=. Remove it.")
    if kind == "surface":
        surface, basis = _surface(label, options, values, weights)
        return Block(label, group, surface, values, rows, basis, None, options.mesh == "data")
    candidates = Candidates.of(values[:, 0], weights)
    if len(candidates.places) == 1 and rows is None:
        raise ValueError(f"{label} has a single value of x, so it is no curve. Remove the term.")
    curve = _curve(label, options, candidates, rows is None)
    return Block(
        label, group, curve, values, rows, None, candidates if options.knots is None else None
    )


def _curve(label: str, options: SmoothOptions, candidates: Candidates, whole: bool) -> Curve:
    order, knots = 1 if options.order is None else options.order, options.knots
    check_choice("order", order, (0, 1))
    if not order and options.shape.curvature:
        raise ValueError(f"The steps of {label} cannot be convex or concave. Use order=1.")
    curve = candidates.curve(order, options.shape)
    if knots is None:
        return curve
    if np.ndim(knots) == 0:
        check_count("knots", knots, 0)
        count = min(knots, len(candidates.places))
        knots = np.quantile(candidates.places, np.linspace(0, 1, count + 2)[1:-1])
    knots = np.unique(as_floats("knots", knots))
    check_finite("knots", knots)
    low, high = candidates.places[[0, -1]]
    if len(knots) and (knots.min() > high or knots.max() < low) and whole:
        raise ValueError(
            f"No knot of {label} lies between {low:g} and {high:g}. Check their units."
        )
    return curve.with_inner_knots(knots[(knots > low) & (knots < high if order else knots <= high)])


def mesh_size(count: int) -> int:
    """The vertices of the default mesh for `count` distinct points."""
    return int(np.clip(min(count, 14 * count**0.5), 30, 5000))


def _surface(
    label: str, options: SmoothOptions, values: Floats, weights: Floats
) -> tuple[Surface, sparse.csr_array]:
    if options.shape.slope:
        raise ValueError(f"The surface {label} can be 'convex' or 'concave', but not monotone.")
    scale = _scale(label, options, values)
    points = values / scale
    domain = None
    if isinstance(options.domain, str):
        domain = _stretch(geometry.as_domain(options.domain, points), scale)
    elif options.domain is not None:
        domain = geometry.as_domain(options.domain, values)
    if not weights.all():
        _require_determined(values[weights > 0], domain)
    mesh, basis = _mesh(options, points, scale, _stretch(domain, 1 / scale))
    if basis is None:
        basis, inside = geometry.interpolation(mesh, points)
        if isinstance(options.mesh, geometry.Mesh) and not inside.all():
            raise ValueError(
                f"{np.count_nonzero(~inside)} observations of {label} lie outside the mesh, the "
                f"first at {values[inside.argmin()].tolist()}. Enlarge the mesh, or drop them."
            )
    return Surface(mesh, scale, domain, options.shape), basis


def _require_determined(weighted: Floats, domain: Any) -> None:
    try:
        if domain is None:
            require_plane(weighted)
        else:
            geometry.as_domain(domain, weighted)
    except ValueError as error:
        raise ValueError(f"Among the rows with a positive weight, {error}") from None


def _scale(label: str, options: SmoothOptions, values: Floats) -> Floats:
    check_choice("rescale", options.rescale, (None, False, True))
    ranges = np.array([np.ptp(column) for column in values.T])
    if options.rescale and ranges.all():
        return ranges
    is_map = options.domain is not None or isinstance(options.mesh, geometry.Mesh)
    if options.rescale is None and not is_map and ranges.max() > _UNLIKE_RANGES * ranges.min() > 0:
        warn(
            f"The two axes of {label} span {ranges[0]:.3g} and {ranges[1]:.3g}. If their units "
            "differ, pass rescale=True; if this is a map of a narrow strip, pass rescale=False."
        )
    return np.ones(2)


def _stretch(domain: Any, factors: Floats) -> Any:
    if domain is None or np.all(factors == 1):
        return domain
    import shapely

    return shapely.transform(domain, lambda coordinates: coordinates * factors)


def _mesh(
    options: SmoothOptions, points: Floats, scale: Floats, domain: Any
) -> tuple[geometry.Mesh, sparse.csr_array | None]:
    """The mesh, and the basis at the points if it comes for free."""
    mesh, extra = "auto" if options.mesh is None else options.mesh, options.extra_vertices
    if isinstance(mesh, str) and mesh == "data":
        extra = None if extra is None else as_points(extra, "extra_vertices") / scale
        built, vertices = geometry.data_mesh(points, extra, domain)
        arrays = np.ones(len(points)), vertices, np.arange(len(points) + 1, dtype=np.int32)
        return built, sparse.csr_array(arrays, shape=(len(points), len(built.vertices)))
    if extra is not None:
        raise ValueError("extra_vertices are added to the data mesh. Pass mesh='data' with them.")
    if isinstance(mesh, geometry.Mesh):
        return geometry.Mesh(
            mesh.vertices / scale, mesh.triangles
        ) if options.rescale else mesh, None
    if isinstance(mesh, str) and mesh == "auto":
        mesh = mesh_size(_distinct(points))
    if not isinstance(mesh, Integral) or int(mesh) < 3:
        raise ValueError(
            f"mesh must be 'auto', 'data', a vertex count from 3, or a triqr.Mesh; got {mesh!r}."
        )
    memory.require(_BYTES_PER_VERTEX * int(mesh), f"A fit on a mesh of {mesh:,} vertices")
    return geometry.graded_mesh(points, int(mesh), domain), None


def _distinct(points: Floats) -> int:
    """The number of distinct points, told apart by a projection that no grid is aligned with."""
    centred = points - points.min(axis=0)
    keys = np.sort(centred[:, 0] + np.pi * centred[:, 1])
    return 1 + int(np.count_nonzero(np.diff(keys)))
