"""A term's effect along one covariate, as arrays that are ready to draw."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from triqr._core.arrays import Floats
from triqr._core.series import as_numbers, is_date
from triqr.inference.bands import LinearFunction, Summand
from triqr.model.model import LASSO, Input
from triqr.model.prediction import Reading
from triqr.plotting.curves import Profile
from triqr.plotting.rulers import Ruler
from triqr.results.figures.units import Units
from triqr.results.functions import centred_term
from triqr.results.state import FittedModel
from triqr.results.widths import BandOptions, bands_of
from triqr.terms.axis import Axis

_POINTS = 300
"""The most points on a line: enough for it to look smooth across a panel."""
_MOST_BANDED_LEVELS = 500
"""A factor with more levels than this is drawn without a band."""
_FEW_LEVELS = 20
"""With more levels than this, the axis label says that they are in order of effect."""


@dataclass(frozen=True)
class Section:
    """A smooth block at some points. If `whole`, a product's main effects are added to it."""

    fit: FittedModel
    index: int
    points: Floats
    whole: bool = False

    @property
    def has_constant(self) -> bool:
        """Whether the term holds a constant, so that it can be raised to the response's level."""
        return self.whole or self.fit.estimate.terms[self.index].has_constant

    def values(self, units: Units) -> Floats:
        """The term's values on the fitted scale, centred or raised if it has a constant."""
        fit, group = self.fit, self.fit.model.blocks[self.index].group
        parts = {
            k: fit.estimate.terms[k].evaluate(points)[0] @ fit.estimate.coefs[k]
            + fit.widening(k, points)
            for k, (points, _) in self._inputs().items()
        }
        values = np.sum(list(parts.values()), axis=0) + self.has_constant * units.offset(fit, group)
        for k in parts.keys() - {0, self.index}:
            values -= fit.means[fit.model.blocks[k].group]
        return values

    def half_widths(self, band: BandOptions) -> Floats:
        """The half-widths of the term's band, or of the prediction's if it is the only term."""
        inputs, ones = self._inputs(), np.ones(len(self.points))
        if is_prediction := self.fit.data.has_one_term and self.has_constant:
            inputs[0] = np.ones((len(ones), len(self.fit.data.names))), None
        function = LinearFunction([Summand(inputs, ones)])
        return bands_of(self.fit, band).half_widths(function, band.level, over_data=is_prediction)

    def _inputs(self) -> dict[int, tuple[Any, None]]:
        """The inputs of each block in the section. Covariates that the points lack are 1."""
        blocks, axes = self.fit.model.blocks, self.fit.data.reader.axes
        missing = blocks[self.index].values.shape[1] - self.points.shape[1]
        inputs = {
            self.index: (np.pad(self.points, ((0, 0), (0, missing)), constant_values=1), None)
        }
        name = blocks[self.index].group
        term_axes = axes[name]
        for k, block in enumerate(blocks) if self.whole else ():
            count = block.values.shape[1]
            if name.startswith(f"{block.group}:") and k:
                inputs[k] = self.points[:, :count], None
            elif name.endswith(f":{block.group}") and k:
                inputs[k] = self.points[:, -count:], None
        if self.whole and (linear := self._linear_effects(term_axes)) is not None:
            inputs[0] = linear, None
        return inputs

    def _linear_effects(self, axes: tuple[Axis, ...]) -> Floats | None:
        """The centred design of the margins that are linear terms, interpolated at the points."""
        model, terms = self.fit.model, self.fit.data.reader.linear_terms
        design, at_points = model.blocks[0].values, np.zeros((len(self.points), model.linear.width))
        for j, axis in enumerate(axes):
            if (columns := terms.get(axis.label)) is None:
                continue
            places, rows = np.unique(model.blocks[self.index].values[:, j], return_index=True)
            for column in range(columns.start, columns.stop):
                values = design @ np.eye(1, design.shape[1], column)[0]
                values = values - np.average(values, weights=model.weights)
                at_points[:, column] = np.interp(self.points[:, j], places, values[rows])
        return at_points if at_points.any() else None


