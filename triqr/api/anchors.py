"""Fit a distribution's anchors: the few quantiles from which all others are interpolated.

They are fitted afresh, or, when rows have only been added, by correcting an earlier fit.
"""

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
"""The taus that are fitted. Interpolating between them on the normal scale comes within 0.1% of the
check loss of fitting each tau directly."""
_FEWEST_BEYOND = 1
"""An outer pair of anchors is left out if fewer rows than this are expected beyond each."""
_FEWEST_ANCHORS = 3
"""At least this many anchors are kept, however few the rows."""
_MOST_GROWTH = 1.5
"""Once the rows have grown by this factor, their smoothness is chosen again. The best edf of a
curve has then grown by 8%."""
_MOST_OUTSIDE = 0.01
"""An update fits afresh if more than this share of the rows lie outside an earlier mesh."""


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
            and (updated := _correct(built, fitter, earlier, memory))
        ):
            return updated
        size = built.growth * built.model.size
        dropped = sum(
            size * tau < _FEWEST_BEYOND for tau in ANCHORS[: (len(ANCHORS) - _FEWEST_ANCHORS) // 2]
        )
        taus = ANCHORS[dropped : len(ANCHORS) - dropped]
        fits = fit_prepared(specification, built, fitter, taus, rule, None)
        shared, odds_priors = _shared(fits), {}
        if built.model.scale.hurdle is not None:
            all_rows = _whole(built.model)
            working = WorkingModel(
                all_rows, first_terms(all_rows, all_rows.dependence.counts), EngineSettings()
            )
            odds = fit_chance(working, _passes(all_rows), fitter.dependence.correlation)
            shared = shared._replace(odds=TermSum(working.terms, working.by_block(odds.coef)))
            odds_priors = block_priors(odds)
    priors = block_priors(fitter.smoothness.value.median)
    return Anchors(fits, shared, Memory(len(built.model.y), priors, odds_priors))


def _correct(
    built: ModelData, fitter: Fitter, earlier: Predictor, memory: Memory
) -> Anchors | None:
    """The earlier anchors, corrected for the added rows. None if a fresh fit is needed."""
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
    new_estimates = corrected(model, estimates, quantiles, is_new, memory.priors)
    fits = [FittedModel(built, Selection(estimate, "auto"), fitter) for estimate in new_estimates]
    share_outlook(fits)
    for estimate in new_estimates:
        warn_unless_converged(estimate.solution)
    known = earlier.known
    shared = _shared(fits)._replace(components={(): earlier.components(())})
    if known.odds:
        all_rows, odds = _whole(model), Evaluation([known.odds])(reading, "extend")[:, 0]
        terms = [
            b.term.continuing(t) for b, t in zip(all_rows.blocks, known.odds.terms, strict=True)
        ]
        working = WorkingModel(all_rows, terms, EngineSettings())
        coef = fit_chance(working, _passes(all_rows), None, (odds, memory.odds_priors)).coef
        shared = shared._replace(odds=TermSum(terms, working.by_block(coef)))
    return Anchors(fits, shared, memory)


def _new_rows(now: ModelData, earlier: ModelData) -> Flags | None:
    """A mask of the rows that the earlier fit did not have. None if any of its rows are gone."""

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
    """The model with weight on all its rows, including those at the hurdle."""
    return replace(model, weights=model.user_weights)


def _passes(model: Model) -> Flags:
    """Which responses lie above the hurdle."""
    return model.responses > model.scale.hurdle  # type: ignore[operator]
