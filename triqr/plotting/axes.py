"""Panels, and labels that stay plain text."""

from collections.abc import Sequence
from typing import Any

import numpy as np

INK = "#1f4e8c"
"""The colour of a fitted line."""
DATA = "0.45"
"""The colour of observations and of reference lines."""
CREASE = "#c23b22"
"""The colour of ridges, and of other marks that should stand out."""
MOST_PANELS = 12
"""The most panels that a figure shows unless the user chooses its terms."""
_MOST_COLUMNS = 3
"""The most panels side by side."""


def panels(ax: Any, count: int, solid: bool = False) -> list[Any]:
    """The caller's axes, checked, or new ones. `solid` asks for three-dimensional axes."""
    if ax is None:
        from matplotlib import pyplot

        columns = 2 if count == 4 else min(count, _MOST_COLUMNS)
        rows = -(-count // columns)
        size = (6.4, 4.8) if count == 1 else (4.4 * columns, 3.7 * rows)
        figure = pyplot.figure(figsize=size, layout="constrained")
        kind = "3d" if solid else None
        return [figure.add_subplot(rows, columns, k + 1, projection=kind) for k in range(count)]
    given = list(np.ravel(np.asarray(ax, dtype=object)))
    if len(given) < count:
        raise ValueError(f"This plot has {count} panels. Pass that many axes, or choose terms=.")
    if solid and any(panel.name != "3d" for panel in given):
        raise ValueError("A 3-D plot needs axes made with projection='3d'.")
    return given[:count]


def result(axes: Sequence[Any]) -> Any:
    """One panel as it is, several as an array."""
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def label(ax: Any, x: str | None = None, y: str | None = None, title: str | None = None) -> None:
    """Set labels in which dollar signs and backslashes mean themselves."""
    for setter, text in ((ax.set_xlabel, x), (ax.set_ylabel, y), (ax.set_title, title)):
        if text is not None:
            setter(text, parse_math=False, usetex=False)


def chosen(given: Any, known: Sequence[str], default: Sequence[str], what: str) -> list[str]:
    """The names `given`, or else the `default`, as a list. Raise for any that is not `known`."""
    names = list(default if given is None else [given] if isinstance(given, str) else given)
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"There is no {what} {unknown[0]!r}. The {what}s are {list(known)}.")
    return names


def share_ranges(panels: Sequence[Any]) -> None:
    """Give panels the one range, on each axis, that holds all of theirs."""
    for name in "xy" if len(panels) > 1 else "":
        limits = np.array([getattr(ax, f"get_{name}lim")() for ax in panels])
        for ax in panels:
            ax.set(**{f"{name}lim": (limits.min(), limits.max())})


def legend(ax: Any, handles: Sequence[Any], texts: Sequence[str], title: str) -> None:
    """Add a legend of plain text."""
    box = ax.legend(handles, ["." for _ in texts], title=title, fontsize="small", framealpha=0.7)
    for item, text in zip([*box.get_texts(), box.get_title()], [*texts, title], strict=True):
        item.set(text=text, parse_math=False, usetex=False)


def thin(count: int, most: int = 20_000) -> Any:
    """An index that keeps a plot of `count` points quick and legible."""
    return slice(None) if count <= most else np.random.default_rng(0).choice(count, most, False)


def dots(ax: Any, x: Any, y: Any, color: str = DATA) -> None:
    """Scatter data, the smaller and fainter the more there are."""
    kept = thin(len(x))
    size = float(np.clip(300 / np.sqrt(len(x[kept])), 1.5, 14))
    alpha = float(np.clip(18 / np.sqrt(len(x[kept])), 0.2, 0.7))
    ax.scatter(x[kept], y[kept], size, color, alpha=alpha, linewidths=0, rasterized=len(x) > 2000)
