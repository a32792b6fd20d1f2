"""Turn the options of a surface into a mesh on its data."""

import re
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from triqr import geometry
from triqr._core import memory
from triqr._core.arrays import Floats
from triqr._core.checks import check_choice
from triqr._core.warning import warn
from triqr.geo.domains import in_plane
from triqr.geo.points import coordinates
from triqr.geometry.points import as_points, require_plane
from triqr.terms.frame import Anisotropy, Frame
from triqr.terms.term import Sample

_UNLIKE_RANGES = 30.0
"""Warn that the two axes may have different units if their ranges differ by over this factor."""
_NAME = r"^(?!.*[(*])(.*[^a-z])?((?i:{0})|.*[a-z](?=[A-Z])(?i:{0}))([^a-z].*)?$"
"""A pattern for a column name that has one of some words as a part. With "lat" it matches lat, LAT,
lat_dd and decimalLatitude, but not later, nor an expression."""
_LONGITUDE = re.compile(_NAME.format("lon|long|lng|longitude"))
_LATITUDE = re.compile(_NAME.format("lat|latitude"))
_SHORT_DEGREE = 2 / 3
"""Warn if a degree of longitude is shorter than this share of one of latitude, as it is beyond
latitude 48. Plain coordinates then stretch the map by half."""
_BYTES_PER_VERTEX = 2500
"""The memory per vertex that must be free before a mesh is built."""


def mesh_size(count: int) -> int:
    """The vertices of the default mesh for `count` distinct points."""
    return int(np.clip(min(count, 14 * count**0.5), 30, 5000))


def place_mesh(
    sample: Sample, mesh: Any, domain: Any, rescale: bool | None, extra: Any, anisotropy: Any
) -> tuple[geometry.Mesh, Frame, Any, sparse.csr_array]:
    """The mesh, the plane that it lies in, the domain, and the basis at the sample."""
    values, is_given = sample.values, isinstance(mesh, geometry.Mesh)
    system = sample.axes[0].system if sample.axes else None
    domain = in_plane(domain, system, values)
    if system and extra is not None:
        extra = coordinates("extra_vertices", getattr(extra, "geometry", extra), system)
    scale = _scale(sample, rescale, is_given or domain is not None or system is not None)
    frame = Frame(scale, Anisotropy.parse(anisotropy))
    points = frame.forward(values)
    if isinstance(domain, str):
        domain = Frame(1 / scale).region(geometry.as_domain(domain, values / scale))
    elif domain is not None:
        domain = geometry.as_domain(domain, values)
    if not sample.weights.all():
        _require_determined(values[sample.weights > 0], domain)
    built, basis = _mesh(mesh, extra, points, frame, frame.region(domain))
    if sample.pins and basis is None and not is_given:
        built = _with_vertices(built, points[-sample.pins :], frame.region(domain))
    if basis is None:
        basis, inside = geometry.interpolation(built, points)
        if is_given and not inside.all():
            raise ValueError(
                f"{np.count_nonzero(~inside)} observations of {sample.label} lie outside the mesh, "
                f"the first at {values[inside.argmin()].tolist()}. Enlarge the mesh, or drop them."
            )
    return built, frame, domain, basis


def _with_vertices(mesh: geometry.Mesh, points: Floats, domain: Any) -> geometry.Mesh:
    """The mesh with a vertex at each of `points`. A few pins in one triangle would lock it."""
    vertices = (
        mesh.vertices if domain is None else mesh.vertices[geometry.covers(domain, mesh.vertices)]
    )
    return geometry.data_mesh(np.vstack([points, vertices]), None, domain)[0]


def _require_determined(weighted: Floats, domain: Any) -> None:
    try:
        if domain is None:
            require_plane(weighted)
        else:
            geometry.as_domain(domain, weighted)
    except ValueError as error:
        raise ValueError(f"Among the rows with a positive weight, {error}") from None


def _scale(sample: Sample, rescale: bool | None, is_map: bool) -> Floats:
    check_choice("rescale", rescale, (None, False, True))
    ranges = np.array([np.ptp(column) for column in sample.values.T])
    if rescale and ranges.all():
        return ranges
    if rescale is None and not (sample.axes and sample.axes[0].system):
        _warn_of_degrees(sample)
    if rescale is None and not is_map and ranges.max() > _UNLIKE_RANGES * ranges.min() > 0:
        warn(
            f"The two axes of {sample.label} span {ranges[0]:.3g} and {ranges[1]:.3g}. If their "
            "units differ, pass rescale=True; for a map of a narrow strip, pass rescale=False."
        )
    return np.ones(2)


def _warn_of_degrees(sample: Sample) -> None:
    """Warn if the coordinates are a longitude and a latitude whose degrees differ in length."""
    for east, north in ((0, 1), (1, 0)) if sample.axes else ():
        lon, lat = sample.axes[east].label, sample.axes[north].label
        is_ranged = np.all(np.abs(sample.values[:, [east, north]]) <= (360, 90))
        if not (is_ranged and _LONGITUDE.search(lon) and _LATITUDE.search(lat)):
            continue
        latitude = float(np.median(sample.values[:, north]))
        if (length := np.cos(np.radians(latitude))) < _SHORT_DEGREE:
            warn(
                f"{sample.label} takes {lon} and {lat} as plain coordinates, but at latitude "
                f"{latitude:.0f} a degree of longitude is only {length:.2f} of one of latitude. "
                f"Give the points as a geometry, which is projected, or multiply {lon} by "
                f"{length:.2f}. To keep them as they are, pass rescale=False."
            )


def _mesh(
    mesh: Any, extra: Any, points: Floats, frame: Frame, domain: Any
) -> tuple[geometry.Mesh, sparse.csr_array | None]:
    """The mesh, and the basis at the points if it comes for free."""
    if isinstance(mesh, str) and mesh == "data":
        extra = None if extra is None else frame.forward(as_points(extra, "extra_vertices"))
        built, vertices = geometry.data_mesh(points, extra, domain)
        arrays = np.ones(len(points)), vertices, np.arange(len(points) + 1, dtype=np.int32)
        return built, sparse.csr_array(arrays, shape=(len(points), len(built.vertices)))
    if extra is not None:
        raise ValueError("extra_vertices are added to the data mesh. Pass mesh='data' with them.")
    if isinstance(mesh, geometry.Mesh):
        if frame.is_plain:
            return mesh, None
        return geometry.Mesh(frame.forward(mesh.vertices), mesh.triangles), None
    if isinstance(mesh, str) and mesh in ("auto", "adaptive"):
        mesh = mesh_size(_distinct(points))
    if not isinstance(mesh, Integral) or int(mesh) < 3:
        raise ValueError(
            "mesh must be 'auto', 'adaptive', 'data', a vertex count from 3, or a triqr.Mesh; "
            f"got {mesh!r}."
        )
    memory.require(_BYTES_PER_VERTEX * int(mesh), f"A fit on a mesh of {mesh:,} vertices")
    return geometry.graded_mesh(points, int(mesh), domain), None


def _distinct(points: Floats) -> int:
    """The number of distinct points, told apart by a projection that no grid is aligned with."""
    centred = points - points.min(axis=0)
    keys = np.sort(centred[:, 0] + np.pi * centred[:, 1])
    return 1 + int(np.count_nonzero(np.diff(keys)))
