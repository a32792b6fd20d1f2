"""Summaries of fits, as text and as HTML."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from triqr._core.advice import option
from triqr._core.choices import Errors
from triqr._core.warning import warn
from triqr.inference.density import DensityError
from triqr.inference.hypotheses import smooth_terms
from triqr.model.dependence import Dependence
from triqr.predictive.shared import Shared
from triqr.results import cautions
from triqr.results.coefficients import Coefficients
from triqr.results.state import FittedModel
from triqr.unseen.maps import frame_of

_MOST_ROWS = 40
"""A printed table with more rows than this is abridged."""


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A report on a fit.

    Attributes
    ----------
    title : str
    facts : dict of str
        The rows, the measures of fit and the solver's status, as they are printed.
    coefficients : DataFrame
        Per linear column: estimate, std_error, lower, upper, t_value, p_value.
    smooths : DataFrame
        Per smooth term: edf, lam, variation, and the statistic, df and p_value of a test that it is
        constant.
    notes : list of str
        What is missing or not valid, and why.
    importance : Series
        Per term, the standard deviation of its effect, greatest first. It is printed for a formula
        with ``auto(...)``.
    """

    title: str
    facts: dict[str, str]
    coefficients: pd.DataFrame
    smooths: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    importance: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    is_ranked: bool = False

    def __repr__(self) -> str:
        facts = [f"  {name + ':':<10} {text}" for name, text in self.facts.items()]
        tables = [table.to_string(**_STYLE) for table in self._tables()]
        notes = ["\n".join(f"Note: {note}" for note in self.notes)] if self.notes else []
        return "\n\n".join(["\n".join([self.title, *facts]), *tables, *notes])

    def _repr_html_(self) -> str:
        facts = "<br>".join(escape(f"{name}: {text}") for name, text in self.facts.items())
        tables = "".join(table.to_html(escape=True, **_STYLE) for table in self._tables())
        notes = "".join(f"<p>Note: {escape(note)}</p>" for note in self.notes)
        body = f"<p><b>{escape(self.title)}</b><br>{facts}</p>{tables}{notes}"
        # These classes keep a notebook from reading dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    def _tables(self) -> list[pd.DataFrame]:
        ranking = self.importance.to_frame("importance")[: None if self.is_ranked else 0]
        return [table for table in (ranking, self.coefficients, self.smooths) if len(table)]


class Summaries(dict[float, Summary]):
    """A summary per tau."""

    def __repr__(self) -> str:
        return "\n\n\n".join(map(repr, self.values()))

    def _repr_html_(self) -> str:
        return "<hr>".join(summary._repr_html_() for summary in self.values())


def _number(value: float) -> str:
    return f"{value:.5g}"


_STYLE: dict[str, Any] = {"float_format": _number, "na_rep": "-", "max_rows": _MOST_ROWS}


def outline(fit: FittedModel) -> Summary:
    """What can be said without any inference."""
    solution, lams = fit.estimate.solution, fit.estimate.lams
    facts = {
        "rows": _rows(fit),
        **_links(fit),
        **_system(fit),
        **_scale(fit),
        "objective": f"{fit.estimate.objective:.8g} (fidelity {fit.estimate.fidelity:.8g})",
        "edf": f"{fit.freedom.total} (SIC {fit.sic:.6g})",
        "solver": f"{solution.status}, gap {solution.gap:.1e}, {solution.iterations} iterations",
    }
    if fit.estimate.estimator == "smoothed":
        state = "converged" if solution.converged else "not converged"
        facts["solver"] = f"smoothed estimator, {state}; not the optimum of the linear program"
    if fit.selection.trials or fit.selection.searched:
        how, count = fit.selection.criterion, len(fit.selection.trials)
        name = "marginal likelihood" if how == "auto" else how.upper()
        facts["lambda"] = f"chosen by {name}" + (f" from {count} fits" if count else "")
    if "lasso" in lams:
        facts["lasso"] = _number(lams["lasso"])
    terms = {block.label: fit.view(k) for k, block in enumerate(fit.model.blocks) if k}
    rows = [(term.edf, term.lam, term.variation) for term in terms.values()]
    smooths = pd.DataFrame(rows, list(terms), ["edf", "lam", "variation"])
    title = f"{fit.data.asked or fit.data.reader.formula} at tau = {fit.estimate.tau:g}"
    return Summary(
        title, facts, fit.params.to_frame("estimate"), smooths, _redundancy(fit) + _support([fit])
    )


