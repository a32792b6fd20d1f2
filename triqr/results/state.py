"""A model with its estimate, and what follows from the two. Tables and plots are made of this."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from triqr._core.arrays import Flags, Floats
from triqr._core.caching import cached_property, kept
from triqr._core.checks import check_choice
from triqr._core.choices import Outside
from triqr._core.scales import Rescaling
from triqr.censoring.completion import on_scale
from triqr.estimators.fitter import Fitter
from triqr.formula.model_data import ModelData
from triqr.model.estimate import Estimate
from triqr.model.freedom import Freedom, freedom
from triqr.model.model import Input
from triqr.model.pooling import Pooled, poolings
from triqr.model.prediction import Evaluation, Reading, TermSum, evaluate
from triqr.results.observed import Observed
from triqr.results.population import population_fit, unseen_levels
from triqr.selection.auto import path_around
from triqr.selection.criteria import sic
from triqr.selection.options import Selection, Trial
from triqr.terms.view import FittedParts
from triqr.unseen.outlook import Outlook, Processes

if TYPE_CHECKING:
    import pandas as pd

    from triqr.inference.analysis import Analysis
    from triqr.storage.record import Record

CONSTANT = "(constant)"
"""The name of the constant's column in a table of effects."""


class FittedModel:
    """The state behind a `Fit`. What is costly is computed on first use."""

    def __init__(
        self,
        data: ModelData,
        selection: Selection,
        fitter: Fitter | None = None,
        populations: Mapping[Pooled, Selection] | None = None,
        means: dict[str, float] | None = None,
    ) -> None:
        self.data, self.model = data, data.model
        self.selection, self.estimate = selection, selection.estimate
        self.fitter = fitter or Fitter.of(self.model, self.estimate.estimator)
        if means is not None:
            self.means = means
        self._populations = {k: self._pooled(k, fit) for k, fit in (populations or {}).items()}

    def __getstate__(self) -> dict[str, Any]:
        # The analysis is large, and quick to redo.
        return {name: value for name, value in vars(self).items() if name != "analysis"}

    @cached_property
    def outlook(self) -> Outlook:
        """How the terms may behave away from the data. Fits at several taus share one outlook."""
        return self.data.outlook([self.estimate])

    @cached_property
    def freedom(self) -> Freedom:
        """The degrees of freedom."""
        return freedom(self.model, self.estimate)

    @property
    def sic(self) -> float:
        """Schwarz's criterion."""
        return sic(self.data.streamed or self.model, self.estimate.fidelity, self.freedom.total)

    @property
    def residuals(self) -> Floats:
        """The residuals of the rows that the model holds, on the user's scale."""
        return self.recorded - self.fitted

    @property
    def recorded(self) -> Floats:
        """The training responses. A censored one is its limit, or the middle of its range."""
        return self.model.ranges.recorded if self.model.ranges else self.model.responses

    @property
    def fitted(self) -> Floats:
        """The fitted values of the training rows, on the user's scale."""
        return self.model.scale.inverse(self.sums)

    @property
    def sums(self) -> Floats:
        """The fitted values on the scale where terms add, including any offsets."""
        return self.estimate.fitted + self.model.offsets

    @property
    def misses(self) -> Floats:
        """The response less the sum of the terms, on the scale where they add."""
        if self.model.ranges:
            return self.model.scale.forward(self.recorded) - self.sums
        return self.model.y - self.estimate.fitted

    @property
    def censored(self) -> Floats | None:
        """Per row: 1 if the true response is somewhere above that given, -1 if below, else 0."""
        return self.model.ranges and self.model.ranges.sides

    @cached_property
    def importance(self) -> dict[str, float]:
        """The standard deviation of each term's effect over the rows, greatest first."""
        return self.importance_in(self.estimate, self.model.weights)

    def importance_in(self, function: Estimate | TermSum, weights: Floats) -> dict[str, float]:
        """`importance` for any sum of the model's terms, under the given row weights."""
        reading = self.data.own_reading()
        parts = evaluate(function, reading, "extend")[0]
        effects = self.data.by_term(reading.inputs, function.coefs[0], parts)
        squares = {k: float(np.cov(v, aweights=weights, ddof=0)) for k, v in effects.items()}
        return {k: math.sqrt(squares[k]) for k in sorted(squares, key=squares.__getitem__)[::-1]}

    @property
    def params(self) -> "pd.Series":
        """The linear coefficients by name."""
        import pandas as pd

        return pd.Series(self.estimate.coefs[0], list(self.data.names), float, copy=True)

    @property
    def redundant(self) -> tuple[str, ...]:
        """The names of the linear columns that were left out."""
        return tuple(self.data.names[column] for column in self.estimate.redundant)

    @cached_property
    def analysis(self) -> "Analysis":
        """The standard errors, tests and bands of the fit."""
        from triqr.inference.analysis import Analysis

        self.data.require_rows("A standard error, band or test")
        return Analysis(self.fitter, self.estimate, self.freedom)

    @cached_property
    def trials(self) -> Sequence[Trial]:
        """The fits on the path of lambdas."""
        if self.selection.searched and not self.data.streamed:
            return path_around(self.fitter, self.selection)
        return self.selection.trials

    def view(self, index: int, shift: float = 0.0, scale: Rescaling | None = None) -> Any:
        """The smooth block `index` as the function that the user sees, such as a `FittedCurve`.

        `shift` is added to its values, and then the response's `scale`, if given, is undone.
        """
        estimate, block = self.estimate, self.model.blocks[index]
        lams = [estimate.lams[name] for name in block.lambdas]
        term, edf = estimate.terms[index], self.freedom.terms[index]
        coef = estimate.coefs[index] + shift * term.null_space[:, :1].sum(axis=1)
        measures = (
            math.prod(lams) ** (1 / len(lams)),
            round(edf - term.has_constant, 2),
            estimate.variations[index],
        )
        bends = term.bends(estimate.zero[index])
        axes = self.data.reader.axes[block.group]
        widening = partial(self.widening, index) if term.has_constant else None
        return term.view(FittedParts(axes, coef, bends, *measures, scale, widening))

    def widening(self, index: int, values: Floats) -> Floats:
        """What a surface's quantile gains at covariate `values` far from its data; else zeros."""
        if index not in self.outlook.maps.numbers:
            return np.zeros(values.shape[0])
        return self.outlook.maps.widening(index, values, [self.estimate])[:, 0]

    def by_term(self, inputs: list[Input], parts: list[Floats]) -> dict[str, Floats]:
        """Each block's values, split or summed to give a column per term of the formula."""
        return self.data.by_term(inputs, self.estimate.coefs[0], parts)

    @cached_property
    def means(self) -> dict[str, float]:
        """Each term's weighted mean. The entry `CONSTANT` is minus the mean of the whole fit."""
        reading = self.data.own_reading()
        parts, _ = evaluate(self.estimate, reading, "extend")
        effects = {CONSTANT: -np.sum(parts, axis=0), **self.by_term(reading.inputs, parts)}
        return {k: float(np.average(v, weights=self.model.weights)) for k, v in effects.items()}

    def for_new_levels(self, reading: Reading) -> Iterator[tuple["FittedModel", Reading, Flags]]:
        """For rows with new levels of random terms: the population's fit, its inputs, the rows."""
        for names, rows in unseen_levels(self.model, reading.inputs, lambda: self.poolings):
            yield self._population(names), reading.without(names), rows

    @cached_property
    def poolings(self) -> list[Pooled]:
        """The sets of random terms that may have to be left out to predict for new levels."""
        return poolings(self.model) if self.data.has_rows else list(self._populations)

    def _population(self, names: Pooled) -> "FittedModel":
        """The fit without the random terms `names`. It is fitted on first use."""
        if names not in self._populations:
            selection = population_fit(self.fitter.pooled(names), self.selection)
            self._populations[names] = self._pooled(names, selection)
        return self._populations[names]

    def _pooled(self, names: Pooled, selection: Selection) -> "FittedModel":
        fitter = self.fitter.pooled(names)
        return FittedModel(replace(self.data, model=fitter.model), selection, fitter)

    def predict(self, reading: Reading, outside: Outside) -> Floats:
        """The fitted quantile at each row of a reading, on the scale where terms add."""
        return predict_all([self], reading, outside)[:, 0]

    @kept
    def _evaluation(self, *others: "FittedModel") -> Evaluation:
        return Evaluation([fit.estimate for fit in (self, *others)])

    def population_shift(self, reading: Reading, parts: list[Floats]) -> Floats:
        """The population's quantile less the sum of `parts`, in rows with a new level; else 0."""
        shifts = np.zeros(len(parts[0]))
        for pooled, others, rows in self.for_new_levels(reading):
            pooled_parts = evaluate(pooled.estimate, others, "extend")[0]
            shifts[rows] = (np.sum(pooled_parts, axis=0) - np.sum(parts, axis=0))[rows]
        return shifts

    def observed(self, data: Any) -> Observed:
        """The response, prediction, covariates and count of each row of `data` or the fit."""
        reader, model = self.data.reader, self.model
        if data is None:
            self.data.require_rows("Leaving out data")
            covariates = reader.covariates()
            rows = Observed(self.recorded, self.fitted, covariates, model.frequencies)
            sums, ranges = self.sums, model.ranges
        else:
            y, covariates = reader.read_observed(data)
            sums, ranges = self.predict(reader.read(data), None), reader.ranges(data)
            rows = Observed(y, model.scale.inverse(sums), covariates, np.ones(len(y)))
        if not ranges:
            return rows
        ends = on_scale(model.scale, ranges) - sums
        return rows.with_ranges(ends, lambda residuals: model.scale.inverse(sums + residuals))

    def record(self, others: Sequence["FittedModel"], keeps_rows: bool) -> "Record":
        """What a model file holds for `others`: all the fits to save, which share this model."""
        from triqr.storage.record import Record, SavedFit

        check_choice("data", keeps_rows, (True, False))
        keeps_rows = keeps_rows and self.data.has_rows
        fits = [
            SavedFit(
                fit.selection,
                {k: fit._population(k).selection for k in self.poolings},
                None if keeps_rows else fit.means,
            )
            for fit in others
        ]
        return Record(self.data, self.fitter, fits, self.outlook.processes(), keeps_rows=keeps_rows)


