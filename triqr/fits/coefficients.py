"""Inference on a fit's linear coefficients, as labelled tables."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from ..inference.analysis import METHODS, Recipe
from ..inference.hypotheses import TestResult, wald
from ..locks import cached_property
from ..reading import Study
from ..solver.arrays import Floats, Indices
from ..solver.settings import check_choice, check_level
from ..solver.solution import warn
from .base import BaseFit


class Coefficients:
    """A fit's coefficients under one method of inference."""

    def __init__(
        self, fit: BaseFit, method: str | None, clusters: Any = None, **options: Any
    ) -> None:
        check_choice("method", method, (*METHODS, "rank", None))
        self._fit, self._analysis, self._names = fit, fit._analysis, list(fit._study.names)
        self.method = method or (self._analysis.default_method if clusters is None else "cluster")
        codes = None if clusters is None else _cluster_codes(fit._study, clusters)
        self.recipe = Recipe("iid" if self.method == "rank" else self.method, codes, **options)
        self.free = np.setdiff1d(np.arange(len(self._names)), fit._estimate.redundant)
        self.residual_df = self._analysis.residual_df(self.recipe)

    @cached_property
    def unsupported(self) -> Indices:
        """The columns, such as a level with one row, that have no residual to show their error."""
        model = self._analysis.model
        rows = model.weights * (~self._analysis.estimate.interpolated | (model.frequencies >= 2))
        return self.free[(rows @ abs(model.blocks[0].values))[self.free] == 0]

    def standard_errors(self) -> pd.Series:
        """One per coefficient."""
        errors = np.full(len(self._names), np.nan)
        if len(self.free):
            errors[self.free] = np.sqrt(self._analysis.variances(self._with_errors(), self.free))
        errors[self.unsupported] = np.nan
        return pd.Series(errors, self._names)

    def covariance(self) -> pd.DataFrame:
        """Of all coefficients."""
        matrix = np.full((len(self._names),) * 2, np.nan)
        matrix[np.ix_(self.free, self.free)] = self._covariance(self.free)
        matrix[self.unsupported] = matrix[:, self.unsupported] = np.nan
        return pd.DataFrame(matrix, self._names, self._names)

    def table(self, level: float) -> pd.DataFrame:
        """Estimates with their intervals and, unless those come from ranks, errors and tests."""
        check_level(level)
        estimates = self._fit.params
        if self.method == "rank":
            lower, upper = self._analysis.rank_intervals(level).T
            return pd.DataFrame({"estimate": estimates, "lower": lower, "upper": upper})
        errors = self.standard_errors()
        half, ratios = stdtrit(self.residual_df, (1 + level) / 2) * errors, estimates / errors
        return pd.DataFrame(
            {
                "estimate": estimates,
                "std_error": errors,
                "lower": estimates - half,
                "upper": estimates + half,
                "t_value": ratios,
                "p_value": 2 * stdtr(self.residual_df, -ratios.abs()),
            }
        )

    def wald_test(self, null: Any) -> TestResult:
        """The test that the named coefficients, or those that a smaller fit lacks, are zero."""
        columns = self.columns(self._lacking(null) if isinstance(null, BaseFit) else null)
        if not len(columns):
            return TestResult(np.nan, 0, np.nan)
        values = self._fit._estimate.coefs[0][columns]
        return wald(values, self._covariance(columns), self.residual_df)

    def columns(self, names: Any) -> Indices:
        """The columns, that can be tested, of some terms or coefficients."""
        columns = np.intersect1d(self._fit._study.columns(names), self.free)
        if not len(columns):
            raise ValueError("There is no coefficient to test. Name a term that is not redundant.")
        if len(lone := np.intersect1d(columns, self.unsupported)):
            warn(
                f"The test leaves out {', '.join(self._names[k] for k in lone)}: a coefficient that "
                "rests only on interpolated rows has no standard error. Merge rare levels."
            )
        return np.setdiff1d(columns, lone)

    def _covariance(self, columns: Indices) -> Floats:
        return self._analysis.covariance(self._with_errors(), columns)

    def _with_errors(self) -> Recipe:
        if self.method == "rank":
            raise ValueError(
                "method='rank' gives intervals only. Use confidence_intervals('rank')."
            )
        return self.recipe

    def _lacking(self, smaller: BaseFit) -> list[str]:
        own, other = self._fit._study, smaller._study
        if smaller.tau != self._fit.tau or not np.array_equal(own.model.y, other.model.y):
            raise ValueError("Nested fits need the same tau, response and rows. Refit one of them.")
        if not set(other.names) < set(own.names) or set(own.reader.axes) != set(other.reader.axes):
            raise ValueError(
                "The null fit must be this one less some linear terms. Call wald_test on the "
                "larger fit; for a test of each smooth term see summary()."
            )
        return [name for name in own.names if name not in other.names]


def _cluster_codes(study: Study, clusters: Any) -> Indices:
    """Number the groups of the rows that have weight, from 0. The others join the first."""
    if isinstance(clusters, str):
        table = getattr(study.reader, "table", {})
        if clusters not in table:
            raise ValueError(
                f"The fit keeps only its formula's columns. Pass clusters=data[{clusters!r}]."
            )
        clusters = table[clusters]
    labels = np.asarray(clusters)
    if labels.shape not in (study.used.shape, study.model.y.shape):
        raise ValueError(
            f"clusters must have one label per row, shape {study.used.shape}; got {labels.shape}."
        )
    weighted, codes = study.model.weights > 0, np.zeros(len(study.model.y), int)
    labels = labels[study.used] if len(labels) == len(study.used) else labels
    codes[weighted] = pd.factorize(labels[weighted])[0]
    if codes.min() < 0:
        raise ValueError("clusters has missing values. Give every row a group.")
    return codes