def outline_several(fits: Sequence[FittedModel], noncrossing: str | None) -> Summary:
    """The coefficients and the measures of fit, tau by tau."""
    facts = {"rows": _rows(fits[0]), **_links(fits[0]), **_system(fits[0]), **_scale(fits[0])} | (
        {"order": noncrossing} if noncrossing else {}
    )
    rows = [
        {f"lam {name}": lam for name, lam in fit.estimate.lams.items()}
        | {
            "objective": fit.estimate.objective,
            "edf": fit.freedom.total,
            "sic": fit.sic,
            "solver": _status(fit),
        }
        for fit in fits
    ]
    measures = pd.DataFrame(rows, [fit.estimate.tau for fit in fits]).rename_axis(columns="tau")
    params = pd.DataFrame({fit.estimate.tau: fit.params for fit in fits}).rename_axis(columns="tau")
    title = f"{fits[0].data.asked or fits[0].data.reader.formula} at {len(fits)} taus"
    return Summary(title, facts, params, measures, _redundancy(fits[0]) + _support(fits))


def summarize(
    fit: FittedModel, method: Errors, level: float, options: Mapping[str, Any]
) -> Summary:
    """The outline with intervals and tests."""
    plain = outline(fit)
    if fit.data.streamed:
        where = "in memory" if fit.data.has_rows else "that were fitted, which were not saved"
        return replace(plain, notes=[*plain.notes, f"Intervals and tests need the rows {where}."])
    coefficients = Coefficients(fit, method, **options)
    facts, table, notes = dict(plain.facts), plain.coefficients, list(plain.notes)
    if fit.model.grouping:
        facts["noise"] = _noise(fit, fit.analysis.dependence)
    try:
        table = coefficients.table(level)
        facts["intervals"] = f"{100 * level:g}%, by the method {coefficients.method!r}"
        if len(coefficients.unsupported):
            notes.append(
                "A coefficient that rests only on interpolated rows has no standard error."
            )
    except DensityError as error:
        notes.append(str(error))
    notes += [f"Intervals and tests are not valid: {why}." for why in fit.analysis.cautions]
    if doubt := fit.model.doubt_about_weights:
        warn(doubt)
        notes.append(doubt)
    notes += [
        f"The mesh of {block.label} is too coarse for these data, and limits the fit. Pass "
        f"mesh='adaptive', or use {option('estimator', 'smoothed')}, which refines it unasked."
        for block in fit.fitter.crowded_blocks
    ]
    tested = pd.DataFrame(_tests(fit), plain.smooths.index, ["statistic", "df", "p_value"])
    smooths, importance = plain.smooths.join(tested), pd.Series(fit.importance, dtype=float)
    if fit.data.asked:
        smooths = smooths.loc[
            [name for name in importance.index if name in smooths.index]
            + [name for name in smooths.index if name not in importance.index]
        ]
        notes.append("The terms were chosen by a search on these rows, so p-values are too small.")
    return Summary(plain.title, facts, table, smooths, notes, importance, bool(fit.data.asked))


