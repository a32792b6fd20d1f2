"""The maps of a surface or a product: which triangulations to draw, and their panels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr.geometry import Mesh
from triqr.plotting import axes, surfaces
from triqr.plotting.rulers import Ruler
from triqr.results.figures.profiles import Section
from triqr.results.figures.units import Units
from triqr.results.state import FittedModel
from triqr.results.widths import BandOptions

_SLICES = 6
"""The most values of a numeric margin that get a panel each."""
_MOST_LEVELS = 12
"""The most levels of a factor margin that are drawn. The commonest are chosen."""
_GRID = 70
"""The points along each side of a heat map."""


class Sheet(NamedTuple):
    """One map of a block."""

    mesh: Mesh
    """The mesh in the coordinates of the drawing."""
    points: Floats
    """The block's covariates at its vertices."""
    rulers: Sequence[Ruler]
    dots: Floats
    surface: Any = None
    """The view of the surface whose mesh it is, if any."""
    title: str = ""


def sheets_of(fit: FittedModel, index: int, units: Units) -> list[Sheet]:
    """The maps of a block. The list is empty if the block is drawn as lines."""
    block, view = fit.model.blocks[index], fit.view(index)
    term_axes = fit.data.reader.axes[block.group]
    if view.picture == "map":
        return [_of_surface(view, term_axes[:2], block.values[:, :2], units)]
    margins = view.margin_views() if view.picture == "product" else []
    pictures = [margin.picture for margin, _ in margins]
    if "map" in pictures:
        (surface, at), (other, held) = margins if pictures[0] == "map" else margins[::-1]
        sheet = _of_surface(surface, term_axes[at], block.values[:, at], units)
        sheets = []
        for title, values in slices(other, term_axes[held], block.values[:, held]):
            points = np.empty((len(sheet.points), len(term_axes)))
            points[:, at], points[:, held] = sheet.points, values
            sheets.append(sheet._replace(points=points, title=title))
        return sheets
    return (
        []
        if not margins or "levels" in pictures
        else [_heat_map(margins, term_axes, block.values, units)]
    )


def slices(view: Any, own: Sequence[Any], observed: Floats) -> list[tuple[str, Floats]]:
    """A few values of a margin, each with its title."""
    axis, places = own[0], np.unique(observed, axis=0)
    if axis.levels is not None:
        common = np.argsort(-np.bincount(observed[:, 0].astype(int)), kind="stable")[:_MOST_LEVELS]
        return [(f"{axis.label} = {axis.levels[k]}", np.array([k], float)) for k in np.sort(common)]
    if cycle := view.cycle(observed[:, 0]):  # One period: the first.
        places = places[places[:, 0] < places[0, 0] + cycle[1]]
    chosen = places[np.unique(np.linspace(0, len(places) - 1, _SLICES).round().astype(int))]
    if axis.is_date:
        unit = "m" if np.ptp(chosen) < _SLICES else "D"
        texts = [
            str(date).replace("T", " ") for date in axis.show(chosen[:, 0]).astype(f"M8[{unit}]")
        ]
    else:
        texts = [", ".join(f"{value:.6g}" for value in point) for point in chosen]
    label = ", ".join(axis.label for axis in own)
    return [(f"{label} = {text}", point) for text, point in zip(texts, chosen, strict=True)]


def _of_surface(view: Any, term_axes: Sequence[Any], observed: Floats, units: Units) -> Sheet:
    """The sheet of a surface. One with a domain stays in the coordinates that were fitted."""
    mesh = view.mesh
    rulers = [
        Ruler(axis.label, axis.is_date) if view.domain else units.ruler(axis) for axis in term_axes
    ]
    if not any(ruler.scale for ruler in rulers):
        return Sheet(mesh, mesh.vertices, rulers, np.unique(observed, axis=0), view)
    placed = Mesh(_placed(rulers, mesh.vertices), mesh.triangles)
    return Sheet(placed, mesh.vertices, rulers, _placed(rulers, observed))