def predict_all(fits: Sequence[FittedModel], reading: Reading, outside: Outside) -> Floats:
    """Predictions of fits of one model, shape (rows, fits), on the scale where terms add."""
    values, maps = sums_of_terms(fits, reading, outside), fits[0].outlook.maps
    for k in maps.numbers:
        item, rows = reading.inputs[k], np.flatnonzero(reading.complete)
        widening = maps.widening(k, item.values, [fit.estimate for fit in fits])
        values[rows if item.rows is None else rows[item.rows]] += widening
    return values


def sums_of_terms(fits: Sequence[FittedModel], reading: Reading, outside: Outside) -> Floats:
    """As `predict_all`, but without the widening of surfaces away from their data."""
    first = fits[0]
    values = first._evaluation(*fits[1:])(reading, outside)
    for names, rows in unseen_levels(first.model, reading.inputs, lambda: first.poolings):
        population, *rest = (fit._population(names) for fit in fits)
        pooled = population._evaluation(*rest)(reading.without(names), "extend")
        new = np.flatnonzero(reading.complete)[rows]
        values[new] = np.where(np.isnan(values[new]), np.nan, pooled[new])
    if np.ndim(reading.offsets):
        values[reading.complete] += np.reshape(reading.offsets, (-1, 1))
    return values


def share_outlook(fits: Sequence[FittedModel], known: Processes | None = None) -> None:
    """Give the fits of one model a single outlook."""
    outlook = fits[0].data.outlook([fit.estimate for fit in fits], known)
    for fit in fits:
        fit.outlook = outlook
