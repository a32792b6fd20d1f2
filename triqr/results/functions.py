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
from triqr.results.state import CONSTANT, BandOptions, FittedModel

_OFFSET = "(offset)"
_STEP, _LEAST_STEP, _OF_GAP = 1e-5, 1e-7, 0.01
"""A slope is a difference over the first share of a column's range; or less, down to the second, so
that it stays under the third share of the usual gap between its values."""
_JUMP = 100.0
"""A slope so many times the next step's, and than one spread over the range, is a jump's."""


def contrast(fit: FittedModel, tables: Sequence[Any], outside: Outside, band: BandOptions) -> Any:
    """The prediction for the first table less that for the second."""
    return _difference(fit, paired(fit, *tables), (outside, outside), 1.0, band)


def paired(fit: FittedModel, *tables: Any) -> list[pd.DataFrame]:
    """The needed columns of some tables. One with a single row is repeated."""
    found = [needed(fit, table) for table in tables]
    counts = [len(table) for table in found]
    if len(set(counts) - {1}) > 1:
        raise ValueError(
            f"The tables are compared row by row, and have {counts[0]} and {counts[1]} rows. Give "
            "them as many, or one of them a single row."
        )
    count = next((count for count in counts if count != 1), 1)
    return [table.iloc[np.arange(count) % max(len(table), 1)] for table in found]


def needed(fit: FittedModel, data: Any) -> pd.DataFrame:
    """The columns that predictions need, of new data or else of the rows used."""
    reader = fit.data.reader
    if data is None:
        fit.data.require_rows("Leaving out data")
        return reader.covariates()
    return reader.needed_of(data)


def slopes(fit: FittedModel, data: Any, column: str, outside: Outside, band: BandOptions) -> Any:
    """The derivative of the prediction in a column, by a small step towards its middle."""
    fit.data.require_sample("slopes")
    known = fit.data.reader.covariates()
    column, table = fit.data.reader.needed_name(column), needed(fit, data)
    numeric = [name for name, own in known.items() if own.dtype.kind in "iufMm"]
    if column not in numeric:
        raise ValueError(
            f"A slope is in a column of numbers or dates, of which the model has {numeric}; got "
            f"{column!r}. For the levels of a factor, use contrast."
        )
    places, given = np.unique(as_numbers(column, known[column])), table[column]
    span, gap = np.ptp(places) or 1.0, np.median(np.diff(places)) if len(places) > 1 else 1.0
    size = np.clip(_OF_GAP * gap, _LEAST_STEP * span, _STEP * span)
    if is_timed := known[column].dtype.kind in "Mm":
        given = as_times(column, given) if is_date(known[column]) else pd.to_timedelta(given)
        given = given.dt.as_unit("ns")
    start = as_numbers(column, pd.to_numeric(given) if given.dtype.kind == "O" else given)
    steps = np.where(start < places[-1] - size, size, -size)

    def after(count: Any) -> pd.DataFrame:
        moves = count * steps
        moved = given + pd.to_timedelta(moves, "D").to_numpy() if is_timed else start + moves
        return table.assign(**{column: moved})

    # A first step that rises far more than the second has crossed a jump, and gives way to it.
    sums = [fit.predict(fit.data.reader.read_needed(after(k)), "extend") for k in range(3)]
    first, second = np.abs(np.diff(sums, axis=0))
    is_jump = first > _JUMP * (second + size / span * fit.model.spread)
    tables = after(1 + is_jump), after(1 * is_jump)
    lengths = np.subtract(*(as_numbers(column, own[column]) for own in tables))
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
    half = fit.half_widths(readings, np.where(np.isfinite(values), weights, 0.0), band)
    return pd.DataFrame({"fit": values, "lower": values - half, "upper": values + half})


def effects(fit: FittedModel, data: Any, outside: Outside, band: BandOptions) -> pd.DataFrame:
    """The table that `Fit.effects` describes."""
    reading = fit.data.reading(data)
    parts, valid = evaluate(fit.estimate, reading, outside)
    found = {CONSTANT: fit.population_shift(reading, parts)}
    for k, (part, item) in enumerate(zip(parts, reading.inputs, strict=True)):
        part[slice(None) if item.rows is None else item.rows] += fit.widening(k, item.values)
    found |= fit.by_term(reading.inputs, parts)
    if reading.unknown:  # Linear terms were read from the inputs, which hold only the fills.
        rows, copies = reading.unknown
        for name, values in fit.by_term(copies.inputs[:1], parts[:1]).items():
            found[name][rows] += departures(values).mean(axis=0)
    table = pd.DataFrame(
        {k: on_all_rows(v - fit.means[k], valid, reading.complete) for k, v in found.items()}
    )
    if np.ndim(reading.offsets):
        table[_OFFSET] = on_all_rows(np.asarray(reading.offsets), valid, reading.complete)
    if band.interval is None:
        return table
    bands = fit.bands(band)
    columns: dict[Any, Any] = {}
    for name, values in table.items():
        half = bands.half_widths(centred_term(fit, str(name), reading), band.level)
        columns |= {(name, "fit"): values, (name, "lower"): values - half}
        columns[name, "upper"] = values + half
    return pd.DataFrame(columns)


def centred_term(fit: FittedModel, name: str, reading: Reading) -> LinearFunction:
    """A term less its mean over the rows used. The constant is the mean of the whole fit."""
    own, shares = fit.data.own_reading(), fit.model.weights / fit.model.total_weight
    here = Summand.of(reading, reading.complete.astype(float))
    if name == CONSTANT:
        return LinearFunction([here._replace(inputs={})], Summand.of(own, -shares))
    return LinearFunction([_only(fit, name, here)], _only(fit, name, Summand.of(own, shares)))


def _only(fit: FittedModel, name: str, whole: Summand) -> Summand:
    if name in fit.data.reader.linear_terms:
        kept = np.zeros(len(fit.data.names))
        kept[fit.data.reader.linear_terms[name]] = 1.0
        values, rows = whole.inputs[0]
        return whole._replace(inputs={0: (values @ sparse.diags_array(kept), rows)})
    blocks = fit.model.blocks
    return whole._replace(inputs={k: v for k, v in whole.inputs.items() if blocks[k].group == name})
