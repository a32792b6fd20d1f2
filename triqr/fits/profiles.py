"""A term's effect along its one covariate, as arrays that are ready to draw."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..solver.arrays import Floats, densify
from ..terms import Curve
from .fit import CONSTANT, Fit

_POINTS = 300
_MOST_BANDED_LEVELS = 500


class Profile(NamedTuple):
    """An effect at increasing `x`, and the data around it."""

    x: Any
    values: Floats
    half_widths: Floats | None
    data_x: Any
    data_y: Floats
    label: str
    levels: list[str] | None = None
    """For a factor, the names of the positions in `x`."""
    steps: bool = False


class Band(NamedTuple):
    """The band that is wanted, if `interval` is not None."""

    interval: str | None
    level: float


def offset(fit: Fit, name: str, raised: bool) -> float:
    """What centres a term's values or, if `raised`, puts them on the scale of the response."""
    return -fit._means[name] - (fit._means[CONSTANT] if raised else 0.0)


def half_widths(fit: Fit, index: int, values: Any, band: Band) -> Floats:
    """The band of a smooth term or, if it is the only term, of the prediction.

    Without an interval, the standard errors.
    """
    bands, whole = fit._analysis.bands(band.interval or "pointwise"), fit._study.is_single_term
    factor = bands.multiplier(band.level, None if whole else index) if band.interval else 1.0
    if not whole:
        return factor * bands.of_term(index, values)
    ones = np.ones((len(values), len(fit._study.names)))
    return factor * bands.of_prediction([(ones, None), (values, None)], len(values))


def of_curve(fit: Fit, index: int, knots: Floats, raised: bool, band: Band) -> Profile:
    """The profile of the block `index`, on a grid that includes `knots`."""
    block, term = fit._study.model.blocks[index], fit._estimate.terms[index]
    assert isinstance(term, Curve)
    axis, coef = fit._study.reader.axes[block.group][0], fit._estimate.coefs[index]
    coef = coef + term.through(np.full(term.width, offset(fit, block.group, raised)))
    grid = np.union1d(knots, np.linspace(knots.min(), knots.max(), _POINTS))[:, None]
    half = half_widths(fit, index, grid, band) if band.interval else None
    partial = term.evaluate(block.values)[0] @ coef + block.own(_residuals(fit))
    x, data_x = axis.show(grid[:, 0]), axis.show(block.values[:, 0])
    values = term.evaluate(grid)[0] @ coef
    return Profile(x, values, half, data_x, partial, axis.label, steps=not term.order)


def of_linear(fit: Fit, name: str, raised: bool, band: Band) -> Profile:
    """The profile of a linear term. One that reads several columns is drawn against itself."""
    study, columns = fit._study, fit._study.reader.linear_terms[name]
    design, weights = study.model.blocks[0].values, study.model.weights
    effect = design[:, columns] @ fit._estimate.coefs[0][columns]
    source, levels = study.reader.source(name), None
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
        if not study.is_single_term:
            own = contrasts[:, columns] - weights @ design[:, columns] / weights.sum()
            contrasts = np.zeros_like(contrasts)
            contrasts[:, columns] = own
        half = fit._analysis.bands(band.interval).of_contrasts(contrasts, band.level)
    effect = effect + offset(fit, name, raised)
    return Profile(
        x[rows], effect[rows], half, x, effect + _residuals(fit), str(source.name), levels
    )


def _residuals(fit: Fit) -> Floats:
    return fit._study.model.y - fit._estimate.fitted
