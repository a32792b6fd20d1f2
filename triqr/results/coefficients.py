"""Inference on a fit's linear coefficients, as labelled tables."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from triqr._core.arrays import Floats, Indices
from triqr._core.caching import cached_property
from triqr._core.checks import check_choice, check_count, check_level
from triqr._core.choices import Errors
from triqr._core.warning import warn
from triqr.inference.analysis import CovarianceOptions
from triqr.inference.hypotheses import TestResult, wald
from triqr.results.state import FittedModel
from triqr.results.widths import cluster_codes


class Coefficients:
    """A fit's coefficients under one method of inference."""

    def __init__(
        self, fit: FittedModel, method: Errors, clusters: Any = None, **options: Any
    ) -> None:
        check_choice("method", method, Errors)
        self.fit, self._analysis, self._names = fit, fit.analysis, list(fit.data.names)
        name, codes = "iid" if method == "rank" else method, cluster_codes(fit, clusters)
        self.options = self._analysis.options(name, codes, **options)
        self.method = method or self.options.method
        self.free = np.setdiff1d(np.arange(len(self._names)), fit.estimate.redundant)
        self.residual_df = self._analysis.residual_df(self.options)

    @cached_property
    def unsupported(self) -> Indices:
        """The columns that rest only on interpolated rows, and so have no standard error.

        A level with one row is an example.
        """
        model = self._analysis.model
        rows = model.weights * (~self._analysis.estimate.interpolated | (model.frequencies >= 2))
        return self.free[(rows @ abs(model.blocks[0].values))[self.free] == 0]

    def standard_errors(self) -> pd.Series:
        """The standard error of each coefficient, NaN if it is redundant or unsupported."""
        errors = np.full(len(self._names), np.nan)
        if len(self.free):
            errors[self.free] = np.sqrt(self._analysis.variances(self._with_errors(), self.free))
        errors[self.unsupported] = np.nan
        return pd.Series(errors, self._names)

    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of all coefficients."""
        matrix = np.full((len(self._names),) * 2, np.nan)
        matrix[np.ix_(self.free, self.free)] = self._covariance(self.free)
        matrix[self.unsupported] = matrix[:, self.unsupported] = np.nan
        return pd.DataFrame(matrix, self._names, self._names)

    def table(self, level: float) -> pd.DataFrame:
        """Estimates with their intervals and, unless those come from ranks, errors and tests."""
        check_level(level)
        estimates = self.fit.params
        if self.method == "rank":
            lower, upper = self._analysis.rank_intervals(level).T
            return pd.DataFrame({"estimate": estimates, "lower": lower, "upper": upper})
        errors = self.standard_errors()
        df = np.minimum(self.residual_df, self._analysis.level_df)
        half, ratios = stdtrit(df, (1 + level) / 2) * errors, estimates / errors
        return pd.DataFrame(
            {
                "estimate": estimates,
                "std_error": errors,
                "lower": estimates - half,
                "upper": estimates + half,
                "t_value": ratios,
                "p_value": 2 * stdtr(df, -ratios.abs()),
            }
        )

    def wald_test(self, null: Any) -> TestResult:
        """The test that the named coefficients are zero, or that some equations hold."""
        texts, known = (
            [null] if isinstance(null, str) else list(null),
            {*self._names, *self.fit.data.reader.linear_terms},
        )
        if any(text not in known and re.search("[=<>]", text) for text in texts):
            return self._equations_test(texts)
        columns = self.columns(null)
        if not len(columns):
            return TestResult(np.nan, 0, np.nan)
        values = self.fit.estimate.coefs[0][columns]
        df = min(self.residual_df, self._analysis.level_df[columns].min())
        return wald(values, self._covariance(columns), df)

    def _equations_test(self, texts: list[str]) -> TestResult:
        from triqr.formula.constraints import parse_hypotheses

        matrix, right = parse_hypotheses(texts, self._names)
        columns = np.flatnonzero(matrix.any(axis=0))
        lacking = np.setdiff1d(columns, np.setdiff1d(self.free, self.unsupported))
        if len(lacking) or not len(columns):
            which = ", ".join(self._names[k] for k in lacking) or "no coefficient"
            raise ValueError(
                f"The equations hold {which}, which has no standard error. Name others."
            )
        values, rows = matrix @ self.fit.estimate.coefs[0] - right, matrix[:, columns]
        df = min(self.residual_df, self._analysis.level_df[columns].min())
        return wald(values, rows @ self._covariance(columns) @ rows.T, df)

    def columns(self, names: Any) -> Indices:
        """The columns of some terms or coefficients, less the redundant and unsupported ones."""
        columns = np.intersect1d(self.fit.data.columns(names), self.free)
        if not len(columns):
            raise ValueError("There is no coefficient to test. Name a term that is not redundant.")
        if len(lone := np.intersect1d(columns, self.unsupported)):
            warn(
                f"The test leaves out {', '.join(self._names[k] for k in lone)}: a coefficient "
                "that rests only on interpolated rows has no standard error. Merge rare levels."
            )
        return np.setdiff1d(columns, lone)

    def _covariance(self, columns: Indices) -> Floats:
        return self._analysis.covariance(self._with_errors(), columns)

    def _with_errors(self) -> CovarianceOptions:
        if self.method == "rank":
            raise ValueError(
                "method='rank' gives intervals only. Use confidence_intervals('rank')."
            )
        return self.options


def regression_table(
    methods: Mapping[float, Coefficients], omitted: Indices, digits: int
) -> pd.DataFrame:
    """The table that `Fits.regression_table` describes, from each tau's coefficients."""
    check_count("digits", digits, 0)
    first = next(iter(methods.values()))
    shown, columns = np.setdiff1d(first.free, omitted), {}
    for tau, method in methods.items():
        pairs = zip(
            method.fit.params.iloc[shown], method.standard_errors().iloc[shown], strict=True
        )
        cells = [(f"{v:z.{digits}f}", f"({e:.{digits}f})" * bool(np.isfinite(e))) for v, e in pairs]
        columns[f"{tau:g}"] = [
            *(text for pair in cells for text in pair),
            f"{first.fit.model.size:.0f}",
        ]
    labels = [text for k in shown for text in (first.fit.data.names[k], "")]
    return pd.DataFrame(columns, [*labels, "Observations"]).rename_axis(columns="tau")
