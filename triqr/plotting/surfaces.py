"""Maps and 3-D views of functions on a mesh."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from triqr.geometry import Mesh, covers
from triqr.plotting.axes import CREASE
from triqr.plotting.rulers import Ruler, write_in_full

_LONG_NUMBER = 1e5
"""An x axis with numbers this large gets fewer ticks, so that their labels fit."""
STYLES = "alpha", "zorder", "rasterized"
"""The properties of a line that a map takes too."""


def common_levels(values: Sequence[Any], is_centred: bool) -> Any:
    """Round contour levels that span all the arrays; if `is_centred`, evenly about zero."""
    low, high = min(map(np.min, values)), max(map(np.max, values))
    low, high = (-max(high, -low), max(high, -low)) if is_centred else (low, high)
    pad = 0.5 * (abs(high) or 1.0) if high - low <= 1e-9 * abs(high) else 0.0
    return MaxNLocator(14, symmetric=is_centred).tick_values(low - pad, high + pad)


def contours(ax: Any, mesh: Mesh, values: Any, levels: Any, domain: Any, style: Any) -> Any:
    """Draw filled contours, clipped to `domain` if there is one, and return them."""
    grid = Triangulation(mesh.vertices[:, 0], mesh.vertices[:, 1], mesh.triangles)
    filled = ax.tricontourf(grid, values, levels, **style)
    lines = ax.tricontour(
        grid, values, levels, colors="white", linewidths=0.3, alpha=0.5, linestyles="solid"
    )
    clip(ax, domain, [filled, lines])
    return filled


def hatch(ax: Any, mesh: Mesh, values: Any) -> None:
    """Hatch and outline where `values` are positive."""
    if values.max() > 0:
        grid = Triangulation(mesh.vertices[:, 0], mesh.vertices[:, 1], mesh.triangles)
        ax.tricontourf(grid, values, [0, np.inf], colors="none", hatches=["//"])
        ax.tricontour(grid, values, [0], colors="0.1", linewidths=0.8)


def wireframe(ax: Any, mesh: Mesh, creases: Any, strengths: Any, domain: Any) -> None:
    """Draw the edges, and the creases as wide as they are sharp: red ridges, blue valleys."""
    edges = LineCollection(list(mesh.vertices[mesh.edges]), colors="0.75", linewidths=0.4)
    widths = 0.5 + 2.5 * np.sqrt(np.abs(strengths) / np.abs(strengths).max(initial=1e-300))
    colors = np.where(strengths < 0, CREASE, "#1f4e8c").tolist()
    bends = LineCollection(list(creases), colors=colors, linewidths=widths, capstyle="round")
    clip(ax, domain, [ax.add_collection(edges), ax.add_collection(bends)])
    ax.autoscale_view()


def solid(ax: Any, mesh: Mesh, values: Any, levels: Any, domain: Any, style: Any) -> Any:
    """Draw on 3-D axes the triangles whose centres lie in `domain`, and return them."""
    triangles = mesh.triangles
    if domain is not None:
        triangles = triangles[covers(domain, mesh.vertices[triangles].mean(axis=1))]
    style = {**style, "vmin": levels[0], "vmax": levels[-1], "edgecolor": (0, 0, 0, 0.15)}
    ax.set_zlim(levels[0], levels[-1])
    ax.set_box_aspect(None, zoom=0.88)
    width = 0.2 if len(values) < 3000 else 0.0
    return ax.plot_trisurf(*mesh.vertices.T, values, triangles=triangles, linewidth=width, **style)


def frame(ax: Any, rulers: Sequence[Ruler], is_map: bool) -> None:
    """Mark both axes, and give a map equal units on them."""
    for axis, ruler in zip((ax.xaxis, ax.yaxis), rulers, strict=True):
        is_long = np.abs(axis.get_view_interval()).max() >= _LONG_NUMBER and axis is ax.xaxis
        axis.set_major_locator(MaxNLocator(3 if is_long else 4, steps=[1, 2, 2.5, 5, 10]))
        ruler.apply(axis)
    if is_map and ax.name != "3d":
        ax.set_aspect("equal")


def colorbar(axes: Sequence[Any], shown: Any, text: str) -> None:
    """Add one colour bar for all `axes`."""
    bar = axes[0].figure.colorbar(shown, ax=list(axes), shrink=0.85)
    write_in_full(bar.ax.yaxis)
    bar.set_label(text, parse_math=False, usetex=False)


def clip(ax: Any, domain: Any, artists: Sequence[Any]) -> None:
    """Outline a shapely polygon, and hide what `artists` draw outside it."""
    if domain is None:
        return
    import shapely

    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(domain)))
    outline = Path.make_compound_path(*(Path(ring.coords, closed=True) for ring in rings))
    patch = ax.add_patch(
        PathPatch(outline, facecolor="none", edgecolor="0.15", linewidth=0.8, zorder=3)
    )
    for artist in artists:
        artist.set_clip_path(patch)
