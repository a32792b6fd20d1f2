"""Figures of contrasts and slopes, which mark where the band excludes zero."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from triqr.geometry import data_mesh
from triqr.plotting import axes, curves, surfaces
from triqr.plotting.curves import Profile
from triqr.results.figures.profiles import laid_out


def varying(tables: Sequence[pd.DataFrame], along: Any) -> list[pd.Series]:
    """The one or two columns to draw against: those named, or else those that vary."""
    table = max(tables, key=lambda table: table.nunique().sum())
    changing = [str(name) for name, column in table.items() if column.nunique() > 1]
    names = axes.chosen(along, list(table), changing, "column")
    is_map = len(names) == 2 and all(table[name].dtype.kind in "iufMm" for name in names)
    if len(names) != 1 and not is_map:
        raise ValueError(
            f"The rows vary in {names or 'no column'}. Draw against one column, or two of numbers: "
            "hold the others constant, or name it in along=."
        )
    return [table[name] for name in names]


def draw_against_zero(
    columns: Sequence[pd.Series], band: pd.DataFrame, label: str, ax: Any, style: dict[str, Any]
) -> Any:
    """A line along one column, or a map over two."""
    kept = band.notna().all(axis=1).to_numpy()
    if not kept.any():
        raise ValueError("No row has a prediction. Check for missing values.")
    rulers, places = zip(*(laid_out(column[kept]) for column in columns), strict=True)
    (panel,), (values, lower, upper) = axes.panels(ax, 1), band[kept].to_numpy().T
    if len(columns) == 1:
        order = np.argsort(places[0], kind="stable")
        limits = np.array([lower, upper])[:, order]
        curves.against_zero(
            panel, Profile(rulers[0], places[0][order], values[order], limits), style
        )
        axes.label(panel, y=label)
        return panel
    points = np.column_stack(places)
    mesh, vertices = data_mesh(points / np.ptp(points, axis=0), None, None)
    rows = np.unique(vertices, return_index=True)[1]
    mesh = type(mesh)(points[rows], mesh.triangles)
    levels, margins = surfaces.common_levels([values], True), np.maximum(lower, -upper)[rows]
    painted = surfaces.contours(panel, mesh, values[rows], levels, None, {"cmap": "RdBu_r"} | style)
    surfaces.hatch(panel, mesh, margins)
    surfaces.frame(panel, rulers, False)
    surfaces.colorbar([panel], painted, f"{label}\nhatched where the band excludes 0")
    return panel
