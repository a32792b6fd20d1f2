"""Lay out the panels of a plot of one or several fits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.checks import check_choice
from triqr._core.choices import Interval, Marks, PlotKind
from triqr.plotting import axes, curves, surfaces
from triqr.results import profiles
from triqr.results.calibration import calibration
from triqr.results.fitted import BandOptions, FittedModel
from triqr.results.profiles import Profile
from triqr.selection.criteria import CRITERIA

_MOST_PANELS = 12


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
    cmap: str = "viridis",
) -> Any:
    """Draw fits of one model, at increasing taus. `Fit.plot` describes the options."""
    check_choice("kind", kind, PlotKind)
    if kind == "calibration":
        rows = None if isinstance(data, str | None) else data
        return _draw_calibration(fits, rows, terms, ax, level)
    check_choice("data", data, Marks)
    painter = _Painter(fits, kind, data, BandOptions(interval, level, clusters), cmap)
    jobs = [job for name in _chosen(fits[0], kind, terms) for job in painter.jobs(name)]
    if not jobs:
        wanted = {"terms": "term but the intercept", "path": "lambda that was searched"}
        raise ValueError(f"plot({kind!r}) has nothing to draw: no {wanted.get(kind, 'surface')}.")
    panels = axes.panels(ax, sum(job.size for job in jobs), kind == "surface")
    unused = iter(panels)
    for job in jobs:
        job.draw([next(unused) for _ in range(job.size)])
    return axes.result(panels)


def _draw_calibration(
    fits: Sequence[FittedModel], data: Any, terms: Any, ax: Any, level: float
) -> Any:
    """A panel for the fit's height and for each covariate, with a colour per tau."""
    tables = [calibration(fit, data, level) for fit in fits]
    known = list(tables[0].index.unique("by"))[1:]
    names = known[:_MOST_PANELS] if terms is None else [terms] if isinstance(terms, str) else terms
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"There is no covariate {unknown[0]!r}. They are {known}.")
    panels = axes.panels(ax, len(names))
    colors = curves.fan_colors(len(fits)) if len(fits) > 1 else [axes.INK]
    for panel, name in zip(panels, names, strict=True):
        for fit, table, color in zip(fits, tables, colors, strict=True):
            curves.shares(panel, table.loc[name], fit.estimate.tau, color)
        axes.label(panel, "fitted quantile" if name == "(fit)" else name, "share of rows below")
    return axes.result(panels)


def _chosen(fit: FittedModel, kind: str, terms: Any) -> list[str]:
    smooths, linear = list(fit.data.reader.axes), list(fit.data.reader.linear_terms)
    known = list(fit.estimate.lams) if kind == "path" else smooths + linear
    if terms is None:
        return known[: max(_MOST_PANELS, len(smooths))]
    names = [terms] if isinstance(terms, str) else list(terms)
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"There is no term {unknown[0]!r}. The terms are {known}.")
    return names