def _heat_map(
    margins: Sequence[Any], term_axes: Sequence[Any], observed: Floats, units: Units
) -> Sheet:
    views, rulers, sides = [view for view, _ in margins], [], []
    for view, axis, column in zip(views, term_axes, observed.T, strict=True):
        rulers.append(units.ruler(axis, view, column))
        drawn = view.drawn_at(column[:, None])
        sides.append(np.linspace(drawn.min(), drawn.max(), _GRID))
    points = np.stack(np.meshgrid(*sides), axis=2).reshape(-1, 2)
    corners = np.arange(_GRID**2).reshape(_GRID, _GRID)[:-1, :-1].reshape(-1, 1)
    triangles = (corners + np.array([0, 1, _GRID, 1, _GRID + 1, _GRID])).reshape(-1, 3)
    dots = np.column_stack([view.folded(x) for view, x in zip(views, observed.T, strict=True)])
    return Sheet(Mesh(_placed(rulers, points), triangles), points, rulers, _placed(rulers, dots))


def _placed(rulers: Sequence[Ruler], points: Floats) -> Floats:
    return np.column_stack([ruler.place(x) for ruler, x in zip(rulers, points.T, strict=True)])


@dataclass(frozen=True)
class Atlas:
    """Draws the sheets of one block for each fit, on one colour scale."""

    fits: Sequence[FittedModel]
    index: int
    units: Units
    band: BandOptions
    has_dots: bool
    cmap: str | None
    style: dict[str, Any]

    def draw(self, kind: str, panels: list[Any]) -> None:
        """Draw as ``Fit.plot(kind)``. "contour" and "surface" add a product's main effects."""
        whole = (
            kind in ("contour", "surface") and self.fits[0].view(self.index).picture == "product"
        )
        units = Units(self.fits[0], 1, self.units.original, True) if whole else self.units
        shown = [(f, sheet) for f in self.fits for sheet in sheets_of(f, self.index, units)]
        sections = [Section(fit, self.index, sheet.points, whole) for fit, sheet in shown]
        heights = [self._heights(section, units, kind) for section in sections]
        is_centred = kind != "error" and not (units.is_raised and sections[0].has_constant)
        levels = surfaces.common_levels(heights, is_centred)
        cmap = (
            "magma_r" if kind == "error" else self.cmap or ("RdBu_r" if is_centred else "viridis")
        )
        style = {"cmap": cmap} | {k: v for k, v in self.style.items() if k in surfaces.STYLES}
        for (fit, sheet), values, ax in zip(shown, heights, panels, strict=True):
            domain = sheet.surface and sheet.surface.domain
            if kind == "mesh":
                creases = sheet.surface.creases.to_numpy() if sheet.surface else np.zeros((0, 5))
                surfaces.wireframe(
                    ax, sheet.mesh, creases[:, :4].reshape(-1, 2, 2), creases[:, 4], domain
                )
            else:
                paint = surfaces.solid if kind == "surface" else surfaces.contours
                painted = paint(ax, sheet.mesh, values, levels, domain, style)
            if kind != "surface" and self.has_dots and (sheet.surface or not whole):
                axes.dots(ax, sheet.dots[:, 0], sheet.dots[:, 1], "0.1")
            surfaces.frame(ax, sheet.rulers, bool(sheet.surface and sheet.surface.has_equal_axes))
            titles = [f"tau = {fit.estimate.tau:g}"] * (len(self.fits) > 1 or not sheet.title)
            axes.label(ax, title=", ".join(filter(None, [sheet.title, *titles])))
        if kind != "mesh":
            surfaces.colorbar(panels, painted, self._legend(sections[0], units, kind))

    def _heights(self, section: Section, units: Units, kind: str) -> Floats:
        if kind != "error":
            return (
                units.heights(section.values(units))
                if section.has_constant
                else section.values(units)
            )
        half, values = section.half_widths(self.band), section.values(units)
        if not section.has_constant:
            return half
        return (units.heights(values + half) - units.heights(values - half)) / 2

    def _legend(self, section: Section, units: Units, kind: str) -> str:
        is_product = section.fit.view(self.index).picture == "product"
        name = "interaction" if is_product else section.fit.model.blocks[self.index].label
        if kind != "error":
            return (units.ordinate if section.has_constant else units.additive)(name).label
        interval, level, _ = self.band
        return (
            f"half-width of the {100 * level:g}% {interval} band" if interval else "standard error"
        )
