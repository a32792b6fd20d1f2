"""Figures that judge fits: their calibration, their path of lambdas, and their coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from triqr.plotting import axes, curves
from triqr.results.calibration import calibration
from triqr.results.state import FittedModel
from triqr.selection.criteria import CRITERIA


def draw_calibration(
    fits: Sequence[FittedModel], data: Any, terms: Any, ax: Any, level: float, style: dict[str, Any]
) -> Any:
    """A panel for the fit's height and for each covariate, with a colour per tau."""
    tables = [calibration(fit, fit.observed(data), data, level) for fit in fits]
    return axes.result(draw_shares(tables, [fit.estimate.tau for fit in fits], terms, ax, style))


def draw_shares(
    tables: Sequence[Any],
    taus: Sequence[float],
    terms: Any,
    ax: Any,
    style: dict[str, Any],
    spare: int = 0,
) -> list[Any]:
    """Draw tables of `calibration`. The first `spare` of the panels that it returns are empty."""
    known = list(tables[0].index.unique("by"))[1:]
    names = axes.chosen(terms, known, known[: axes.MOST_PANELS - spare], "covariate")
    panels, styles = axes.panels(ax, spare + len(names)), curves.fan_styles(len(taus), style)
    for panel, name in zip(panels[spare:], names, strict=True):
        marks = curves.shares(
            panel, [table.loc[name] for table in tables], taus, styles, name == "(fit)"
        )
        axes.label(panel, "fitted quantile" if name == "(fit)" else name, "share of rows below")
        if panel is panels[spare]:
            curves.tau_legend(panel, marks, taus)
    return panels


def draw_path(fit: FittedModel, name: str, style: dict[str, Any], panels: list[Any]) -> None:
    """The least criterion found at each value of one lambda."""
    lams, position = np.unique([t.lams[name] for t in fit.trials], return_inverse=True)
    scores = np.full(len(lams), np.inf)
    np.minimum.at(scores, position, [trial.score for trial in fit.trials])
    curves.path(panels[0], lams, scores, lams == fit.estimate.lams[name], style)
    criterion = CRITERIA[fit.selection.criterion]
    axes.label(panels[0], f"lambda of {name}", criterion, f"tau = {fit.estimate.tau:g}")


def draw_coefficients(
    fits: Sequence[Any], *, terms: Any = None, ax: Any = None, **options: Any
) -> Any:
    """Draw each coefficient against tau, with its confidence intervals."""
    data, style = fits[0]._data, {k: options.pop(k) for k in list(options) if curves.is_style(k)}
    columns = (
        np.arange(len(data.names))[: axes.MOST_PANELS] if terms is None else data.columns(terms)
    )
    values = np.array([fit.params for fit in fits])
    limits = np.array([fit.confidence_intervals(**options) for fit in fits])
    panels, taus = axes.panels(ax, len(columns)), [fit.tau for fit in fits]
    for panel, k in zip(panels, columns, strict=True):
        curves.coefficient(panel, taus, values[:, k], limits[:, k], data.names[k], **style)
    return axes.result(panels)
