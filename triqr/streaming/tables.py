"""Fit a model to a Dask DataFrame."""

from dataclasses import dataclass, replace
from typing import Any

from triqr._core.choices import Noncrossing
from triqr.engine.quantile import QuantilePosterior
from triqr.estimators.blend import Observations
from triqr.estimators.fitter import Fitter, Lambdas, with_meshes
from triqr.formula.model_data import ModelData
from triqr.formula.specification import Specification
from triqr.model.estimate import Estimate
from triqr.selection.options import SelectionOptions
from triqr.selection.response import with_point_masses
from triqr.streaming.exact import fit_partitions
from triqr.streaming.smoothing import all_rows, with_whole_objective
from triqr.streaming.survey import Source, survey


def prepare_table(
    specification: Specification,
    table: Any,
    rule: SelectionOptions,
    noncrossing: Noncrossing,
) -> tuple[ModelData, Fitter]:
    """The model on a sample of a Dask DataFrame, and a fitter for all its rows."""
    if noncrossing == "joint":
        raise ValueError("noncrossing='joint' needs the rows in memory. Use noncrossing='sort'.")
    request = specification.request
    searched = [name for name, lam in request.items() if not isinstance(lam, float)]
    if searched and (rule.criterion != "auto" or any(request[name] for name in searched)):
        raise ValueError(
            f"With Dask collections {searched[0]} needs one given lam, or "
            "criterion='auto' and no grid."
        )
    data, source = survey(specification, table)
    data = replace(data, model=with_point_masses(data.model, rule.estimator))
    data = specification.oriented(data, rule.estimator)
    if len(data.model.y) >= source.rows:  # The sample is all there is.
        data = replace(data, model=with_meshes(data.model, rule.estimator, rule.engine))
    on_sample = Fitter.of(data.model, rule.estimator, rule.engine)
    if len(data.model.y) >= source.rows and rule.estimator == "smoothed":
        return data, on_sample
    return data, _PartitionFitter(
        data.model, rule.estimator, on_sample.smoothness, data.growth, data=data, source=source
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _PartitionFitter(Fitter):
    """The engine sees the sample, and the estimators see all the rows."""

    data: ModelData
    source: Source

    def fit(self, tau: float, lams: Lambdas, start: Estimate | None = None) -> Estimate:
        if self.estimator == "exact":
            return fit_partitions(self.data, self.source, tau, self.lambdas(tau, lams))
        estimate = super().fit(tau, lams)
        return with_whole_objective(
            estimate, self.data, self.source, self.posterior(tau).own.working
        )

    def observations(self, posterior: QuantilePosterior) -> Observations:
        return all_rows(self.data, self.source, posterior)
