"""Rebuild fits from a model file, without fitting anything."""

import json
import os
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from scipy import sparse

from triqr._core.arrays import Floats
from triqr._core.choices import Estimator
from triqr._core.scales import Rescaling
from triqr.estimators.fitter import Fitter
from triqr.formula.coordinates import PointReader
from triqr.formula.dialect import CURRENT
from triqr.formula.model_data import ModelData, Totals
from triqr.formula.places import Projected
from triqr.formula.readers import Reader
from triqr.formula.specification import samples_of
from triqr.geo.systems import System
from triqr.model.estimate import Estimate
from triqr.model.grouping import Grouping, Link
from triqr.model.model import Block, Input, Model
from triqr.model.pooling import Pooled, pooled_model, poolings
from triqr.model.prediction import evaluate
from triqr.nonlinear.powell import Censoring
from triqr.selection.options import Selection, Trial
from triqr.solver.settings import Settings
from triqr.solver.solution import Solution, Status
from triqr.storage import archive, validation
from triqr.storage.columns import decode_column
from triqr.storage.first_release import FirstRelease
from triqr.storage.laws import decode_shared
from triqr.storage.migration import migrate, readings
from triqr.storage.processes import decode_processes
from triqr.storage.record import ESTIMATE, SETTINGS, SOLUTION, TRIAL, Node, Record, SavedFit
from triqr.storage.rowless import with_summaries
from triqr.storage.smoothness import decode_memory, decode_smoothness
from triqr.terms.kinds import restored
from triqr.terms.linear import Linear
from triqr.terms.term import Restrictions, Sample, Term


def read_record(path: str | os.PathLike[str]) -> Record:
    """The inverse of `encoding.save`, for a file of any format."""
    document = archive.read(path)
    try:
        *guesses, last = readings(migrate(document))
        for guess in guesses:
            with suppress(ValueError):
                return _record(guess)
        return _record(last)
    except MemoryError:
        raise
    except Exception as error:
        cause = str(error) if type(error) is ValueError else repr(error)
        raise ValueError(
            f"{os.fspath(path)} does not hold a valid model: {cause.rstrip('.')}. Get a new copy."
        ) from error


def _record(document: Node) -> Record:
    reader, y, inputs = _data(document)
    validation.check_document(document, len(y))
    through = document["through"] and {name: decode_column(c) for name, c in document["through"]}
    pins = reader.learn_pins(through and Projected(through))
    samples = samples_of(reader, inputs, document["weights"], pins)
    terms = [restored(*pair) for pair in zip(document["blocks"], samples, strict=True)]
    if limits := document["constraints"]:
        terms[0] = replace(
            cast(Linear, terms[0]), inequalities=(sparse.csr_array(limits[0]), limits[1])
        )
    blocks = [
        Block(i.label, i.group, t, i.values, i.rows) for i, t in zip(inputs, terms, strict=True)
    ]
    settings = Settings(**_pick(document["settings"], SETTINGS))
    clusters, time = (document["grouping"][name] for name in ("clusters", "time"))
    grouping = Grouping(clusters and Link(**clusters), time and Link(**time))
    model = Model(blocks, y, document["weights"], settings, document["weight_type"], pins, grouping)
    model = replace(model, offsets=reader.offsets())
    if len(y) and (ranges := reader.ranges()):
        validation.check_drawn(drawn := document["drawn"], len(y))
        model = replace(
            model, y=drawn["responses"], ranges=ranges._replace(chances=drawn["chances"])
        )
    validation.check_terms(model, terms)
    scale = {name: value for name, value in document["scale"].items() if value is not None}
    scale["masses"] = tuple(scale["masses"])
    model = model.on_scale(Rescaling(**scale))
    if not np.isfinite(model.y).all():
        raise ValueError("its scale does not take its responses")
    streamed = document["streamed"] and Totals(**document["streamed"])
    model = with_summaries(model, document["rowless"], streamed) if document["rowless"] else model
    least, most = document["seen"]
    seen = -np.inf if least is None else least, np.inf if most is None else most
    data = ModelData(reader, model, document["used"], streamed, document["asked"], seen=seen)
    terms_of = _Terms(model, samples)
    selections = [_selection(node, model, terms_of) for node in document["fits"]]
    censoring = document["censoring"] and Censoring(**document["censoring"])
    for estimate in () if censoring else (selection.estimate for selection in selections):
        predicted = np.sum(evaluate(estimate, data.own_reading(), "extend")[0], axis=0)
        if not np.allclose(predicted, estimate.fitted, rtol=1e-6, atol=1e-6 * model.spread):
            raise ValueError("its coefficients do not reproduce its fitted values")
    fitter = _fitter(document, model, samples, selections[0].estimate.estimator)
    populations = dict(_population(node, fitter, samples) for node in document["populations"])
    means = document["rowless"]["means"] if document["rowless"] else [None] * len(selections)
    fits = [
        SavedFit(selection, {names: pooled[k] for names, pooled in populations.items()}, means[k])
        for k, selection in enumerate(selections)
    ]
    shared = document["laws"] and decode_shared(document["laws"], document, model, terms_of)
    kinds = document["several"], document["noncrossing"], censoring, data.has_rows
    memory = document["memory"] and decode_memory(document["memory"], model)
    unseen = document["unseen"]
    processes = None if unseen is None and data.has_rows else decode_processes(unseen, model)
    return Record(data, fitter, fits, processes, *kinds, shared, document["recipe"], memory)


