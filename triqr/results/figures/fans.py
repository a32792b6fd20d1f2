"""Figures of a distribution: its fan, and the probability integral transform."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from triqr.formula import columns
from triqr.formula.places import Projected
from triqr.plotting import axes, curves
from triqr.predictive.scores import transform_shares
from triqr.results import judging
from triqr.results.figures.diagnostics import draw_shares
from triqr.results.figures.profiles import laid_out
from triqr.results.predictor import Predictor

_LEVELS = 0.98, 0.8, 0.5
"""The intervals of a fan, from the outside in."""
_POINTS = 300
"""The most points on a line: enough for it to look smooth across a panel."""
_BINS = 5, 20
"""The fewest and the most bins of a histogram."""
_ROWS_PER_BIN = 50
"""The rows wanted per bin of the histogram. A bin's height then has an error of about a seventh."""


def default_kind(predictor: Predictor, options: Mapping[str, Any]) -> str:
    """A fan if it is clear what to draw it along, and else the terms."""
    has_table = not isinstance(options.get("data"), str | None)
    is_alone = len(predictor.data.reader.needed) == 1 and options.keys().isdisjoint(
        {"interval", "terms"}
    )
    return "fan" if has_table or is_alone or "along" in options else "terms"


def draw_fan(
    predictor: Predictor,
    *,
    data: Any = "points",
    along: str | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """The median and its intervals along one column, over any responses."""
    reader, time = predictor.data.reader, predictor.data.model.grouping.time
    style, has_table = curves.checked_style(style), not isinstance(data, str | None)
    known = columns.column_names(data) if has_table else reader.needed
    default = [time.label] if time and time.label in known else reader.needed[:1]
    if not (chosen := axes.chosen(along, known, default, "column")):
        raise ValueError(
            "A fan is drawn along a column, and the model has none. Give data= and along=."
        )
    if has_table:
        column, laws = columns.take(data, chosen)[chosen[0]], predictor.laws(data, None)
        has_responses = all(
            columns.has(name, known) for name in set(reader.columns) - set(reader.needed)
        )
        data_points = (column, reader.read_observed(data)[0]) if has_responses else None
    else:
        predictor.data.require_sample("A fan without data=")
        fitted = reader.covariates()
        table = _section(fitted, chosen[0])
        column, laws = table[chosen[0]], predictor.laws(Projected(table.items()), "extend")
        is_shown = data and len(reader.needed) == 1
        data_points = (fitted[chosen[0]], predictor.fits[0].recorded) if is_shown else None
    ruler, x = laid_out(column)
    radii, order = ndtri((1 + np.array(_LEVELS)) / 2), np.argsort(x, kind="stable")
    values = laws.quantiles(np.r_[-radii, 0.0, radii[::-1]][None])[order].T
    profile = curves.Profile(ruler, x[order], values[len(radii)])
    if data_points:
        profile = profile._replace(data_x=laid_out(data_points[0])[1], data_y=data_points[1])
        ranges = reader.ranges(data if has_table else None)
        profile = profile._replace(censored=ranges and ranges.sides)
    (panel,) = axes.panels(ax, 1)
    curves.intervals(
        panel, profile, values[: len(radii)], values[: len(radii) : -1], _LEVELS, style
    )
    curves.unseen(panel, *predictor.data.seen)
    axes.label(panel, y=reader.response)
    return panel


def _section(fitted: pd.DataFrame, along: str) -> pd.DataFrame:
    """Rows that span the column `along`, with the others at their median or commonest level."""
    column = fitted[along]
    if column.dtype == "category":
        values = column.drop_duplicates().sort_values()
    else:
        ordered = column.drop_duplicates().sort_values()
        values = ordered.iloc[np.unique(np.linspace(0, len(ordered) - 1, _POINTS).astype(int))]
    typical = {
        name: other.mode().iloc[0]
        if other.dtype == "category"
        else other.sort_values().iloc[len(other) // 2]
        for name, other in fitted.items()
    }
    return pd.DataFrame(typical | {along: values.reset_index(drop=True)})


def draw_transform(
    predictor: Predictor, *, data: Any = None, level: float = 0.95, ax: Any = None, **style: Any
) -> Any:
    """The histogram of the probability integral transform, which is flat for a correct law."""
    from scipy.stats import binom

    laws, rows = judging.observed(predictor, data)
    count = np.count_nonzero(rows.usable)
    bins = int(np.clip(count // _ROWS_PER_BIN, *_BINS))
    heights = bins * transform_shares(laws, np.where(rows.usable, rows.y, np.nan), bins)
    (panel,) = axes.panels(ax, 1)
    limits = np.multiply(binom.interval(level, count, 1 / bins), bins / count)
    curves.histogram(panel, heights, limits, curves.checked_style(style))
    axes.label(panel, "probability integral transform", "density")
    return panel


def draw_calibration(
    predictor: Predictor,
    *,
    data: Any = None,
    terms: Any = None,
    level: float = 0.95,
    ax: Any = None,
    **style: Any,
) -> Any:
    """The panel of `draw_transform`, then the share below each anchor along each covariate."""
    tables, style = judging.calibrations(predictor, data, level), curves.checked_style(style)
    panels = draw_shares(list(tables.values()), list(tables), terms, ax, style, spare=1)
    draw_transform(predictor, data=data, level=level, ax=panels[0], **style)
    return axes.result(panels)


KINDS: dict[str, Callable[..., Any]] = {
    "fan": draw_fan,
    "pit": draw_transform,
    "calibration": draw_calibration,
}
