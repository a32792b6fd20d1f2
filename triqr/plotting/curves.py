"""Lines, bands and fans."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker

from triqr.plotting.axes import CREASE, DATA, INK, label, mark_dates, thin


def curve(
    ax: Any, x: Any, y: Any, band: Any = None, *, steps: bool = False, color: Any = INK
) -> Any:
    """Draw a line, with a band of the given half-widths, and return it."""
    if band is not None:
        shade = {"color": color, "alpha": 0.2, "linewidth": 0, "step": "post" if steps else None}
        ax.fill_between(x, y - band, y + band, **shade)
    if np.asarray(x).dtype.kind == "M":
        mark_dates(ax.xaxis)
    return ax.plot(
        x, y, color=color, linewidth=1.8, drawstyle="steps-post" if steps else "default"
    )[0]


def fan_colors(count: int) -> list[Any]:
    """Colours for increasing taus."""
    return list(colormaps["viridis"](np.linspace(0.05, 0.9, count)))


def shade_fan(ax: Any, x: Any, curves: Sequence[Any], *, steps: bool = False) -> None:
    """Shade between the outermost curves, the next pair, and so on inwards."""
    for low, high in zip(curves[: len(curves) // 2], curves[::-1], strict=False):
        ax.fill_between(x, low, high, color=INK, alpha=0.08, lw=0, step="post" if steps else None)


def rug(ax: Any, x: Any) -> None:
    """Mark the observed x along the bottom edge."""
    x = x[thin(len(x), 3000)]
    style = {"color": DATA, "alpha": 0.5, "markersize": 7, "markeredgewidth": 0.6}
    ax.plot(x, np.full(len(x), 0.015), "|", transform=ax.get_xaxis_transform(), **style)


def levels(ax: Any, names: Sequence[str], values: Any, band: Any, color: Any = INK) -> Any:
    """Draw a mark per named level, with bars of the given half-widths, and return the marks."""
    few = len(names) <= 20
    if band is not None:
        ax.vlines(np.arange(len(names)), values - band, values + band, color, lw=2 if few else 0.5)
    marks = ax.plot(values, "_" if few else ".", color=color, markersize=18 if few else 3, mew=2)[0]
    if few:
        _name_ticks(ax, names)
    return marks


def _name_ticks(ax: Any, names: Sequence[str]) -> None:
    turn = {"rotation": 40, "ha": "right"} if sum(map(len, names)) > 40 else {}
    ax.set_xticks(range(len(names)), names, parse_math=False, usetex=False, **turn)
    ax.set_xlim(-0.6, len(names) - 0.4)


def path(ax: Any, lams: Any, scores: Any, chosen: Any, names: tuple[str, str]) -> None:
    """Draw a criterion against lambda, and ring the choice."""
    ax.plot(lams, scores, ".-", color=INK)
    ax.plot(lams[chosen], scores[chosen], "o", color=INK, markersize=11, markerfacecolor="none")
    _lambda_axis(ax, lams)
    label(ax, *names)


def stairs(ax: Any, lams: Any, values: Any, best: float, names: tuple[str, str]) -> None:
    """Draw values that hold from each lambda to the next, and a line at the best one."""
    curve(ax, lams, np.append(values, values[-1]), steps=True).set_linewidth(1.2)
    ax.axvline(best, color=CREASE, linewidth=0.8)
    _lambda_axis(ax, lams)
    label(ax, *names)


def _lambda_axis(ax: Any, lams: Any) -> None:
    if lams.min() > 0:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5) if lams.max() < 100 * lams.min() else (1,))
        )
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def coefficient(
    ax: Any, taus: Any, values: Any, limits: Any, name: str, steps: bool = False
) -> None:
    """Draw a coefficient against tau, between `limits` of shape (k, 2) if given."""
    if limits is not None:
        ax.fill_between(taus, *np.transpose(limits), color=INK, alpha=0.2, linewidth=0)
    curve(ax, taus, values, steps=steps).set_marker("" if steps else ".")
    if ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
        ax.axhline(0, color=DATA, linewidth=0.8)
    label(ax, "tau", "coefficient", name)


def shares(ax: Any, bins: Any, tau: float, color: Any) -> None:
    """Draw each bin's share against bars for its limits, ringed where it falls outside them."""
    x, named = np.array(list(bins["at"])), isinstance(bins["at"].iloc[0], str)
    if named:
        _name_ticks(ax, list(x))
        x = np.arange(len(x))
    elif hasattr(x[0], "year"):
        mark_dates(ax.xaxis)
    ax.axhline(tau, color=color, linewidth=0.8)
    ax.vlines(x, bins["lower"], bins["upper"], color, alpha=0.25, linewidth=6)
    ax.plot(x, bins["below"], "o", color=color, markersize=4)
    off = ~bins["holds"].to_numpy()
    ax.plot(x[off], bins["below"][off], "o", color=CREASE, markersize=10, markerfacecolor="none")
