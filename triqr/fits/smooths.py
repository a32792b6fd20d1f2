"""Fitted curves and surfaces, in the user's units."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from .. import geometry
from ..locks import cached_property
from ..reading import Axis
from ..solver.arrays import Flags, Floats
from ..terms import Curve, Surface

if TYPE_CHECKING:
    import pandas as pd
    import shapely

Kind = TypeVar("Kind", Curve, Surface)


@dataclass(frozen=True, eq=False, repr=False)
class _Smooth(Generic[Kind]):
    _term: Kind
    _axes: tuple[Axis, ...]
    _bends: Flags
    _coef: Floats
    values: Floats
    lam: float
    edf: int
    variation: float


class FittedCurve(_Smooth[Curve]):
    """A piecewise linear curve, or a step function. Call it to evaluate it.

    Attributes
    ----------
    values : ndarray of shape (k,)
        At the `knots`.
    lam : float
    edf : int
        Not counting its level.
    variation : float
        The sum of its absolute changes of slope, or of its absolute jumps.

    Examples
    --------
    >>> import numpy as np, triqr
    >>> x = np.linspace(0, 2, 41)
    >>> curve = triqr.rqss("y ~ qss(x, lam=0.1)", {"x": x, "y": abs(x - 1)}).terms["qss(x)"]
    >>> round(curve.variation, 5), np.diff(curve([1.0, 1.5])).round(5)
    (2.0, array([0.5]))
    """

    @property
    def knots(self) -> np.ndarray:
        """Increasing values of x, shape (k,). The curve need not bend at all of them."""
        return self._axes[0].show(self._term.nodes)

    @property
    def kinks(self) -> np.ndarray:
        """The knots at which it bends or jumps."""
        return self._axes[0].show(self._term.knots[1:-1][self._bends])

    def __call__(self, x: Any) -> Floats:
        """The curve at `x`, in the shape of `x`, continued beyond the data."""
        numbers = self._axes[0].numbers(np.ravel(x))
        values = self._term.evaluate(numbers)[0] @ self._coef
        return np.where(np.isnan(numbers), np.nan, values).reshape(np.shape(x))

    def __repr__(self) -> str:
        return f"FittedCurve(kinks={self._bends.sum()}, lam={self.lam:.4g}, edf={self.edf})"


class FittedSurface(_Smooth[Surface]):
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

    @cached_property
    def mesh(self) -> geometry.Mesh:
        """The triangulation."""
        term = self._term
        return (
            term.mesh if np.all(term.scale == 1) else geometry.Mesh(term.nodes, term.mesh.triangles)
        )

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
        x, y = np.broadcast_arrays(x, y)
        points = np.column_stack(
            [self._axes[0].numbers(x.ravel()), self._axes[1].numbers(y.ravel())]
        )
        known, values = np.isfinite(points).all(axis=1), np.full(x.size, np.nan)
        values[known] = self._term.evaluate(points[known])[0] @ self.values
        return values.reshape(x.shape)

    def __repr__(self) -> str:
        return f"FittedSurface(vertices={len(self.values)}, lam={self.lam:.4g}, edf={self.edf})"
