"""Lay out the panels of a plot of one or several fits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..plotting import axes, curves, surfaces
from ..solver.arrays import Floats
from ..solver.settings import check_choice
from ..terms import Curve
from . import profiles
from .fit import Fit
from .profiles import Band, Profile

_KINDS = ("terms", "contour", "surface", "mesh", "error", "path")
_MOST_PANELS = 12


class _Job(NamedTuple):
    """A function that draws on a list of `size` axes."""

    size: int
    draw: Callable[[list[Any]], None]


def draw(
    fits: Sequence[Fit],
    kind: str,
    *,
    terms: Any = None,
    ax: Any = None,
    data: str | None = "points",
    interval: str | None = None,
    level: float = 0.95,
    cmap: str = "viridis",
) -> Any:
    """Draw fits of one model, at increasing taus. `Fit.plot` describes the options."""
    check_choice("kind", kind, _KINDS)
    check_choice("data", data, ("points", "rug", None))
    painter = _Painter(fits, kind, data, Band(interval, level), cmap)
    jobs = [job for name in _chosen(fits[0], kind, terms) for job in painter.jobs(name)]
    if not jobs:
        wanted = {"terms": "term but the intercept", "path": "lambda that was searched"}
        raise ValueError(f"plot({kind!r}) has nothing to draw: no {wanted.get(kind, 'surface')}.")
    panels = axes.panels(ax, sum(job.size for job in jobs), kind == "surface")
    unused = iter(panels)
    for job in jobs:
        job.draw([next(unused) for _ in range(job.size)])
    return axes.result(panels)


def _chosen(fit: Fit, kind: str, terms: Any) -> list[str]:
    smooths, linear = list(fit._study.reader.axes), list(fit._study.reader.linear_terms)
    known = list(fit._estimate.lams) if kind == "path" else smooths + linear
    if terms is None:
        return known[: max(_MOST_PANELS, len(smooths))]
    names = [terms] if isinstance(terms, str) else list(terms)
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"There is no term {unknown[0]!r}. The terms are {known}.")
    return names


@dataclass(frozen=True)
class _Painter:
    fits: Sequence[Fit]
    kind: str
    data: str | None
    band: Band
    cmap: str

    @property
    def raised(self) -> bool:
        """Whether effects include the constant: without it the curves of a fan would coincide."""
        return len(self.fits) > 1 or self.fits[0]._study.is_single_term

    def jobs(self, name: str) -> list[_Job]:
        """The panels of one term."""
        study, count = self.fits[0]._study, len(self.fits)
        if self.kind == "path":
            searched = self.fits[0].path[name].nunique() > 1
            return [_Job(1, partial(self._path, fit, name)) for fit in self.fits if searched]
        blocks = [k for k, block in enumerate(study.model.blocks) if k and block.group == name]
        if len(study.reader.axes.get(name, ())) == 2:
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
        study = self.fits[0]._study
        if study.is_single_term:
            return study.reader.response
        return f"constant + {name}" if self.raised else f"effect of {name}"

    def _curves(self, index: int) -> list[Profile]:
        terms = [fit._estimate.terms[index] for fit in self.fits]
        knots = np.concatenate([term.knots for term in terms if isinstance(term, Curve)])
        return [profiles.of_curve(fit, index, knots, self.raised, self.band) for fit in self.fits]

    def _fan(self, name: str, index: int, panels: list[Any]) -> None:
        if index:
            found, name = self._curves(index), self.fits[0]._study.model.blocks[index].label
        else:
            found = [profiles.of_linear(fit, name, self.raised, self.band) for fit in self.fits]
        fan(panels[0], found, [fit.tau for fit in self.fits], self.data)
        axes.label(panels[0], y=self._ordinate(name))

    def _levels(self, name: str, blocks: list[int], panels: list[Any]) -> None:
        """The curves of a ``by=`` term, on one panel."""
        lines, labels = [], [self.fits[0]._study.model.blocks[index].label for index in blocks]
        for number, index in enumerate(blocks):
            (profile,) = self._curves(index)
            _show_data(panels[0], profile, self.data, f"C{number}")
            lines.append(_show_effect(panels[0], profile, f"C{number}"))
        axes.label(panels[0], profile.label, self._ordinate(name))
        if len(blocks) <= _MOST_PANELS:
            axes.legend(panels[0], lines, [label[len(name) + 1 : -1] for label in labels], "")

    def _heights(self, fit: Fit, index: int, kind: str) -> Floats:
        surface = fit._smooth(index)
        if kind != "error":
            group = fit._study.model.blocks[index].group
            return surface.values + profiles.offset(fit, group, self.raised)
        return profiles.half_widths(fit, index, surface.mesh.vertices, self.band)

    def _maps(self, index: int, kind: str, panels: list[Any]) -> None:
        study = self.fits[0]._study
        block, heights = (
            study.model.blocks[index],
            [self._heights(f, index, kind) for f in self.fits],
        )
        levels, cmap = surfaces.common_levels(heights), "magma_r" if kind == "error" else self.cmap
        for fit, values, ax in zip(self.fits, heights, panels, strict=True):
            surface = fit._smooth(index)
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
            x, y = study.reader.axes[block.group]
            surfaces.frame(
                ax, (x.is_date, y.is_date), is_map=bool(np.all(surface._term.scale == 1))
            )
            axes.label(ax, x.label, y.label, f"tau = {fit.tau:g}")
        if kind != "mesh":
            surfaces.colorbar(panels, shown, self._legend(block.label, kind))

    def _legend(self, name: str, kind: str) -> str:
        if kind != "error":
            return self._ordinate(name)
        interval, level = self.band
        return (
            f"half-width of the {100 * level:g}% {interval} band" if interval else "standard error"
        )

    def _path(self, fit: Fit, name: str, panels: list[Any]) -> None:
        """The least criterion found at each value of one lambda."""
        scores = fit.path.groupby(name)[fit._criterion].min()
        lams, labels = scores.index.to_numpy(), (f"lambda of {name}", fit._criterion.upper())
        curves.path(panels[0], lams, scores.to_numpy(), lams == fit._estimate.lams[name], labels)
        axes.label(panels[0], title=f"tau = {fit.tau:g}")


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
    if data == "points":
        axes.dots(ax, x, profile.data_y, color)
    elif data == "rug":
        curves.rug(ax, x)


def _show_effect(ax: Any, profile: Profile, color: Any) -> Any:
    if profile.levels is not None:
        return curves.levels(ax, profile.levels, profile.values, profile.half_widths, color)
    return curves.curve(ax, *profile[:3], steps=profile.steps, color=color)


def draw_coefficients(
    fits: Sequence[Any], *, terms: Any = None, ax: Any = None, **options: Any
) -> Any:
    """Draw each coefficient against tau, with its confidence intervals."""
    study = fits[0]._study
    columns = np.arange(len(study.names))[:_MOST_PANELS] if terms is None else study.columns(terms)
    values = np.array([fit.params for fit in fits])
    limits = np.array([fit.confidence_intervals(**options) for fit in fits])
    panels, taus = axes.panels(ax, len(columns)), [fit.tau for fit in fits]
    for panel, column in zip(panels, columns, strict=True):
        curves.coefficient(panel, taus, values[:, column], limits[:, column], study.names[column])
    return axes.result(panels)
