"""``triqr predict``."""

from argparse import Namespace
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from triqr._core import memory
from triqr.api.saved import load
from triqr.cli import files
from triqr.results.several import Fits
from triqr.tables import Table, write_table
from triqr.tables.table import unused_name

_POINTS_ON_AXIS = 50


def run(options: Namespace) -> bool:
    """Write the table or grid with the predictions. Tell whether the model is certified."""
    if (options.file is None) == (options.grid is None):
        raise ValueError("Give either a FILE to add predictions to, or --grid.")
    files.check_outputs({"--output": options.output}, [options.file, options.model])
    result = load(options.model)
    fitted = (next(iter(result.values())) if isinstance(result, Fits) else result)._data
    known = fitted.reader.covariates(fitted.own_reading().inputs)
    if (options.cdf or options.z_scores) and not (isinstance(result, Fits) and options.file):
        raise ValueError("--cdf and --z-scores need a FILE, and a model fitted with several --tau.")
    if options.file is None:
        frame = _grid(known, options.grid)
        for name, values in _predictions(result, frame, options).items():
            frame[unused_name(name, frame.columns)] = values
    else:
        table = files.open_table(options)
        wanted = {"cdf": options.cdf, "z_score": options.z_scores}
        data = _select(table, known, fitted.reader.columns if any(wanted.values()) else list(known))
        added = _predictions(result, data, options)
        for name, method in (("cdf", "cdf"), ("z_score", "z_scores")):
            added |= {name: getattr(result, method)(data)} if wanted[name] else {}
        frame = table.with_columns(added)
    write_table(frame, options.output)
    return result.converged


def _select(table: Table, known: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Columns whose levels were text are read as text, even if these rows look like numbers."""
    texts = [
        n for n, c in known.items() if c.dtype == "category" and c.cat.categories.dtype.kind == "O"
    ]
    return table.select(names, texts=texts).reindex(range(len(table)))


def _predictions(result: Any, data: pd.DataFrame, options: Namespace) -> dict[str, np.ndarray]:
    found = result.predict(
        data, outside=options.outside, interval=options.interval, level=options.level
    )
    if not isinstance(result, Fits):
        return (
            {name: found[name].to_numpy() for name in found} if options.interval else {"fit": found}
        )
    if options.interval:
        return {f"{name}_{tau:.15g}": found[tau, name].to_numpy() for tau, name in found}
    return {f"fit_{tau:.15g}": column for tau, column in zip(result, found.T, strict=True)}


def _grid(known: pd.DataFrame, specs: list[str]) -> pd.DataFrame:
    given = dict(spec.rpartition("=")[::2] for spec in specs)
    if set(given) - set(known) or not len(known.columns):
        raise ValueError(
            f"--grid takes NAME=SPEC for the model's columns {list(known)}; got {specs}."
        )
    axes = [_axis(column, given.get(str(name))) for name, column in known.items()]
    size = np.prod([float(len(axis)) for axis in axes])
    remedy = "Give fewer points, or hold some columns at one value with NAME=VALUE."
    memory.require(100 * size * (1 + len(axes)), f"A grid of {size:,.0f} points", remedy)
    return pd.MultiIndex.from_product(axes, names=list(known)).to_frame(index=False)


def _axis(column: pd.Series, spec: str | None) -> Any:
    if column.dtype == "category":
        levels = column.cat.remove_unused_categories().cat.categories
        return list(levels) if spec is None else [_level(text, levels) for text in spec.split(",")]
    times = {"M": (pd.Timestamp, pd.date_range), "m": (pd.Timedelta, pd.timedelta_range)}
    read, span = times.get(column.dtype.kind, (float, _numbers))
    if spec is None:
        return span(column.min(), column.max(), periods=_POINTS_ON_AXIS)
    try:
        if ":" not in spec:
            return [read(text) for text in spec.split(",")]
        low, high, count = spec.split(":")
        if int(count) < 1:
            raise ValueError
        return span(read(low), read(high), periods=int(count))
    except ValueError:
        raise ValueError(
            f"Cannot read {column.name}={spec}. Write LOW:HIGH:COUNT, or values such as 1,2,5."
        ) from None


def _level(text: str, levels: pd.Index) -> Any:
    if levels.dtype.kind in "iuf":
        with suppress(ValueError):
            return float(text)
    return next((level for level in levels if str(level) == text), text)


def _numbers(low: float, high: float, periods: int) -> np.ndarray:
    return np.linspace(low, high, periods)
