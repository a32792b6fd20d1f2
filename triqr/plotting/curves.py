"""Lines, bands and fans."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import cbook, colormaps
from matplotlib.lines import Line2D

from triqr._core.arrays import Floats
from triqr._core.scales import Rescaling
from triqr.plotting import axes
from triqr.plotting.axes import CREASE, DATA, INK
from triqr.plotting.rulers import Ruler, rescale

_FAN_RANGE = 0.0, 0.7
"""The part of viridis that a fan uses. Beyond it a thin line is faint on white."""
_FEW_LEVELS = 20
"""Up to this many levels of a factor are drawn as wide dashes, and more as dots."""
_MOST_ENTRIES = 12
"""A family of curves gets a legend only if it has at most this many."""
_MOST_MARKS = 1000
"""The most censored rows to mark. More would hide the fit."""


class Profile(NamedTuple):
    """Values at increasing `x`, and the data around them. Its ruler places each x."""

    ruler: Ruler
    x: Floats
    values: Floats
    limits: Floats | None = None
    """The limits of its band, shape (2, m)."""
    data_x: Any = None
    data_y: Floats | None = None
    steps: bool = False
    censored: Floats | None = None
    """Per row: 1 if its response lies somewhere above `data_y`, -1 if below, and else 0."""

    def placed(self, x: Floats) -> Any:
        """The coordinates of `x` as matplotlib takes them."""
        from triqr._core.series import as_dates

        return as_dates(x) if self.ruler.is_date else self.ruler.place(x)


def is_style(name: str) -> bool:
    """Whether a keyword is a property of a line."""
    return hasattr(Line2D, f"set_{name}") and name != "data"


def checked_style(style: Mapping[str, Any]) -> dict[str, Any]:
    """Properties of lines, by their full names."""
    for name in (name for name in style if not is_style(name)):
        raise TypeError(f"plot has no option {name}=. It takes those of a line, such as color=.")
    return cbook.normalize_kwargs(dict(style), Line2D)


def fan_styles(count: int, style: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A line style for each of `count` increasing taus."""
    colors = list(colormaps["viridis"](np.linspace(*_FAN_RANGE, count))) if count > 1 else [INK]
    return [{"color": color, **style} for color in colors]


def line(ax: Any, profile: Profile, style: Mapping[str, Any]) -> Any:
    """Draw a line, or a mark per level, with its band; and return it."""
    x, limits, style = profile.placed(profile.x), profile.limits, {"color": INK, **style}
    if profile.ruler.levels is not None:
        few = len(x) <= _FEW_LEVELS
        if limits is not None:
            ax.vlines(x, *limits, style["color"], lw=2 if few else 0.5)
        shape: dict[str, Any] = {
            "marker": "_" if few else ".",
            "markersize": 18 if few else 3,
            "linestyle": "",
        }
        return ax.plot(x, profile.values, **shape | {"markeredgewidth": 2} | style)[0]
    step = "post" if profile.steps else None
    if limits is not None:
        ax.fill_between(x, *limits, color=style["color"], alpha=0.2, linewidth=0, step=step)
    shape = {"linewidth": 1.8, "drawstyle": "steps-post" if step else "default"}
    return ax.plot(x, profile.values, **shape | style)[0]


