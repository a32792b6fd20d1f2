"""Fit the anchors of a distribution, afresh or by correcting those of most of the rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from triqr._core import team
from triqr._core.arrays import Flags
from triqr._core.checks import is_lazy
from triqr.api.common import fit_prepared, prepare
from triqr.engine.chance import fit_chance
from triqr.engine.empirical_bayes import block_priors
from triqr.engine.knots import first_terms
from triqr.engine.settings import EngineSettings
from triqr.engine.working import WorkingModel
from triqr.estimators.correction import corrected
from triqr.estimators.fitter import Fitter
from triqr.formula.model_data import ModelData
from triqr.formula.specification import Specification
from triqr.model.model import Model
from triqr.model.prediction import Evaluation, TermSum
from triqr.predictive.families import fit_family
from triqr.predictive.shared import Shared
from triqr.results.predictor import Predictor
from triqr.results.state import FittedModel, share_outlook
from triqr.selection.options import Selection, SelectionOptions
from triqr.solver.solution import warn_unless_converged
from triqr.storage.record import Memory

ANCHORS = 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98
"""Joined on the normal scale, they have the check loss of fitting each tau to within 0.1%."""
_FEWEST_BEYOND = 1
"""An outer pair is left out if fewer rows are expected beyond it."""
_FEWEST_ANCHORS = 3
"""So many stay, however few the rows."""
_MOST_GROWTH = 1.5
"""Once the rows have grown by this factor, their smoothness is chosen again. The best edf of a
curve has then grown by 8%."""
_MOST_OUTSIDE = 0.01
"""The share of the rows that may lie beyond a mesh that is kept."""


class Anchors(NamedTuple):
    """A distribution's fits, and what goes with them."""

    fits: Sequence[FittedModel]
    shared: Shared
    memory: Memory | None


def fit_anchors(
    specification: Specification,
    data: Any,
    n_jobs: int | None,
    earlier: Predictor | None = None,
    memory: Memory | None = None,
) -> Anchors:
    """The smoothed fits at the anchors, and the odds of passing any hurdle."""
    rule = SelectionOptions(n_jobs=n_jobs, estimator="smoothed")
    built, fitter = prepare(specification, data, rule)
    with team.at_most(n_jobs):
        if (
            earlier
            and memory
            and not is_lazy(data)
            and (found := _correct(built, fitter, earlier, memory))
        ):
            return found
        size = built.growth * built.model.size
        dropped = sum(
            size * tau < _FEWEST_BEYOND for tau in ANCHORS[: (len(ANCHORS) - _FEWEST_ANCHORS) // 2]
        )
        taus = ANCHORS[dropped : len(ANCHORS) - dropped]
        fits = fit_prepared(specification, built, fitter, taus, rule, None)
        shared, odds_priors = _shared(fits), {}
        if built.model.scale.hurdle is not None:
            whole = _whole(built.model)
            working = WorkingModel(
                whole, first_terms(whole, whole.dependence.counts), EngineSettings()
            )
            odds = fit_chance(working, _passes(whole), fitter.dependence.correlation)
            shared = shared._replace(odds=TermSum(working.terms, working.by_block(odds.coef)))
            odds_priors = block_priors(odds)
    priors = block_priors(fitter.smoothness.value.median)
    return Anchors(fits, shared, Memory(len(built.model.y), priors, odds_priors))


def _correct(
    built: ModelData, fitter: Fitter, earlier: Predictor, memory: Memory
) -> Anchors | None:
    """The earlier anchors, corrected for the new rows. None if more than that has changed."""
    model, old = built.model, earlier.data.model
    is_free = not (model.is_constrained or model.linear.penalized.any() or model.ranges)
    is_alike = replace(model.scale, reach=0.0) == replace(old.scale, reach=0.0)
    is_alike &= [b.label for b in model.blocks] == [b.label for b in old.blocks]
    is_alike &= built.names == earlier.data.names and not earlier.data.streamed
    if not (is_free and is_alike) or len(model.y) > _MOST_GROWTH * memory.rows:
        return None
    if (is_new := _new_rows(built, earlier.data)) is None:
        return None
    estimates = [fit.estimate for fit in earlier.fits]
    try:  # The earlier fit reads the rows with its own levels, and what its transforms learned.
        reading = earlier.data.reader.read_needed(built.reader.given_table())  # type: ignore[attr-defined]
    except ValueError:
        return None
    quantiles = Evaluation(estimates)(reading, "extend")
    for term, item in zip(estimates[0].terms, reading.inputs, strict=True):
        if term.arguments > 1 and np.mean(~term.evaluate(item.values)[1]) > _MOST_OUTSIDE:
            return None
    found = corrected(model, estimates, quantiles, is_new, memory.priors)
    fits = [FittedModel(built, Selection(one, "auto"), fitter) for one in found]
    share_outlook(fits)
    for one in found:
        warn_unless_converged(one.solution)
    known = earlier.known
    shared = _shared(fits)._replace(components={(): earlier.components(())})
    if known.odds:
        whole, odds = _whole(model), Evaluation([known.odds])(reading, "extend")[:, 0]
        terms = [b.term.continuing(t) for b, t in zip(whole.blocks, known.odds.terms, strict=True)]
        working = WorkingModel(whole, terms, EngineSettings())
        coef = fit_chance(working, _passes(whole), None, (odds, memory.odds_priors)).coef
        shared = shared._replace(odds=TermSum(terms, working.by_block(coef)))
    return Anchors(fits, shared, memory)


def _new_rows(now: ModelData, earlier: ModelData) -> Flags | None:
    """Which rows the earlier fit did not have. None if it had any that are gone."""

    def keys(data: Any) -> pd.Series:
        table = data.reader.given_table()
        table = table.set_axis(range(table.shape[1]), axis=1)
        hashes = pd.util.hash_pandas_object(
            table.assign(weight=data.model.user_weights), index=False
        )
        return hashes + hashes.groupby(hashes).cumcount().astype(np.uint64)

    is_new = ~keys(now).isin(keys(earlier)).to_numpy()
    return is_new if np.count_nonzero(~is_new) == len(earlier.model.y) else None


def _shared(fits: Sequence[FittedModel]) -> Shared:
    taus = np.array([fit.estimate.tau for fit in fits])
    anchors = np.column_stack([fit.sums for fit in fits])
    return Shared(fit_family(fits[0].model, anchors, taus, keeps_scale=False))


def _whole(model: Model) -> Model:
    """The model with the rows on its hurdle."""
    return replace(model, weights=model.user_weights)


def _passes(model: Model) -> Flags:
    return model.responses > model.scale.hurdle  # type: ignore[operator]
