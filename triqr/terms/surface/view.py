"""A fitted surface."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from triqr import geometry
from triqr._core.arrays import Floats
from triqr._core.caching import cached_property
from triqr.terms.view import Basis, FittedTerm

if TYPE_CHECKING:
    import pandas as pd
    import shapely


class Meshed(Basis, Protocol):
    """What the view reads of a surface."""

    @property
    def mesh(self) -> geometry.Mesh: ...
    @property
    def scale(self) -> Floats: ...
    @property
    def domain(self) -> Any: ...


class FittedSurface(FittedTerm[Meshed]):
    """A continuous surface that is linear on each triangle. Call it to evaluate it.

    Attributes
    ----------
    values : ndarray of shape (k,)
        At the vertices of `mesh`.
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

    @property
    def has_equal_axes(self) -> bool:
        """Whether x and y are lengths in one unit."""
        return bool(np.all(self._term.scale == 1))

    @cached_property
    def mesh(self) -> geometry.Mesh:
        """The triangulation."""
        mesh, scale = self._term.mesh, self._term.scale
        return mesh if self.has_equal_axes else geometry.Mesh(mesh.vertices * scale, mesh.triangles)

    @property
    def domain(self) -> "shapely.Polygon | shapely.MultiPolygon | None":
        """The domain that was given or derived, if any."""
        return self._term.domain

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
        region = geometry.level_set(self.mesh, self.values, above, below)
        if self.domain is None:
            return region
        parts = shapely.get_parts(region.intersection(self.domain))
        return shapely.orient_polygons(shapely.MultiPolygon([p for p in parts if p.area > 0]))

    def __call__(self, x: Any, y: Any) -> Floats:
        """The surface at points, in the shape of `x` and `y`, continued beyond the mesh."""
        return super().__call__(x, y)

    def drawn_at(self, observed: Floats) -> Floats:
        return self.mesh.vertices