def summarize_distribution(fits: Sequence[FittedModel], shared: Shared) -> Summary:
    """What a distribution is made of, and each term's importance at the median and in the tails."""
    middle, family = fits[len(fits) // 2], shared.family
    assert family
    facts = {"rows": _rows(middle), **_links(middle), **_system(middle), **_scale(middle)}
    if middle.model.grouping and not middle.data.streamed:
        facts["noise"] = _noise(middle, middle.fitter.dependence)
    facts["anchors"] = ", ".join(f"{tau:g}" for tau in family.taus)
    facts["anchors"] += (
        "" if all(f.estimate.solution.converged for f in fits) else "; not converged"
    )
    lower, upper = (side.free.shape for side in family.sides)
    facts["tails"] = f"generalized Pareto, of the shapes {lower:.2f} and {upper:.2f}"
    if family.is_whole:
        facts["values"] = "whole numbers"
    if (hurdle := family.scale.hurdle) is not None:
        facts["hurdle"] = (
            f"a logistic model gives the chance of {hurdle:g}; the anchors are above it"
        )
    if shared.radii is not None:
        facts["intervals"] = f"conformal, from {len(shared.radii):,} rows"
    shown = {f"tau {fit.estimate.tau:g}": fit for fit in (fits[0], middle, fits[-1])}
    table = pd.DataFrame({k: fit.importance for k, fit in shown.items() if fit.data.has_rows})
    if shared.odds and middle.data.has_rows:
        table["log odds"] = pd.Series(middle.importance_in(shared.odds, middle.model.user_weights))
    table = table.loc[list(middle.importance) if len(table) else []]
    table = table.rename_axis(columns="importance")
    title = f"The distribution of {middle.data.asked or middle.data.reader.formula}"
    notes = _redundancy(middle) + _support([middle])
    importance = pd.Series(middle.importance if len(table) else {}, dtype=float)
    return Summary(title, facts, pd.DataFrame(), table, notes, importance)


def _tests(fit: FittedModel) -> Sequence[tuple[float, ...]]:
    """The statistic, df and p-value of each smooth block. They are NaN for a fit without noise."""
    if len(fit.model.blocks) > 1 and fit.estimate.fidelity > 1e-9 * fit.model.spread:
        return smooth_terms(fit.fitter, fit.estimate)
    return [(np.nan,) * 3] * (len(fit.model.blocks) - 1)


def _rows(fit: FittedModel) -> str:
    used, missing = fit.data.counts
    text = f"{used:,} used, {missing:,} left out for missing values" if missing else f"{used:,}"
    if ranges := fit.model.ranges:
        text += f", of which {ranges.is_censored.sum():,} censored"
    size = (fit.data.streamed or fit.model).size
    return f"{text}; their weights make them count as {size:,.0f}" if size > used else text


def _gaps(fit: FittedModel) -> dict[str, str]:
    counts, pairs = (
        fit.data.reader.gap_counts(),
        zip(fit.model.blocks, fit.estimate.coefs, strict=True),
    )
    parts = [
        f"{block.label} adds {coef[0]:.3g} in {counts[block.label]:,} rows"
        for block, coef in pairs
        if block.label in counts
    ]
    return {"gaps": f"at tau {fit.estimate.tau:g}, {'; '.join(parts)}"} if parts else {}


def _links(fit: FittedModel) -> dict[str, str]:
    """The summary's lines on gaps, clusters and time."""
    facts, grouping = _gaps(fit), fit.model.grouping
    if link := grouping.clusters:
        what = "sites of" if link.is_assumed else "levels of" if link.label else "groups"
        count = f"{len(grouping.chains['clusters'].gaps):,}" if fit.data.has_rows else "the"
        facts["clusters"] = f"{count} {what} {link.label}".strip()
    if link := grouping.time:
        within = ", within each cluster" if grouping.has_named_clusters else ""
        facts["time"] = (link.label or "given") + within
    for name, link in grouping.links.items():
        if link and link.is_assumed:
            facts[name] += f" (assumed; {name}=False says otherwise)"
    return facts


def _noise(fit: FittedModel, dependence: Dependence) -> str:
    """The summary's line on the fitted correlation, and the effective number of rows."""
    parts = []
    for name, (share, range_) in (
        dependence.correlation.components.items() if dependence.correlation else ()
    ):
        steps = fit.model.grouping.chains[name].steps
        if name == "time" and len(steps):
            step = np.median(steps)
            parts.append(
                f"{share * np.exp(-step / range_):.2f} between rows {step:.3g} apart in time"
            )
        else:
            parts.append(f"{share:.2f} within a {'time' if name == 'time' else 'cluster'}")
    size = dependence.size / dependence.design_effect(dependence.correlation)
    described = f"correlation {' and '.join(parts)}" if parts else "no correlation found"
    return f"{described}; effective number of rows {size:,.0f}"


def _system(fit: FittedModel) -> dict[str, str]:
    """The summary's lines on the coordinate system and on each surface's anisotropy."""
    system = fit.data.reader.system
    stretches = [
        f"{block.label} has the ratio {frame.anisotropy.ratio:.3g}, along the angle "
        f"{frame.anisotropy.angle:.4g} (degrees counterclockwise from x)"
        for block, term in zip(fit.model.blocks, fit.estimate.terms, strict=True)
        if (frame := frame_of(term)) and frame.anisotropy.ratio != 1
    ]
    facts = {"crs": system and system.description, "anisotropy": "; ".join(stretches)}
    return {name: text for name, text in facts.items() if text}


def _scale(fit: FittedModel) -> dict[str, str]:
    """The summary's lines on the chosen formula, the response's scale and its limits."""
    scale, facts = fit.model.scale, {"chosen": fit.data.reader.formula} if fit.data.asked else {}
    if not scale.is_linear:
        facts["scale"] = f"terms add on {scale.of(fit.data.reader.response)}"
    if np.isfinite([scale.low, scale.high]).any():
        facts["limits"] = f"{scale.low:g} to {scale.high:g}"
    return facts


def _status(fit: FittedModel) -> str:
    solution = fit.estimate.solution
    return "smoothed" if solution.converged and solution.method == "smoothed" else solution.status


def _support(fits: Sequence[FittedModel]) -> list[str]:
    notes = cautions.overlooked_dependence(fits[0]), *map(cautions.lack_of_support, fits)
    return list(filter(None, notes))


def _redundancy(fit: FittedModel) -> list[str]:
    names = ", ".join(fit.redundant[:10]) + (", ..." if len(fit.redundant) > 10 else "")
    return [f"Redundant, since other columns or terms reproduce them: {names}."] if names else []