class _Terms:
    """Restores each block's term. Fits that shared a term share it again, to evaluate it once."""

    def __init__(self, model: Model, samples: list[Sample]) -> None:
        self._blocks, self._samples = model.blocks, samples
        self._known: dict[tuple[int, str], Term] = {}

    def __call__(self, states: list[Node | None]) -> list[Term]:
        terms = []
        for k, (state, block) in enumerate(zip(states, self._blocks, strict=True)):
            # An array that is stored once is loaded as one object, so its id can serve as a key.
            if state and (key := (k, json.dumps(state, default=id))) not in self._known:
                self._known[key] = restored(state, self._samples[k])
            terms.append(self._known[key] if state else block.term)
        return terms


def _fitter(node: Node, model: Model, samples: list[Sample], estimator: Estimator) -> Fitter:
    if node["smoothness"] is None:
        return Fitter.of(model, estimator)
    return Fitter(model, estimator, decode_smoothness(node["smoothness"], model, samples))


def _population(
    node: Node, full_fitter: Fitter, samples: list[Sample]
) -> tuple[Pooled, list[Selection]]:
    """The random terms that a population leaves out, and its fit at each tau.

    The population's own fitter is added to ``full_fitter.populations``.
    """
    names, random = (
        tuple(node["without"]),
        {b.group for b in full_fitter.model.blocks if b.term.is_random},
    )
    if not (
        names in poolings(full_fitter.model)
        if len(full_fitter.model.y)
        else names and random >= {*names}
    ):
        raise ValueError("one of its populations does not match its random terms")
    model, pairs = (
        pooled_model(full_fitter.model, names),
        zip(full_fitter.model.blocks, samples, strict=True),
    )
    samples = [sample for block, sample in pairs if block.group not in names]
    full_fitter.populations[names] = _fitter(node, model, samples, full_fitter.estimator)
    terms_of = _Terms(model, samples)
    return names, [_selection(fit, model, terms_of) for fit in node["fits"]]


def _pick(node: Node, names: tuple[str, ...]) -> Node:
    return {name: node[name] for name in names}


def _data(document: Node) -> tuple[Reader, Floats, list[Input]]:
    if rowless := document["rowless"]:
        validation.check_rowless(rowless, document)
    node = document["data"]
    from triqr.formula.formula_reader import FormulaReader
    from triqr.formula.parsing import parse
    from triqr.storage.allowed import check_formula
    from triqr.storage.gaps import decode_gaps
    from triqr.storage.learned import restore_learned

    dialect = {rules.name: rules for rules in (CURRENT, FirstRelease())}[node["arithmetic"]]
    parsed, constants = parse(node["formula"], node["names"], dialect), dict(node["constants"])
    parsed, system = parsed.located(node["geometry"]), node["system"] and System(**node["system"])
    if bool(parsed.points) != bool(system):
        raise ValueError("it has points without a coordinate system, or the reverse")
    columns = {name: decode_column(column) for name, column in node["columns"]}
    check_formula(parsed, columns, constants)
    parsed = parsed.qualified(node["qualifiers"]) if node["qualifiers"] else parsed
    parsed = parsed.settled(node["varying"] or [False] * len(parsed.calls))
    labels = tuple(map(str, node["labels"]))
    reader = (
        PointReader(labels) if labels else FormulaReader(parsed, list(columns), constants, system)
    )
    # A name that the reader did not bind would fall through to Python's built-in functions.
    check_formula(parsed, reader.columns, reader.context)
    table = pd.DataFrame(columns)
    reader.gaps = node["gaps"] and decode_gaps(node["gaps"], reader, len(table))
    if not rowless:
        return reader, *reader.learn(table, reader.gaps)
    restore_learned(reader, node["learned"], table, document["blocks"][0]["names"])
    inputs = [
        Input(label, group, box[:0], np.zeros(0, int) if is_level else None)
        for label, group, is_level, box in rowless["blocks"]
    ]
    return reader, np.zeros(0), inputs


def _selection(node: Node, model: Model, terms_of: _Terms) -> Selection:
    validation.check_selection(node, model)
    estimate = partial(_estimate, model=model, terms_of=terms_of)
    trials = [
        Trial(**_pick(trial, TRIAL), estimate=trial["estimate"] and estimate(trial["estimate"]))
        for trial in node["path"]
    ]
    return Selection(
        estimate(node["estimate"]), node["criterion"], trials, searched=tuple(node["searched"])
    )


def _estimate(node: Node, model: Model, terms_of: _Terms) -> Estimate:
    terms = terms_of(node["terms"])
    validation.check_estimate(node, model, terms)
    zero = list(map(Restrictions, node["flat"], node["binding"]))
    fields: Node = _pick(node, ESTIMATE) | {"redundant": tuple(node["redundant"])}
    verdict: Node = _pick(node["solution"], SOLUTION)
    verdict["status"] = Status(verdict["status"])
    solution = Solution(
        coef=np.concatenate(node["coefs"]),
        residuals=model.y - node["fitted"],
        objective=node["objective"],
        redundant=fields["redundant"],
        **verdict,
    )
    return Estimate(terms=terms, zero=zero, solution=solution, **fields)