@dataclass(frozen=True)
class _Painter:
    fits: Sequence[FittedModel]
    kind: str
    data: str | None
    band: BandOptions
    cmap: str

    @property
    def raised(self) -> bool:
        """Whether effects include the constant: without it the curves of a fan would coincide."""
        return len(self.fits) > 1 or self.fits[0].data.is_single_term

    def jobs(self, name: str) -> list[_Job]:
        """The panels of one term."""
        model_data, count = self.fits[0].data, len(self.fits)
        if self.kind == "path":
            searched = len({trial.lams[name] for trial in self.fits[0].trials}) > 1
            return [_Job(1, partial(self._path, fit, name)) for fit in self.fits if searched]
        blocks = [k for k, block in enumerate(model_data.model.blocks) if k and block.group == name]
        if blocks and self.fits[0].view(blocks[0]).picture == "map":
            jobs = [_Job(count, partial(self._maps, index, self.kind)) for index in blocks]
            if self.band.interval and self.kind in ("terms", "contour"):
                jobs += [_Job(count, partial(self._maps, index, "error")) for index in blocks]
            return jobs
        if self.kind != "terms":
            return []
        if len(blocks) > 1 and count == 1:
            return [_Job(1, partial(self._levels, name, blocks))]
        return [_Job(1, partial(self._fan, name, index)) for index in blocks or [0]]

    def _ordinate(self, name: str) -> str:
        model_data = self.fits[0].data
        if model_data.is_single_term:
            return model_data.reader.response
        blocks = (b for b in model_data.model.blocks[1:] if name in (b.group, b.label))
        if not all(block.term.has_constant for block in blocks):
            return name
        return f"constant + {name}" if self.raised else f"effect of {name}"

    def _curves(self, index: int) -> list[Profile]:
        observed = self.fits[0].model.blocks[index].values
        points = np.unique(np.vstack([f.view(index).drawn_at(observed) for f in self.fits]), axis=0)
        return [profiles.of_smooth(fit, index, points, self.raised, self.band) for fit in self.fits]

    def _fan(self, name: str, index: int, panels: list[Any]) -> None:
        if index:
            found, name = self._curves(index), self.fits[0].model.blocks[index].label
        else:
            found = [profiles.of_linear(fit, name, self.raised, self.band) for fit in self.fits]
        fan(panels[0], found, [fit.estimate.tau for fit in self.fits], self.data)
        axes.label(panels[0], y=self._ordinate(name))

    def _levels(self, name: str, blocks: list[int], panels: list[Any]) -> None:
        """The curves of a ``by=`` term, on one panel."""
        lines, labels = [], [self.fits[0].model.blocks[index].label for index in blocks]
        for number, index in enumerate(blocks):
            (profile,) = self._curves(index)
            _show_data(panels[0], profile, self.data, f"C{number}")
            lines.append(_show_effect(panels[0], profile, f"C{number}"))
        axes.label(panels[0], profile.label, self._ordinate(name))
        if len(blocks) <= _MOST_PANELS:
            axes.legend(panels[0], lines, [label[len(name) + 1 : -1] for label in labels], "")

    def _heights(self, fit: FittedModel, index: int, kind: str) -> Floats:
        surface = fit.view(index)
        block = fit.model.blocks[index]
        if kind == "error":
            return profiles.half_widths(fit, index, surface.drawn_at(block.values), self.band)
        return surface.values + block.term.has_constant * profiles.offset(
            fit, block.group, self.raised
        )

    def _maps(self, index: int, kind: str, panels: list[Any]) -> None:
        model_data = self.fits[0].data
        block, heights = (
            model_data.model.blocks[index],
            [self._heights(f, index, kind) for f in self.fits],
        )
        levels, cmap = surfaces.common_levels(heights), "magma_r" if kind == "error" else self.cmap
        for fit, values, ax in zip(self.fits, heights, panels, strict=True):
            surface = fit.view(index)
            if kind == "surface":
                shown = surfaces.solid(ax, surface.mesh, values, levels, surface.domain, cmap)
            elif kind == "mesh":
                creases = surface.creases.to_numpy()
                segments = creases[:, :4].reshape(-1, 2, 2)
                surfaces.wireframe(ax, surface.mesh, segments, creases[:, 4], surface.domain)
            else:
                shown = surfaces.contours(ax, surface.mesh, values, levels, surface.domain, cmap)
            if kind != "surface" and self.data:
                axes.dots(ax, block.values[:, 0], block.values[:, 1], "0.1")
            x, y = model_data.reader.axes[block.group][:2]
            surfaces.frame(ax, (x.is_date, y.is_date), is_map=surface.has_equal_axes)
            axes.label(ax, x.label, y.label, f"tau = {fit.estimate.tau:g}")
        if kind != "mesh":
            surfaces.colorbar(panels, shown, self._legend(block.label, kind))

    def _legend(self, name: str, kind: str) -> str:
        if kind != "error":
            return self._ordinate(name)
        interval, level, _ = self.band
        return (
            f"half-width of the {100 * level:g}% {interval} band" if interval else "standard error"
        )

    def _path(self, fit: FittedModel, name: str, panels: list[Any]) -> None:
        """The least criterion found at each value of one lambda."""
        lams, position = np.unique([t.lams[name] for t in fit.trials], return_inverse=True)
        scores = np.full(len(lams), np.inf)
        np.minimum.at(scores, position, [trial.score for trial in fit.trials])
        labels = f"lambda of {name}", CRITERIA[fit.selection.criterion]
        curves.path(panels[0], lams, scores, lams == fit.estimate.lams[name], labels)
        axes.label(panels[0], title=f"tau = {fit.estimate.tau:g}")


def fan(ax: Any, found: Sequence[Profile], taus: Sequence[float], data: str | None) -> None:
    """Draw a profile per tau over the data of the most central one."""
    middle = found[int(np.argmin(np.abs(np.subtract(taus, 0.5))))]
    _show_data(ax, middle, data, axes.DATA)
    colors = curves.fan_colors(len(found)) if len(found) > 1 else [axes.INK]
    lines = [_show_effect(ax, profile, color) for profile, color in zip(found, colors, strict=True)]
    if middle.levels is None and middle.half_widths is None:
        curves.shade_fan(ax, middle.x, [profile.values for profile in found], steps=middle.steps)
    if len(found) > 1:
        shown = slice(None, None, -(1 + len(found) // 10))
        axes.legend(ax, lines[shown], [f"{tau:g}" for tau in taus][shown], "tau")
    axes.label(ax, middle.label)


def _show_data(ax: Any, profile: Profile, data: str | None, color: str) -> None:
    x = profile.data_x
    if profile.levels is not None:
        x = x + np.random.default_rng(0).uniform(-0.15, 0.15, len(x))
    if data == "points" and profile.data_y is not None:
        axes.dots(ax, x, profile.data_y, color)
    elif data:
        curves.rug(ax, x)


def _show_effect(ax: Any, profile: Profile, color: Any) -> Any:
    if profile.levels is not None:
        return curves.levels(ax, profile.levels, profile.values, profile.half_widths, color)
    return curves.curve(ax, *profile[:3], steps=profile.steps, color=color)


def draw_coefficients(
    fits: Sequence[Any], *, terms: Any = None, ax: Any = None, **options: Any
) -> Any:
    """Draw each coefficient against tau, with its confidence intervals."""
    model_data = fits[0]._data
    columns = (
        np.arange(len(model_data.names))[:_MOST_PANELS]
        if terms is None
        else model_data.columns(terms)
    )
    values = np.array([fit.params for fit in fits])
    limits = np.array([fit.confidence_intervals(**options) for fit in fits])
    panels, taus = axes.panels(ax, len(columns)), [fit.tau for fit in fits]
    for panel, column in zip(panels, columns, strict=True):
        curves.coefficient(
            panel, taus, values[:, column], limits[:, column], model_data.names[column]
        )
    return axes.result(panels)
