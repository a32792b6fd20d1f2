"""Describe fits as plain values and arrays. docs/saved-models.md gives the layout."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from math import inf
from typing import Any

from triqr.estimators.fitter import Fitter
from triqr.formula.model_data import ModelData
from triqr.model.estimate import Estimate
from triqr.model.model import Model
from triqr.model.pooling import Pooled
from triqr.selection.options import Selection
from triqr.storage import archive
from triqr.storage.columns import encode_column, encode_constant
from triqr.storage.laws import encode_shared
from triqr.storage.processes import encode_processes
from triqr.storage.record import ESTIMATE, SETTINGS, SOLUTION, TRIAL, Node, Record
from triqr.storage.rowless import rowless_parts, rowless_selection
from triqr.storage.smoothness import encode_memory, encode_smoothness
from triqr.terms.kinds import saved


def save(record: Record, path: str | os.PathLike[str]) -> None:
    """Write a model file, whole or not at all."""
    data, model, limits = record.data, record.data.model, record.data.model.linear.inequalities
    document = {
        "data": _data(data, record.keeps_rows),
        "through": None if model.pins is None else _columns(data.reader.through),
        "used": data.used,
        "weights": model.user_weights,
        "weight_type": model.weight_type,
        "grouping": {name: link and link._asdict() for name, link in model.grouping.links.items()},
        "scale": {k: None if v in (-inf, inf) else v for k, v in asdict(model.scale).items()},
        "asked": data.asked,
        "streamed": data.streamed and data.streamed._asdict(),
        "censoring": record.censoring and record.censoring._asdict(),
        "seen": [None if end in (-inf, inf) else end for end in data.seen],
        "drawn": _drawn(model) if record.keeps_rows else None,
        "constraints": limits and [limits[0].toarray(), limits[1]],
        "settings": _pick(model.settings, SETTINGS),
        "blocks": [saved(block.term) for block in model.blocks],
        "fits": [_selection(fit.selection, model, record.keeps_rows) for fit in record.fits],
        "smoothness": _smoothness(record.fitter, record.keeps_rows),
        "memory": encode_memory(record.memory) if record.memory and record.keeps_rows else None,
        "laws": record.shared and encode_shared(record.shared, model),
        "unseen": record.processes and encode_processes(record.processes),
        "populations": [_population(record, names) for names in record.fits[0].populations],
        **_pick(record, ("several", "noncrossing", "recipe")),
    }
    archive.write(path, document if record.keeps_rows else document | rowless_parts(record))


def _drawn(model: Model) -> Node | None:
    """The responses that were drawn for censored rows, and the chances at their ranges' ends."""
    return model.ranges and {"responses": model.responses, "chances": model.ranges.chances}


def _pick(source: object, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _data(model_data: ModelData, keeps_rows: bool) -> dict[str, Any]:
    reader: Any = model_data.reader
    from triqr.storage.allowed import check_formula
    from triqr.storage.gaps import encode_gaps
    from triqr.storage.learned import empty_table, encode_learned

    try:
        check_formula(reader.parsed, reader.columns, reader.context)
    except ValueError as error:
        raise ValueError(f"This fit cannot be saved: {error}. Make it a column first.") from None
    return {
        "formula": reader.parsed.text,
        "labels": list(reader.labels.values()),
        "names": reader.parsed.columns,
        "arithmetic": reader.parsed.dialect.name,
        "qualifiers": [call.qualifiers for call in reader.parsed.calls],
        "varying": [call.varying for call in reader.parsed.calls],
        "geometry": reader.points,
        "system": reader.system and reader.system._asdict(),
        "columns": _columns(
            reader.table if keeps_rows else empty_table(reader),
            any(a.clock for axes in reader.axes.values() for a in axes),
        ),
        "learned": None if keeps_rows else encode_learned(reader),
        "gaps": reader.gaps and encode_gaps(reader.gaps, keeps_rows),
        "constants": [[name, encode_constant(name, v)] for name, v in reader.context.items()],
    }


def _columns(table: Any, needs_zones: bool = False) -> list[Any]:
    return [[name, encode_column(column, needs_zones)] for name, column in table.items()]


def _smoothness(fitter: Fitter, keeps_rows: bool) -> Node | None:
    is_kept = keeps_rows and fitter.smoothness.is_known
    return encode_smoothness(fitter.smoothness.value) if is_kept else None


def _population(record: Record, names: Pooled) -> Node:
    pooled, keeps_rows = record.fitter.pooled(names), record.keeps_rows
    fits = [_selection(fit.populations[names], pooled.model, keeps_rows) for fit in record.fits]
    return {"without": names, "fits": fits, "smoothness": _smoothness(pooled, keeps_rows)}


def _selection(selection: Selection, model: Model, keeps_rows: bool) -> Node:
    selection = selection if keeps_rows else rowless_selection(selection)
    path = [
        {**_pick(trial, TRIAL), "estimate": trial.estimate and _estimate(trial.estimate, model)}
        for trial in selection.trials
    ]
    estimate = _estimate(selection.estimate, model)
    return {
        "estimate": estimate,
        "criterion": selection.criterion,
        "path": path,
        "searched": selection.searched,
    }


def _estimate(estimate: Estimate, model: Model) -> Node:
    pairs = zip(estimate.terms, model.blocks, strict=True)
    return {
        **_pick(estimate, ESTIMATE),
        "terms": [None if term is block.term else saved(term) for term, block in pairs],
        "flat": [zero.flat for zero in estimate.zero],
        "binding": [zero.binding for zero in estimate.zero],
        "solution": _pick(estimate.solution, SOLUTION),
    }