def fan(
    ax: Any,
    found: Sequence[Profile],
    taus: Sequence[float],
    data: str | None,
    style: Mapping[str, Any],
    has_legend: bool = True,
) -> None:
    """Draw a profile per tau over the data of the most central one."""
    middle = found[int(np.argmin(np.abs(np.subtract(taus, 0.5))))]
    marks = _show_data(ax, middle, data, DATA)
    lines = [line(ax, *pair) for pair in zip(found, fan_styles(len(found), style), strict=True)]
    if middle.ruler.levels is None and middle.limits is None:
        shade = {"color": style.get("color", INK), "alpha": 0.08, "lw": 0}
        for low, high in zip(found[: len(found) // 2], found[::-1], strict=False):
            step = "post" if middle.steps else None
            ax.fill_between(middle.placed(middle.x), low.values, high.values, step=step, **shade)
    middle.ruler.apply(ax.xaxis)
    if has_legend:
        tau_legend(ax, lines, taus, marks)


def intervals(
    ax: Any,
    median: Profile,
    lower: Floats,
    upper: Floats,
    levels: Sequence[float],
    style: Mapping[str, Any],
) -> None:
    """Draw a median within nested intervals of shape (levels, m), the widest first."""
    x, color, bands = median.placed(median.x), style.get("color", INK), []
    for k, limits in enumerate(zip(lower, upper, strict=True)):
        shade = {"color": color, "alpha": 0.14 + 0.06 * k}
        if median.ruler.levels is None:
            bands.append(ax.fill_between(x, *limits, linewidth=0, **shade))
        else:
            bands.append(ax.vlines(x, *limits, linewidth=14, **shade))
    _show_data(ax, median, "points", "0.2")
    middle = line(ax, median, {"linewidth": 1.4, **style})
    median.ruler.apply(ax.xaxis)
    axes.legend(ax, [middle, *bands[::-1]], ["median", *(f"{k:.0%}" for k in levels[::-1])], "")


def histogram(ax: Any, heights: Floats, limits: Floats, style: Mapping[str, Any]) -> None:
    """Draw densities on equal bins from 0 to 1, over the `limits` that they should keep within."""
    ax.axhspan(*limits, color=DATA, alpha=0.2, linewidth=0)
    ax.axhline(1, color=DATA, linewidth=0.8)
    edges = np.linspace(0, 1, len(heights) + 1)
    line(ax, Profile(Ruler(""), edges, np.append(heights, heights[-1]), steps=True), style)
    ax.set(xlim=(0, 1), ylim=(0, 1.1 * max(heights.max(), limits[1])))


def tau_legend(ax: Any, lines: Sequence[Any], taus: Sequence[float], censored: Any = None) -> None:
    """Add a legend of the taus, highest first, and of the mark for censored rows, if any."""
    shown = slice(None, None, -(1 + len(lines) // 10)) if len(lines) > 1 else slice(0)
    handles, texts = list(lines[shown]), [f"{tau:g}" for tau in taus[shown]]
    if handles or censored:
        extra = [censored] if censored else []
        axes.legend(ax, handles + extra, texts + ["censored"] * len(extra), "tau" * bool(handles))


def family(
    ax: Any,
    found: Sequence[Profile],
    names: Sequence[str],
    title: str,
    data: str | None,
    style: Mapping[str, Any],
) -> None:
    """Draw a profile per level of the factor `title`, each with its data."""
    lines = []
    for number, profile in enumerate(found):
        level_style = {"color": f"C{number}", **style}
        _show_data(ax, profile, data, level_style["color"])
        lines.append(line(ax, profile, level_style))
    found[0].ruler.apply(ax.xaxis)
    if len(found) <= _MOST_ENTRIES:
        axes.legend(ax, lines, names, title)


def against_zero(ax: Any, profile: Profile, style: Mapping[str, Any]) -> None:
    """Draw a profile and its band, in red where that excludes zero."""
    assert profile.limits is not None
    ax.axhline(0, color=DATA, linewidth=0.8)
    line(ax, profile, style)
    excludes = (profile.limits[0] > 0) | (profile.limits[1] < 0)
    marked = profile._replace(values=np.where(excludes, profile.values, np.nan), limits=None)
    dots = {"marker": ".", "markersize": 2} if profile.ruler.levels is None else {}
    marks = line(ax, marked, {"color": CREASE, "linewidth": 3.2, **dots})
    profile.ruler.apply(ax.xaxis)
    if excludes.any():
        axes.legend(ax, [marks], ["the band excludes 0"], "")


def _show_data(ax: Any, profile: Profile, data: str | None, color: Any) -> Any:
    """Draw a profile's data as points or a rug. Return the marks of censored rows, if any."""
    if not data or profile.data_x is None:
        return None
    x, y, censored = profile.placed(profile.data_x), profile.data_y, profile.censored
    if profile.ruler.levels is not None:
        x = x + np.random.default_rng(0).uniform(-0.15, 0.15, len(x))
    if data == "rug" or y is None:
        x, style = x[axes.thin(len(x), 3000)], {"color": DATA, "alpha": 0.5, "ms": 7, "mew": 0.6}
        ax.plot(x, np.full(len(x), 0.015), "|", transform=ax.get_xaxis_transform(), **style)
        return None
    if censored is None or not censored.any():
        axes.dots(ax, x, y, color)
        return None
    axes.dots(ax, x[censored == 0], y[censored == 0], color)
    style = {"edgecolors": CREASE, "alpha": 0.6, "linewidths": 0.8}
    for side in np.unique(censored[censored != 0]):
        rows = np.flatnonzero(censored == side)
        rows = rows[axes.thin(len(rows), _MOST_MARKS)]
        marks = ax.scatter(x[rows], y[rows], 14, "none", marker="^" if side > 0 else "v", **style)
    return marks


def path(ax: Any, lams: Any, scores: Any, chosen: Any, style: Mapping[str, Any]) -> None:
    """Draw a criterion against lambda, and ring the choice."""
    drawn = line(ax, Profile(Ruler(""), lams, scores), {"marker": ".", **style})
    ax.plot(lams[chosen], scores[chosen], "o", color=drawn.get_color(), ms=11, mfc="none")
    _lambda_axis(ax, lams)


def stairs(ax: Any, lams: Any, values: Any, best: float, names: tuple[str, str]) -> None:
    """Draw values that hold from each lambda to the next, and a line at the best one."""
    line(
        ax, Profile(Ruler(""), lams, np.append(values, values[-1]), steps=True), {"linewidth": 1.2}
    )
    ax.axvline(best, color=CREASE, linewidth=0.8)
    _lambda_axis(ax, lams)
    axes.label(ax, *names)


def _lambda_axis(ax: Any, lams: Any) -> None:
    if lams.min() > 0:
        rescale(ax.xaxis, Rescaling("log"))


def coefficient(
    ax: Any, taus: Any, values: Any, limits: Any, name: str, steps: bool = False, **style: Any
) -> None:
    """Draw a coefficient against tau, between `limits` of shape (k, 2) if given."""
    limits = None if limits is None else np.transpose(limits)
    profile = Profile(Ruler(""), np.asarray(taus), values, limits, steps=steps)
    line(ax, profile, {"marker": "" if steps else ".", **checked_style(style)})
    if ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
        ax.axhline(0, color=DATA, linewidth=0.8)
    axes.label(ax, "tau", "coefficient", name)


def shares(
    ax: Any, tables: Sequence[Any], taus: Sequence[float], styles: Sequence[Any], by_fit: bool
) -> list[Any]:
    """Draw each bin's share against bars for its limits, ringed where it falls outside them.

    The bins are equally filled, so they are evenly spaced, and named for their middles.
    """
    marks, longest = [], max(tables, key=len)
    for bins, tau, style in zip(tables, taus, styles, strict=True):
        x, color = np.linspace(0, len(longest) - 1, len(bins)), style["color"]
        ax.axhline(tau, color=color, linewidth=0.8)
        ax.vlines(x, bins["lower"], bins["upper"], color, alpha=0.25, linewidth=6)
        marks += ax.plot(
            x, bins["below"], **{"marker": "o", "markersize": 4, "linestyle": ""} | style
        )
        off = ~bins["holds"].to_numpy()
        ax.plot(x[off], bins["below"][off], "o", color=CREASE, markersize=10, mfc="none")
    names = [_middle(at) for at in longest["at"]]
    if by_fit and len(tables) > 1:  # The bins' fitted values differ between taus.
        names = ["low", *[""] * (len(names) - 2), "high"][: len(names)]
    Ruler("", levels=names).apply(ax.xaxis)
    return marks


def _middle(at: Any) -> str:
    if isinstance(at, float):
        return f"{at:.0f}" if 100 <= abs(at) < 1e9 else f"{at:.3g}"
    return str(at.date() if hasattr(at, "date") else at)


def unseen(ax: Any, least: float, most: float) -> None:
    """Hatch the responses below `least` and above `most`, where censoring has hidden all."""
    limits = ax.get_ylim()
    for ends, text in (
        ((limits[0], least), "below every limit"),
        ((most, limits[1]), "past the follow-up"),
    ):
        if ends[0] < ends[1]:
            ax.axhspan(*ends, facecolor="none", edgecolor="0.8", hatch="//", linewidth=0, zorder=0)
            edge = ends[0] == most
            ax.text(
                0.01,
                0.99 if edge else 0.01,
                text,
                color="0.3",
                va="top" if edge else "bottom",
                transform=ax.transAxes,
            )
    ax.set_ylim(limits)
