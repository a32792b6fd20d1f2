"""Lay out the panels of a plot of one or several fits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from triqr._core.checks import check_choice
from triqr._core.choices import Interval, Marks, PlotKind
from triqr.plotting import axes, curves
from triqr.plotting.curves import Profile
from triqr.results.figures import diagnostics, profiles
from triqr.results.figures.profiles import Section
from triqr.results.figures.sheets import Atlas, sheets_of, slices
from triqr.results.figures.units import Units
from triqr.results.state import FittedModel
from triqr.results.widths import BandOptions


class _Job(NamedTuple):
    """A function that draws on a list of `size` axes."""

    size: int
    draw: Callable[[list[Any]], None]


def draw(
    fits: Sequence[FittedModel],
    kind: str,
    *,
    terms: Any = None,
    ax: Any = None,
    data: Any = "points",
    interval: Interval | None = None,
    level: float = 0.95,
    clusters: Any = None,
    cmap: str | None = None,
    original_units: bool = False,
    **style: Any,
) -> Any:
    """Draw fits of one model, at increasing taus. `Fit.plot` describes the options."""
    check_choice("kind", kind, PlotKind)
    fits[0].data.require_sample("plot")
    style = curves.checked_style(style)
    if kind == "calibration":
        rows = None if isinstance(data, str | None) else data
        return diagnostics.draw_calibration(fits, rows, terms, ax, level, style)
    check_choice("data", data, Marks)
    units, band = Units(fits[0], len(fits), original_units), BandOptions(interval, level, clusters)
    painter, reader = _Painter(fits, kind, data, band, units, cmap, style), fits[0].data.reader
    known = list(fits[0].estimate.lams) if kind == "path" else [*reader.axes, *reader.linear_terms]
    names = axes.chosen(terms, known, known[: max(axes.MOST_PANELS, len(reader.axes))], "term")
    if not (jobs := [job for name in names for job in painter.jobs(name)]):
        wanted = {"terms": "term but the intercept", "path": "lambda that was searched"}
        raise ValueError(f"plot({kind!r}) has nothing to draw: no {wanted.get(kind, 'surface')}.")
    panels = axes.panels(ax, sum(job.size for job in jobs), kind == "surface")
    unused = iter(panels)
    for job in jobs:
        job.draw([next(unused) for _ in range(job.size)])
    return axes.result(panels)


@dataclass(frozen=True)
class _Painter:
    fits: Sequence[FittedModel]
    kind: str
    data: str | None
    band: BandOptions
    units: Units
    cmap: str | None
    style: dict[str, Any]

    def jobs(self, name: str) -> list[_Job]:
        """The panels of one term."""
        first, count = self.fits[0], len(self.fits)
        if self.kind == "path":
            searched = len({trial.lams[name] for trial in first.trials}) > 1
            path = partial(diagnostics.draw_path, name=name, style=self.style)
            return [_Job(1, lambda ax, f=f: path(f, panels=ax)) for f in self.fits if searched]  # type: ignore[misc]
        blocks = [k for k, block in enumerate(first.model.blocks) if k and block.group == name]
        if blocks and (sheets := sheets_of(first, blocks[0], self.units)):
            kinds = [self.kind] + ["error"] * bool(
                self.band.interval and self.kind in ("terms", "contour")
            )
            options = self.units, self.band, bool(self.data), self.cmap, self.style
            atlases = [Atlas(self.fits, index, *options) for index in blocks]
            return [_Job(count * len(sheets), partial(a.draw, k)) for k in kinds for a in atlases]
        if blocks and first.view(blocks[0]).picture == "product":
            is_drawn = self.kind in ("terms", "contour")
            return [_Job(count, partial(self._product_lines, blocks[0]))] * is_drawn
        if self.kind != "terms":
            return []
        if len(blocks) > 1 and count == 1:
            return [_Job(1, partial(self._levels, name, blocks))]
        return [_Job(max(len(blocks), 1), partial(self._fans, name, blocks))]

    def _curves(self, index: int) -> list[Profile]:
        observed = self.fits[0].model.blocks[index].values
        points = np.unique(np.vstack([f.view(index).drawn_at(observed) for f in self.fits]), axis=0)
        sections = [Section(fit, index, points) for fit in self.fits]
        lines = [profiles.of_smooth(section, self.units, self.band) for section in sections]
        return lines if lines[0].ruler.levels is None else profiles.ranked(lines)

    def _finish(self, panel: Any, name: str, index: int) -> None:
        has_constant = not index or self.fits[0].model.blocks[index].term.has_constant
        (self.units.ordinate if has_constant else self.units.additive)(name).apply(panel.yaxis)
        if has_constant and self.units.is_raised:
            curves.unseen(panel, *self.fits[0].data.seen)

    def _fans(self, name: str, blocks: list[int], panels: list[Any]) -> None:
        """A term at each tau. The levels of a ``by=`` term get a panel each, on one range."""
        taus = [fit.estimate.tau for fit in self.fits]
        for panel, index in zip(panels, blocks or [0], strict=True):
            linear = (profiles.of_linear(fit, name, self.units, self.band) for fit in self.fits)
            lines = self._curves(index) if index else list(linear)
            curves.fan(panel, lines, taus, self.data, self.style, panel is panels[0])
            self._finish(panel, name, index)
            if len(blocks) > 1:
                axes.label(panel, title=" = ".join(self._level(index)))
        axes.share_ranges(panels)

    def _level(self, index: int) -> tuple[str, str]:
        """The factor in ``by=``, and the level of one of its blocks."""
        block = self.fits[0].model.blocks[index]
        return block.group.rpartition(" by=")[2][:-1], block.label[len(block.group) + 1 : -1]

    def _levels(self, name: str, blocks: list[int], panels: list[Any]) -> None:
        """The curves of a ``by=`` term, on one panel."""
        titles, levels = zip(*map(self._level, blocks), strict=True)
        lines = [self._curves(index)[0] for index in blocks]
        curves.family(panels[0], lines, levels, titles[0], self.data, self.style)
        self._finish(panels[0], name, blocks[0])

    def _product_lines(self, index: int, panels: list[Any]) -> None:
        """A product with a factor: a line per level. "contour" adds its main effects."""
        block, whole = self.fits[0].model.blocks[index], self.kind == "contour"
        units = Units(self.fits[0], 1, self.units.original, True) if whole else self.units
        margins, term_axes = (
            self.fits[0].view(index).margin_views(),
            self.fits[0].data.reader.axes[block.group],
        )
        (line, at), (factor, held) = margins if margins[1][0].picture == "levels" else margins[::-1]
        observed, chosen = (
            block.values[:, at],
            slices(factor, term_axes[held], block.values[:, held]),
        )
        x, ruler = line.drawn_at(observed), units.ruler(term_axes[at][0], line, observed[:, 0])
        for fit, panel in zip(self.fits, panels, strict=True):
            lines = []
            for _, level in chosen:
                points = np.empty((len(x), 2))
                points[:, at], points[:, held] = x, level
                section = Section(fit, index, points, whole)
                lines.append(profiles.along(section, units, self.band, ruler, at.start or 0))
            names = [title.partition(" = ")[2] for title, _ in chosen]
            curves.family(panel, lines, names, term_axes[held][0].label, None, self.style)
            (units.ordinate if whole else units.additive)(block.label).apply(panel.yaxis)
            axes.label(panel, title=f"tau = {fit.estimate.tau:g}")
        axes.share_ranges(panels)