def along(section: Section, units: Units, band: BandOptions, ruler: Ruler, column: int) -> Profile:
    """A section against one of its covariates, without data."""
    values, x = section.values(units), section.points[:, column]
    is_banded = band.interval and (ruler.levels is None or len(x) <= _MOST_BANDED_LEVELS)
    limits = values + np.outer([-1, 1], section.half_widths(band)) if is_banded else None
    shown = units.heights if section.has_constant else np.asarray
    return Profile(ruler, x, shown(values), None if limits is None else shown(limits))


def of_smooth(section: Section, units: Units, band: BandOptions) -> Profile:
    """The profile of a curve or of random effects, with partial residuals if they lie on it."""
    fit, index = section.fit, section.index
    block, view = fit.model.blocks[index], fit.view(index)
    observed = block.values[:, 0]
    ruler = units.ruler(fit.data.reader.axes[block.group][0], view, observed)
    profile = along(section, units, band, ruler, 0)._replace(steps=view.picture == "steps")
    profile = profile._replace(
        data_x=view.folded(observed),
        censored=None if fit.censored is None else block.own(fit.censored),
    )
    if block.values.shape[1] == 1:
        partial = replace(section, points=block.values).values(units) + block.own(
            _misses(fit, block.group)
        )
        profile = profile._replace(
            data_y=units.heights(partial) if section.has_constant else partial
        )
    return profile


def _misses(fit: FittedModel, term: str) -> Floats:
    """The residuals, with NaN where `term` reads a gap, since such rows cannot be placed."""
    return np.where(fit.data.reader.has_gap(term), np.nan, fit.misses)


def ranked(profiles: list[Profile]) -> list[Profile]:
    """Profiles of random effects, with the levels in the order of their mean effect."""
    order = np.argsort(np.mean([profile.values for profile in profiles], axis=0), kind="stable")
    ruler, names = profiles[0].ruler, profiles[0].ruler.levels or []
    label = ruler.label + ", in order of effect" * (len(order) > _FEW_LEVELS)
    ruler = Ruler(label, levels=[names[k] for k in order])
    return [
        one._replace(
            ruler=ruler,
            values=one.values[order],
            limits=None if one.limits is None else one.limits[:, order],
            data_x=np.argsort(order)[one.data_x.astype(int)],
        )
        for one in profiles
    ]


def of_linear(fit: FittedModel, name: str, units: Units, band: BandOptions) -> Profile:
    """The profile of a linear term. One that reads several columns is drawn against itself."""
    design, columns = fit.model.blocks[0].values, fit.data.reader.linear_terms[name]
    effect = design[:, columns] @ fit.estimate.coefs[0][columns]
    source = fit.data.reader.source(name)
    ruler, x = laid_out(pd.Series(effect, name=f"value of {name}") if source is None else source)
    if (rescaled := units.ruler(Axis(name))).scale and source is not None:
        ruler, x = rescaled, rescaled.scale.forward(x)
    rows = np.unique(x, return_index=True)[1]
    if ruler.levels is None and len(rows) > _POINTS:
        rows = rows[np.linspace(0, len(rows) - 1, _POINTS).astype(int)]
    effect, limits = effect + units.offset(fit, name), None
    if band.interval and len(rows) <= _MOST_BANDED_LEVELS:
        reading = Reading([Input("linear", LASSO, design[rows])], np.ones(len(rows), bool))
        function = centred_term(fit, name, reading)
        if fit.data.has_one_term:
            function = LinearFunction([Summand.of(reading, np.ones(len(rows)))])
        half = bands_of(fit, band).half_widths(function, band.level)
        limits = units.heights(effect[rows] + np.outer([-1, 1], half))
    values, partial = units.heights(effect[rows]), units.heights(effect + _misses(fit, name))
    return Profile(ruler, x[rows], values, limits, x, partial, censored=fit.censored)


def laid_out(column: pd.Series) -> tuple[Ruler, Floats]:
    """A ruler for a column, and its values as numbers. Times follow their wall clock."""
    label = str(column.name)
    if column.dtype.kind in "Ob":
        factor = pd.Categorical(column)
        return Ruler(label, levels=list(map(str, factor.categories))), 1.0 * factor.codes
    numbers = as_numbers(label, column.dt.tz_localize(None) if is_date(column) else column)
    return Ruler(label + ", days" * (column.dtype.kind == "m"), is_date(column)), numbers
