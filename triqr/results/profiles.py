"""A term's effect along its one covariate, as arrays that are ready to draw."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from triqr._core.arrays import Floats, densify
from triqr.results.fitted import CONSTANT, BandOptions, FittedModel

_POINTS = 300
_MOST_BANDED_LEVELS = 500


class Profile(NamedTuple):
    """An effect at increasing `x`, and the data around it."""

    x: Any
    values: Floats
    half_widths: Floats | None
    data_x: Any
    data_y: Floats | None
    label: str
    levels: list[str] | None = None
    """For a factor, the names of the positions in `x`."""
    steps: bool = False


def offset(fit: FittedModel, name: str, raised: bool) -> float:
    """What centres a term's values or, if `raised`, puts them on the scale of the response."""
    return -fit.means[name] - (fit.means[CONSTANT] if raised else 0.0)


def half_widths(fit: FittedModel, index: int, values: Any, band: BandOptions) -> Floats:
    """The band of a smooth term or, if it is the only term, of the prediction.

    Without an interval, the standard errors.
    """
    bands, values = fit.bands(band), _padded(fit, index, values)
    if not fit.data.is_single_term:
        return bands.of_term(index, values, band.level)
    ones = np.ones((len(values), len(fit.data.names)))
    return bands.of_prediction([(ones, None), (values, None)], len(values), band.level)


def _padded(fit: FittedModel, index: int, points: Floats) -> Floats:
    """The points, with the covariates that they leave out at 1."""
    missing = fit.model.blocks[index].values.shape[1] - points.shape[1]
    return np.pad(points, ((0, 0), (0, missing)), constant_values=1.0)


def of_smooth(
    fit: FittedModel, index: int, points: Floats, raised: bool, band: BandOptions
) -> Profile:
    """The profile of the block `index` at `points`. It has partial residuals if they lie on it."""
    block, term, view = fit.model.blocks[index], fit.estimate.terms[index], fit.view(index)
    axis, coef = fit.data.reader.axes[block.group][0], fit.estimate.coefs[index]
    shift = offset(fit, block.group, raised) if term.has_constant else 0.0
    banded = band.interval and (view.picture != "levels" or len(points) <= _MOST_BANDED_LEVELS)
    half, points = (
        half_widths(fit, index, points, band) if banded else None,
        _padded(fit, index, points),
    )
    partial = term.evaluate(block.values)[0] @ coef + shift + block.own(fit.residuals)
    x, data_x = axis.show(points[:, 0]), axis.show(view.folded(block.values[:, 0]))
    values, data_y = (
        term.evaluate(points)[0] @ coef + shift,
        partial if points.shape[1] == 1 else None,
    )
    if view.picture == "levels":  # From the lowest effect to the highest.
        order = np.argsort(values, kind="stable")
        names, ranks = list(map(str, axis.levels[order])), np.argsort(order)[data_x.astype(int)]
        return Profile(
            x,
            values[order],
            half if half is None else half[order],
            ranks,
            data_y,
            axis.label,
            names,
        )
    return Profile(x, values, half, data_x, data_y, axis.label, steps=view.picture == "steps")


def of_linear(fit: FittedModel, name: str, raised: bool, band: BandOptions) -> Profile:
    """The profile of a linear term. One that reads several columns is drawn against itself."""
    model_data, columns = fit.data, fit.data.reader.linear_terms[name]
    design, weights = model_data.model.blocks[0].values, model_data.model.weights
    effect = design[:, columns] @ fit.estimate.coefs[0][columns]
    source, levels = model_data.reader.source(name), None
    if source is None:
        source = pd.Series(effect, name=f"value of {name}")
    if source.dtype.kind == "m":
        source = (source / pd.Timedelta(days=1)).rename(f"{source.name}, days")
    if source.dtype.kind in "Ob":
        factor = pd.Categorical(source)
        x, levels = factor.codes, list(map(str, factor.categories))
    else:
        x = (
            source.dt.tz_localize(None).to_numpy()
            if source.dtype.kind == "M"
            else source.to_numpy()
        )
    rows = np.unique(x, return_index=True)[1]
    if levels is None and len(rows) > _POINTS:
        rows = rows[np.linspace(0, len(rows) - 1, _POINTS).astype(int)]
    half = None
    if band.interval and len(rows) <= _MOST_BANDED_LEVELS:
        contrasts = densify(design[rows])
        if not model_data.is_single_term:
            own = contrasts[:, columns] - weights @ design[:, columns] / weights.sum()
            contrasts = np.zeros_like(contrasts)
            contrasts[:, columns] = own
        half = fit.bands(band).of_contrasts(contrasts, band.level)
    effect = effect + offset(fit, name, raised)
    return Profile(x[rows], effect[rows], half, x, effect + fit.residuals, str(source.name), levels)
