"""A model with its estimate, and what follows from the two. Tables and plots are made of this."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.caching import cached_property
from triqr._core.choices import Interval
from triqr.formula.readers import ModelData
from triqr.model.freedom import Freedom, freedom
from triqr.model.prediction import Input, evaluate
from triqr.selection.criteria import sic
from triqr.selection.options import Selection, Trial
from triqr.terms.view import FittedParts

if TYPE_CHECKING:
    import pandas as pd

    from triqr.inference.analysis import Analysis
    from triqr.storage.record import Record

CONSTANT = "(constant)"


class FittedModel:
    """The state behind a `Fit`. What is costly is computed on first use."""

    def __init__(self, data: ModelData, selection: Selection) -> None:
        self.data, self.model = data, data.model
        self.selection, self.estimate = selection, selection.estimate

    def __getstate__(self) -> dict[str, Any]:
        # The analysis is large, and quick to redo.
        return {name: value for name, value in vars(self).items() if name != "analysis"}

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
        """Of the rows that the model holds."""
        return self.model.y - self.estimate.fitted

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
        """Its uncertainty."""
        from triqr.inference.analysis import Analysis

        self.data.require_rows("Inference")
        return Analysis(self.model, self.estimate, self.freedom)

    @property
    def trials(self) -> Sequence[Trial]:
        """The fits on the path of lambdas."""
        return self.selection.trials

    def view(self, index: int, shift: float = 0.0) -> Any:
        """The smooth block `index` as the user sees it, raised by `shift`."""
        estimate, group = self.estimate, self.model.blocks[index].group
        term, edf = estimate.terms[index], self.freedom.terms[index]
        coef = estimate.coefs[index] + shift * term.null_space[:, :1].sum(axis=1)
        measures = estimate.lams[group], edf - term.has_constant, estimate.variations[index]
        bends = term.bends(estimate.zero[index])
        return term.view(FittedParts(self.data.reader.axes[group], coef, bends, *measures))

    def by_term(self, inputs: list[Input], parts: list[Floats]) -> dict[str, Floats]:
        """Each block's values, split or summed to give a column per term of the formula."""
        linear, coef = inputs[0].values, self.estimate.coefs[0]
        effects = {k: linear[:, at] @ coef[at] for k, at in self.data.reader.linear_terms.items()}
        for item, part in zip(inputs[1:], parts[1:], strict=True):
            effects[item.group] = effects.get(item.group, 0.0) + part
        return effects

    @cached_property
    def means(self) -> dict[str, float]:
        """What to subtract from each term, and from zero for the constant."""
        reading = self.data.own_reading()
        parts, _ = evaluate(self.estimate, reading, "extend")
        effects = {CONSTANT: -np.sum(parts, axis=0), **self.by_term(reading.inputs, parts)}
        return {k: float(np.average(v, weights=self.model.weights)) for k, v in effects.items()}

    def band(
        self, values: Floats, inputs: Any, rows: Any, interval: Interval, level: float
    ) -> "pd.DataFrame":
        """The band round `values`, from each block's inputs on some of their `rows`."""
        import pandas as pd

        bands, half = self.analysis.bands(interval), np.full(len(values), np.nan)
        half[rows] = bands.multiplier(level) * bands.of_prediction(inputs, len(half[rows]))
        return pd.DataFrame({"fit": values, "lower": values - half, "upper": values + half})

    def record(self, others: Sequence["FittedModel"]) -> "Record":
        """What a model file holds of fits of this model."""
        from triqr.storage.record import Record

        return Record(self.data, [other.selection for other in others])
