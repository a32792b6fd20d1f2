"""A fitted surface."""

import os
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from triqr import geometry
from triqr._core.arrays import Floats
from triqr._core.caching import cached_property
from triqr._core.scales import Rescaling
from triqr.geo import layers
from triqr.terms.frame import Anisotropy, Frame
from triqr.terms.view import Basis, FittedParts, FittedTerm

if TYPE_CHECKING:
    import pandas as pd
    import shapely

_SMALL_SITE = 36_000
"""On a map wider than this, coordinates within 360 of zero span about a hundredth of it, so points
that are all so small are taken for degrees."""


class Meshed(Basis, Protocol):
    """What the view reads of a surface."""

    @property
    def mesh(self) -> geometry.Mesh: ...
    @property
    def frame(self) -> Frame: ...
    @property
    def domain(self) -> Any: ...


class FittedSurface(FittedTerm[Meshed]):
    """A continuous surface that is linear on each triangle. Call it to evaluate it.

    Attributes
    ----------
    lam : float
    edf : int
        Not counting its level.
    variation : float
        The total variation of its gradient.

    Examples
    --------
    >>> import numpy as np, triqr
    >>> x, y = np.mgrid[-2:3, 0:5].reshape(2, -1)
    >>> surface = triqr.triogram(x, y, abs(x), lam=0.01, mesh="data").surface
    >>> len(surface.creases), round(surface.level_set(above=1.5).area, 4)
    (4, 4.0)
    """

    picture = "map"

    def __init__(self, term: Meshed, parts: FittedParts) -> None:
        super().__init__(term, parts)
        self._scale = parts.scale or Rescaling()
        self._widening = parts.widening

    @cached_property
    def values(self) -> Floats:
        """Its values at the vertices of `mesh`, shape (k,)."""
        return self._scale.inverse(self._heights.copy())

    @cached_property
    def _heights(self) -> Floats:
        return self._coef + self._widening(self.mesh.vertices) if self._widening else self._coef

    def _at(self, points: Floats) -> Floats:
        return super()._at(points) + (self._widening(points) if self._widening else 0.0)

    @property
    def has_equal_axes(self) -> bool:
        """Whether x and y are lengths in one unit."""
        return bool(np.all(self._term.frame.scale == 1))

    @cached_property
    def mesh(self) -> geometry.Mesh:
        """The triangulation."""
        mesh, frame = self._term.mesh, self._term.frame
        return (
            mesh if frame.is_plain else geometry.Mesh(frame.backward(mesh.vertices), mesh.triangles)
        )

    @property
    def anisotropy(self) -> Anisotropy:
        """The pair (angle, ratio) that was given or found. The ratio is 1 if there is none."""
        return self._term.frame.anisotropy

    @property
    def domain(self) -> "shapely.Polygon | shapely.MultiPolygon | None":
        """The domain that was given or derived, if any."""
        return self._term.domain

    @property
    def crs(self) -> Any:
        """The ``pyproj.CRS`` of its mesh, domain and level sets. None for plain coordinates."""
        return self._axes[0].system.crs if self._axes[0].system else None

    @property
    def gradients(self) -> Floats:
        """The gradient on each of the mesh's triangles, shape (t, 2)."""
        return geometry.gradients(self.mesh, self.values)

    @property
    def creases(self) -> "pd.DataFrame":
        """The edges where it bends, from (x0, y0) to (x1, y1).

        The column jump is the change of slope across the edge: positive in a valley, negative on a
        ridge.
        """
        import pandas as pd

        ends = self.mesh.vertices[self.mesh.interior_edges[self._bends, :2]]
        jumps = (geometry.gradient_jumps(self.mesh) @ self.values)[self._bends]
        table = pd.DataFrame(ends.reshape(-1, 4), columns=["x0", "y0", "x1", "y1"])
        return table.assign(jump=jumps / np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1))

    def level_set(self, *, above: float = -np.inf, below: float = np.inf) -> "shapely.MultiPolygon":
        """The region, within the domain or else the mesh, where ``above <= f <= below``.

        ``shapely.to_geojson`` turns it into GeoJSON.
        """
        import shapely

        if not above <= below:
            raise ValueError(f"above must not exceed below; got {above} and {below}.")
        region = geometry.level_set(self.mesh, self._heights, *self._scale.preimage(above, below))
        if self.domain is None:
            return region
        parts = shapely.get_parts(region.intersection(self.domain))
        return shapely.orient_polygons(shapely.MultiPolygon([p for p in parts if p.area > 0]))

    def save_level_set(
        self,
        path: str | os.PathLike[str],
        *,
        above: Any = -np.inf,
        below: Any = np.inf,
        crs: Any = None,
    ) -> None:
        """Write level sets for a GIS, whole or not at all. It needs the extra ``geo``.

        Parameters
        ----------
        path : str or path
            A GeoPackage (.gpkg), or GeoJSON (.geojson), which is in longitude and latitude.
        above, below : float or array of shape (k,)
            As in `level_set`. Each pair gives a feature, with these two as its fields.
        crs : str, int or pyproj.CRS, optional
            The system of a GeoPackage, by default the fit's. A fit to plain coordinates needs it
            for either format, to say what they are.

        Examples
        --------
        >>> import geopandas, numpy as np, tempfile, triqr
        >>> x, y = np.mgrid[0:5, 0:5].reshape(2, -1)
        >>> surface = triqr.triogram(x, y, x, lam=1, mesh="data").surface
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     surface.save_level_set(f"{folder}/high.gpkg", above=[1, 3], crs=32633)
        ...     geopandas.read_file(f"{folder}/high.gpkg").area.round(3).tolist()
        [12.0, 4.0]
        """
        if (source_crs := self.crs or crs) is None:
            raise ValueError(
                "The fit has no coordinate system. Say which x and y are in, with crs= or --crs."
            )
        if len({np.size(above), np.size(below)} - {1}) > 1:
            raise ValueError("above and below go in pairs. Give as many of each, or just one.")
        lows, highs = np.broadcast_arrays(np.ravel(above).astype(float), np.ravel(below))
        regions = [self.level_set(above=a, below=b) for a, b in zip(lows, highs, strict=True)]
        limits = {"above": lows, "below": highs}
        fields = {name: np.where(np.isinf(v), np.nan, v) for name, v in limits.items()}
        layers.write_regions(path, regions, fields, source_crs, source_crs if crs is None else crs)

    def __call__(self, x: Any, y: Any) -> Floats:
        """The surface at points, in the shape of `x` and `y`, continued beyond the mesh.

        With a coordinate system, they are in `crs`. `Fit.predict` takes points in any system.
        """
        system = self._axes[0].system
        if system and self._look_like_degrees(x, y):
            raise ValueError(
                f"These look like degrees, but the surface lies in {system.description}. Give "
                "fit.predict the points, as geopandas.points_from_xy(lon, lat, crs=4326)."
            )
        return self._scale.inverse(super().__call__(x, y))

    def _look_like_degrees(self, x: Any, y: Any) -> bool:
        """Whether all coordinates are at most 360, and unlikely to be meant as places on the map.

        On a small map that is centred on its data, such coordinates are ordinary places.
        """
        pairs = np.column_stack([array.ravel() for array in np.broadcast_arrays(x, y)])
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        is_coarse = np.ptp(self.mesh.vertices, axis=0).max() > _SMALL_SITE
        if not pairs.any() or np.abs(pairs).max() > 360:
            return False
        return bool(is_coarse or not self._term.evaluate(pairs)[1].any())

    def holds(self, points: Floats) -> np.ndarray:
        """Which of m points, shape (m, 2), lie within the domain or else the mesh."""
        return self._term.evaluate(points)[1]

    def drawn_at(self, observed: Floats) -> Floats:
        return self.mesh.vertices
