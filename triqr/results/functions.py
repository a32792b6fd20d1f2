"""Linear functions of a fit, with their bands: predictions, contrasts, slopes and effects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from triqr._core.arrays import Floats
from triqr._core.choices import Outside
from triqr._core.series import as_numbers, as_times, is_date
from triqr.inference.bands import LinearFunction, Summand
from triqr.model.prediction import Reading, departures, evaluate, on_all_rows
from triqr.results.state import CONSTANT, FittedModel
from triqr.results.widths import BandOptions, bands_of, half_widths

_OFFSET = "(offset)"
_STEP = 1e-5
"""The largest step of a finite difference, as a share of the column's range."""
_LEAST_STEP = 1e-7
"""The smallest such step, as a share of the column's range."""
_OF_GAP = 0.01
"""Within those bounds, the step is this share of the median gap between the column's values."""
_JUMP = 100.0
"""A step has crossed a jump if the fit changes over this many times more than on the next step. The
next step's change is first raised by that of a line that rises one spread over the range."""


def contrast(fit: FittedModel, tables: Sequence[Any], outside: Outside, band: BandOptions) -> Any:
    """The prediction for the first table less that for the second."""
    return _difference(fit, paired(fit, *tables), (outside, outside), 1.0, band)


def paired(fit: FittedModel, *tables: Any) -> list[pd.DataFrame]:
    """The needed columns of each table, with equal numbers of rows: a single row is repeated."""
    reduced = [needed(fit, table) for table in tables]
    counts = [len(table) for table in reduced]
    if len(set(counts) - {1}) > 1:
        raise ValueError(
            f"The tables are compared row by row, and have {counts[0]} and {counts[1]} rows. Give "
            "them as many, or one of them a single row."
        )
    count = next((count for count in counts if count != 1), 1)
    return [table.iloc[np.arange(count) % max(len(table), 1)] for table in reduced]


def needed(fit: FittedModel, data: Any) -> pd.DataFrame:
    """The columns that predictions need, of new data or else of the rows used."""
    reader = fit.data.reader
    if data is None:
        fit.data.require_rows("Leaving out data")
        return reader.covariates()
    return reader.needed_of(data)


def slopes(fit: FittedModel, data: Any, column: str, outside: Outside, band: BandOptions) -> Any:
    """The derivative of the prediction in a column, by a small step up (down at the top end)."""
    fit.data.require_sample("slopes")
    known = fit.data.reader.covariates()
    column, table = fit.data.reader.needed_name(column), needed(fit, data)
    numeric = [name for name, values in known.items() if values.dtype.kind in "iufMm"]
    if column not in numeric:
        raise ValueError(
            f"A slope is in a column of numbers or dates, of which the model has {numeric}; got "
            f"{column!r}. For the levels of a factor, use contrast."
        )
    places, given = np.unique(as_numbers(column, known[column])), table[column]
    span, gap = np.ptp(places) or 1.0, np.median(np.diff(places)) if len(places) > 1 else 1.0
    step_size = np.clip(_OF_GAP * gap, _LEAST_STEP * span, _STEP * span)
    if is_timed := known[column].dtype.kind in "Mm":
        given = as_times(column, given) if is_date(known[column]) else pd.to_timedelta(given)
        given = given.dt.as_unit("ns")
    start = as_numbers(column, pd.to_numeric(given) if given.dtype.kind == "O" else given)
    steps = np.where(start < places[-1] - step_size, step_size, -step_size)

    def after(count: Any) -> pd.DataFrame:
        moves = count * steps
        moved = given + pd.to_timedelta(moves, "D").to_numpy() if is_timed else start + moves
        return table.assign(**{column: moved})

    # If the first step changes the fit far more than the second, it crossed a jump: use the second.
    predictions = [fit.predict(fit.data.reader.read_needed(after(k)), "extend") for k in range(3)]
    first, second = np.abs(np.diff(predictions, axis=0))
    is_jump = first > _JUMP * (second + step_size / span * fit.model.spread)
    tables = after(1 + is_jump), after(1 * is_jump)
    lengths = np.subtract(*(as_numbers(column, moved_table[column]) for moved_table in tables))
    return _difference(fit, tables, ("extend", outside), lengths, band)


def _difference(
    fit: FittedModel,
    tables: Sequence[pd.DataFrame],
    outside: Sequence[Outside],
    divisors: Floats | float,
    band: BandOptions,
) -> Any:
    """The difference of two predictions. Under a transform its band is a linear approximation."""
    scale, readings = fit.model.scale, [fit.data.reader.read_needed(table) for table in tables]
    first, second = map(fit.predict, readings, outside)
    values = (scale.inverse(first) - scale.inverse(second)) / divisors
    if band.interval is None:
        return values
    weights = np.array([scale.slope(first), -scale.slope(second)]) / divisors
    half = half_widths(fit, readings, np.where(np.isfinite(values), weights, 0.0), band)
    return pd.DataFrame({"fit": values, "lower": values - half, "upper": values + half})


def effects(fit: FittedModel, data: Any, outside: Outside, band: BandOptions) -> pd.DataFrame:
    """The table that `Fit.effects` describes."""
    reading = fit.data.reading(data)
    parts, valid = evaluate(fit.estimate, reading, outside)
    by_term = {CONSTANT: fit.population_shift(reading, parts)}
    for k, (part, item) in enumerate(zip(parts, reading.inputs, strict=True)):
        part[slice(None) if item.rows is None else item.rows] += fit.widening(k, item.values)
    by_term |= fit.by_term(reading.inputs, parts)
    if reading.unknown:  # Linear terms were read from the inputs, which hold only the fills.
        rows, copies = reading.unknown
        for name, values in fit.by_term(copies.inputs[:1], parts[:1]).items():
            by_term[name][rows] += departures(values).mean(axis=0)
    table = pd.DataFrame(
        {k: on_all_rows(v - fit.means[k], valid, reading.complete) for k, v in by_term.items()}
    )
    if np.ndim(reading.offsets):
        table[_OFFSET] = on_all_rows(np.asarray(reading.offsets), valid, reading.complete)
    if band.interval is None:
        return table
    bands = bands_of(fit, band)
    columns: dict[Any, Any] = {}
    for name, values in table.items():
        half = bands.half_widths(centred_term(fit, str(name), reading), band.level)
        columns |= {(name, "fit"): values, (name, "lower"): values - half}
        columns[name, "upper"] = values + half
    return pd.DataFrame(columns)


def centred_term(fit: FittedModel, name: str, reading: Reading) -> LinearFunction:
    """A term less its mean over the rows used. The constant is the mean of the whole fit."""
    training, shares = fit.data.own_reading(), fit.model.weights / fit.model.total_weight
    here = Summand.of(reading, reading.complete.astype(float))
    if name == CONSTANT:
        return LinearFunction([here._replace(inputs={})], Summand.of(training, -shares))
    return LinearFunction([_only(fit, name, here)], _only(fit, name, Summand.of(training, shares)))


def _only(fit: FittedModel, name: str, summand: Summand) -> Summand:
    """The part of a summand that belongs to the term `name`."""
    if name in fit.data.reader.linear_terms:
        kept = np.zeros(len(fit.data.names))
        kept[fit.data.reader.linear_terms[name]] = 1.0
        values, rows = summand.inputs[0]
        return summand._replace(inputs={0: (values @ sparse.diags_array(kept), rows)})
    blocks = fit.model.blocks
    return summand._replace(
        inputs={k: v for k, v in summand.inputs.items() if blocks[k].group == name}
    )
