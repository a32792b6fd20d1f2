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
from triqr.plotting.axes import CREASE, mark_dates


def common_levels(values: Sequence[Any]) -> Any:
    """Round contour levels that span all the arrays."""
    low, high = min(map(np.min, values)), max(map(np.max, values))
    pad = 0.5 * (abs(high) or 1.0) if high - low <= 1e-9 * abs(high) else 0.0
    return MaxNLocator(14).tick_values(low - pad, high + pad)


def contours(ax: Any, mesh: Mesh, values: Any, levels: Any, domain: Any, cmap: str) -> Any:
    """Draw filled contours, clipped to `domain` if there is one, and return them."""
    grid = Triangulation(mesh.vertices[:, 0], mesh.vertices[:, 1], mesh.triangles)
    filled = ax.tricontourf(grid, values, levels, cmap=cmap)
    lines = ax.tricontour(
        grid, values, levels, colors="white", linewidths=0.3, alpha=0.5, linestyles="solid"
    )
    clip(ax, domain, [filled, lines])
    return filled


def wireframe(ax: Any, mesh: Mesh, creases: Any, strengths: Any, domain: Any) -> None:
    """Draw the edges, and the creases as wide as they are sharp: red ridges, blue valleys."""
    edges = LineCollection(list(mesh.vertices[mesh.edges]), colors="0.75", linewidths=0.4)
    widths = 0.5 + 2.5 * np.sqrt(np.abs(strengths) / np.abs(strengths).max(initial=1e-300))
    colors = np.where(strengths < 0, CREASE, "#1f4e8c").tolist()
    bends = LineCollection(list(creases), colors=colors, linewidths=widths, capstyle="round")
    clip(ax, domain, [ax.add_collection(edges), ax.add_collection(bends)])
    ax.autoscale_view()


def solid(ax: Any, mesh: Mesh, values: Any, levels: Any, domain: Any, cmap: str) -> Any:
    """Draw on 3-D axes the triangles whose centres lie in `domain`, and return them."""
    triangles = mesh.triangles
    if domain is not None:
        triangles = triangles[covers(domain, mesh.vertices[triangles].mean(axis=1))]
    style = {"cmap": cmap, "vmin": levels[0], "vmax": levels[-1], "edgecolor": (0, 0, 0, 0.15)}
    ax.set_zlim(levels[0], levels[-1])
    ax.set_box_aspect(None, zoom=0.88)
    width = 0.2 if len(values) < 3000 else 0.0
    return ax.plot_trisurf(*mesh.vertices.T, values, triangles=triangles, linewidth=width, **style)


def frame(ax: Any, are_dates: tuple[bool, bool], *, is_map: bool) -> None:
    """Give a map equal units on both axes, and an axis of days its dates."""
    for axis, is_date in zip((ax.xaxis, ax.yaxis), are_dates, strict=True):
        if is_date:
            mark_dates(axis)
        else:
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    if is_map and ax.name != "3d":
        ax.set_aspect("equal")


def colorbar(axes: Sequence[Any], shown: Any, text: str) -> None:
    """Add one colour bar for all `axes`."""
    bar = axes[0].figure.colorbar(shown, ax=list(axes), shrink=0.85)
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
