"""Choose a formula: all main effects, then the pairs that they miss, then only what matters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from triqr._core import team
from triqr._core.arrays import Floats
from triqr._core.checks import is_lazy
from triqr._core.quoting import spelt
from triqr._core.scales import Rescaling
from triqr._core.warning import silenced
from triqr._core.workers import progress
from triqr.censoring.completion import observed_share
from triqr.discovery.candidates import MainEffect
from triqr.discovery.columns import main_effects
from triqr.discovery.pairs import PairOfColumns, p_values
from triqr.discovery.trend import supported_trend
from triqr.engine.knots import pattern_scores
from triqr.engine.posterior import Posterior
from triqr.engine.quantile import posterior_at
from triqr.formula import columns
from triqr.formula.auto_call import AutoCall, find_auto
from triqr.formula.building import FormulaSpecification
from triqr.formula.expression import Expression
from triqr.formula.linear import term_name
from triqr.formula.model_data import ModelData
from triqr.formula.parsing import Parsed
from triqr.formula.specification import ModelOptions
from triqr.formula.syntax import Factors
from triqr.model.sketch import sketch
from triqr.selection import response
from triqr.selection.response import rescaled

_TAILS = 0.1, 0.9
"""Terms are judged at these taus and at the median, whatever the taus of the fit."""
_MOST_ROWS = 10_000
"""Terms are chosen on at most this many rows, which reveal a term that explains 0.2% of the
variance."""
_LEVEL = 0.1
"""The nominal chance of adding any pair if the truth is additive. The tests are conservative: in
simulations the chance is under 5%."""
_FURTHER = 0.1
"""The rate of false discoveries among further pairs."""
_PASSES = 2
"""How often pairs are added. The second pass finds those that stronger ones hid."""
_MOST_PAIRS_IF_LONG = 10
"""The most pairs in a long table."""
_MOST_PAIRS = 15
"""The most pairs in any table, however short."""
_LONG_TABLE = 20_000
"""A table is long from this many rows on. Assembling X'WX costs the rows times the square of the
number of pairs, so a shorter table can afford more pairs."""
_COEFFICIENTS = 500
"""The budget of coefficients for all products together, whose factor is dense."""
_KNOTS = 3, 12
"""The range of the number of inner knots on each margin of a product."""
_SIZE_POWER = 0.6
"""A product gets at most about the number of rows to this power as its number of coefficients. That
is half as many as it has by default."""
_PLAIN_CELLS = 6
"""Two factors get an unpenalized interaction of up to this many coefficients."""
_STRAIGHT = 0.5
"""A curve or a product with fewer degrees of freedom, at every tau, does not bend."""
_BEND = 1.0
"""The deviance that one degree of freedom gains by chance, which is charged against a term's
gain."""
_LAZY_KNOTS = 30
"""The knots of each curve if the data are in Dask, which needs their number to be fixed."""


def specify(
    formula: str,
    data: Any,
    context: Mapping[str, Any],
    options: ModelOptions,
    points: Sequence[str],
    **defaults: Any,
) -> FormulaSpecification:
    """The specification of a formula, with any ``auto(...)`` in it replaced by what it chooses."""
    names = columns.column_names(data)

    def specification(formula: str | Parsed) -> FormulaSpecification:
        return FormulaSpecification(formula, names, context, options, points, **defaults)

    reserved = [name for name in (options.weights, options.clusters) if isinstance(name, str)]
    if not (call := find_auto(formula, names, context, reserved)):
        return specification(formula)
    options = options._replace(missing=options.missing or "model")
    if knots := _LAZY_KNOTS if is_lazy(data) else None:
        data = data.sample(frac=min(1.0, _MOST_ROWS / max(len(data), 1)), random_state=0).compute()
    effects = main_effects(call, data, context, points, options)
    if options.is_distribution:
        effects = [effect.unbounded() for effect in effects]
    with team.team(), silenced(), progress("Choosing terms", 3) as tick:
        terms = (
            _TermSearch(call, effects, specification, data, tick).terms(knots) if effects else []
        )
    # The fit is made from the text, so that `chosen_formula` and a saved model give the same one.
    chosen = specification(call.formula(terms))
    chosen.asked = formula
    return chosen


class _TermSearch:
    """Fits sketches of the model, with more and more pairs."""

    def __init__(
        self,
        call: AutoCall,
        found: list[MainEffect],
        specification: Callable[[Parsed], FormulaSpecification],
        data: Any,
        tick: Callable[[], Any],
    ) -> None:
        self._call, self._found, self._specification = call, found, specification
        self._data, self._tick = data, tick
        self._pairs: list[PairOfColumns] = []
        self._smoothness: Any = None
        self._smooth_names: dict[Factors, str | None] = {}
        self._scales: list[Rescaling] = []
        self._seen = 1.0
        """The share of the information that censoring leaves. A term's price is divided by it."""

    def terms(self, knots: int | None) -> list[Factors]:
        """The chosen terms. Each curve that is no margin gets `knots`, if they are given."""
        self._fit()
        trend = next(iter(self._in_time()), None)
        self._limit_trend()
        size = self._fits[0].loss.counts.sum()
        price = (np.log(size) + 2) / self._seen  # As in BIC, for a slope and a bend.
        strengths, bends = self._measures()
        for number in range(_PASSES):
            if not (more := self._further_pairs()):
                break
            self._pairs += more
            # The scale only matters to the pairs that are still to be tested.
            self._scales = self._scales[-1:] if number == _PASSES - 1 else self._scales
            self._fit()
            strengths, bends = self._measures()
            self._pairs = [
                p for p in self._pairs if strengths[self._name(self._product(p))] > price / 2
            ]
        terms: list[Factors] = []
        rough = self._rough_curves()
        paired = {k for pair in self._pairs for k in pair}
        kept_columns = set()
        for k, effect in enumerate(self._found):
            name = self._name((effect.term,))
            is_kept = k in paired or name in rough
            of_gaps = (
                strengths.get(f"missing({spelt(v)})", 0) for v in effect.covariate.variables()
            )
            if not is_kept and max(strengths[name], *of_gaps, 0.0) < price:
                continue
            is_line = effect.line and not is_kept and bends[name] < _STRAIGHT
            terms.append((effect.line if effect.line and is_line else effect.with_knots(knots),))
            kept_columns.add(effect.covariate.label)
        if trend and trend.covariate.label not in kept_columns and self._rests_on_assumed_time():
            # A step function without steps names the time, and adds nothing to the fit.
            constant = Expression.call("qss", trend.covariate, order=0, knots=0)
            terms.append((constant,))
        return terms + [self._product(pair) for pair in self._pairs]

    def _fit(self) -> None:
        """Fit a sketch of the current terms on its best scale, at the median and in the tails."""
        terms = [*((effect.term,) for effect in self._found), *map(self._product, self._pairs)]
        specification = self._specification(self._call.parsed(terms))
        built, options = specification.build(self._data), specification.options
        if built.model.ranges:
            drawn = response.prepared(built.model, options)
            built = replace(built, model=replace(built.model, y=drawn.responses, ranges=None))
            self._scales, self._seen = [drawn.scale], observed_share(drawn, 0.5)
        if not self._scales:
            is_auto = options.transform == "auto"
            scale = rescaled(
                built.model, None if is_auto else options.transform, options.limits
            ).scale
            self._scales = response.candidates(built.model, scale) if is_auto else [scale]
        model, rows = sketch(built.model, _MOST_ROWS)
        self._size = np.count_nonzero(built.model.weights)
        scale, self._smoothness = response.best_scale(model, self._scales, self._smoothness)
        # A transform may have won only by making up for a missing pair, and would then suggest
        # false pairs. So it must beat the first scale again in the next fit.
        self._scales = list(dict.fromkeys([self._scales[0], scale]))
        self._built: ModelData = replace(built, model=model.on_scale(scale))
        self._linear = specification.parsed.linear
        self._rows, self._whole = np.flatnonzero(built.used)[rows], (built.model, rows)
        tails = (posterior_at(self._smoothness, tau).own for tau in _TAILS)
        self._fits = [self._smoothness.median, *tails]
        self._tick()

    def _rough_curves(self) -> set[str]:
        """The curves along which the residuals show a pattern too fine for a sketch's few knots."""
        (model, rows), median = self._whole, self._fits[0]
        scores, counts = np.zeros((2, len(model.y)))
        scores[rows], counts[rows] = pattern_scores(median), median.loss.counts
        wanted = {b.group: b.term.wanted_knots(b.own(scores), b.own(counts)) for b in model.blocks}
        return {name for name, request in wanted.items() if request and request.cells}

    def _in_time(self) -> list[MainEffect]:
        """The main effects of the model's time: its trend, and then its cycles."""
        time = self._built.model.grouping.time
        return [effect for effect in self._found if time and effect.covariate.label == time.label]

    def _rests_on_assumed_time(self) -> bool:
        """Whether the noise is correlated in a time that the user did not name.

        A formula must then keep a term in that column. Without one, its fit would take the rows
        for independent, and its forecasts would ignore the last of them.
        """
        time, correlation = self._built.model.grouping.time, self._smoothness.dependence.correlation
        return bool(time and time.is_assumed and correlation and "time" in correlation.components)

    def _limit_trend(self) -> None:
        """Beside other columns, keep the trend in time only as rough as the later rows bear out."""
        in_time = self._in_time()
        if not in_time or len(in_time) == len(self._found) or not (trend := in_time[0]).is_curve:
            return
        steps, goes_on = supported_trend(self._fits[0], self._name((trend.term,)))
        if goes_on and trend.goes_on:
            return
        level = trend._replace(term=trend.term.with_options(beyond="level"))
        if steps is None:
            self._found = [level if effect is trend else effect for effect in self._found]
            return
        coarse = (
            [level._replace(term=level.with_knots(steps - 1), is_curve=False, line=None)]
            if steps
            else []
        )
        self._found = [
            new for effect in self._found for new in (coarse if effect is trend else [effect])
        ]
        self._fit()

    def _further_pairs(self) -> list[PairOfColumns]:
        """The pairs to add next, the most significant first."""
        affordable = _MOST_PAIRS_IF_LONG * np.sqrt(_LONG_TABLE / self._size)
        most = int(np.clip(affordable, _MOST_PAIRS_IF_LONG, _MOST_PAIRS))
        if len(self._pairs) >= most:
            return []
        effects = self._found
        same = [
            (j, k)
            for k in range(len(effects))
            for j in range(k)
            if effects[j].source == effects[k].source
        ]
        functions = [effect.functions[self._rows] for effect in effects]
        p_value_of = p_values(self._fits, functions, {*same, *self._pairs})
        count = len(effects) * (len(effects) - 1) // 2
        if not p_value_of or (not self._pairs and min(p_value_of.values()) * count > _LEVEL):
            return []
        ranked = sorted(p_value_of, key=p_value_of.__getitem__)
        # Benjamini and Hochberg's rule, among the pairs that are left.
        passed = [
            k
            for k, p in enumerate(ranked, 1)
            if p_value_of[p] * count <= _FURTHER * (k + len(self._pairs))
        ]
        return ranked[: min(max(passed, default=0), most - len(self._pairs))]

    def _product(self, pair: PairOfColumns) -> Factors:
        """The term for the interaction of a pair."""
        first, second = margins = sorted((self._found[k] for k in pair), key=lambda c: c.levels)
        if first.levels:
            is_plain = all(margin.term is margin.covariate for margin in margins)
            if is_plain and (first.levels - 1) * (second.levels - 1) <= _PLAIN_CELLS:
                return first.term, second.term
            return first.term, Expression.call("re", second.covariate)
        size = min(_COEFFICIENTS / len(self._pairs), len(self._rows) ** _SIZE_POWER)
        knots = int(np.clip((size / second.levels if second.levels else size**0.5) - 2, *_KNOTS))
        return tuple(margin.with_knots(knots) for margin in margins)

    def _name(self, term: Factors) -> str:
        """What the model calls a term."""
        if term not in self._smooth_names:
            alone = self._specification(self._call._replace(others=[]).parsed([term])).parsed
            self._smooth_names[term] = alone.smooths[0].name if alone.smooths else None
        return self._smooth_names[term] or term_name(term, self._linear)

    def _measures(self) -> tuple[dict[str, float], dict[str, float]]:
        """Each term's greatest gain in deviance over the taus, and its greatest edf."""
        gains = pd.DataFrame([_gains(self._built, fit) for fit in self._fits])
        edf = pd.DataFrame(
            [fit.edf for fit in self._fits], columns=list(self._fits[0].working.kinds)
        )
        return gains.max().to_dict(), dict.fromkeys(gains, 0.0) | edf.max().to_dict()


def _gains(built: ModelData, fit: Posterior) -> dict[str, float]:
    """Wald's statistic for each term, as if the other terms could not stand in for it.

    `_BEND` is subtracted for each degree of freedom. The statistic is first discounted if the model
    has many degrees of freedom for the rows in the tail, since the information is then overstated.
    """
    columns, information = fit.working.columns, fit.loss.information
    coefs = columns.expand(fit.working.expand(fit.coef), 0.0)
    effects = built.by_term(built.own_reading().inputs, coefs[0], columns.parts(coefs))
    design_effects = dict(zip(fit.working.kinds, fit.effects.groups, strict=True))

    def gain(effect: Floats) -> float:
        return float(information @ (effect - np.average(effect, weights=information)) ** 2)

    edf, tau = dict(zip(fit.working.kinds, fit.edf, strict=True)), fit.loss.tau
    beyond = 2 * min(tau, 1 - tau) * fit.loss.counts.sum()
    share = beyond / (beyond + fit.working.unpenalized + fit.edf.sum())
    return {
        name: share * gain(effect) / design_effects.get(name, 1.0) - _BEND * edf.get(name, 0.0)
        for name, effect in effects.items()
    }
