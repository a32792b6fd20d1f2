"""``triqr predict``."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

from triqr.api.fitted_distribution import Distribution
from triqr.api.saved import load
from triqr.cli import files, grid, layers, maps
from triqr.cli.tables import write_table
from triqr.cli.tables.hints import Hints
from triqr.cli.tables.table import unused_name
from triqr.formula.places import Projected
from triqr.results.several import Fits

_BAND_LEVEL = 0.95
"""The default of ``--level`` for a confidence band."""


def run(options: Namespace) -> bool:
    """Write the table or grid with the predictions. Tell whether the model is certified."""
    files.check_outputs(
        {"the map" if maps.is_map(options.output) else "--output": options.output},
        [options.file, options.model, *maps.rasters_named(options)],
    )
    result, is_map = load(options.model), maps.is_map(options.output)
    fits = result.fits if isinstance(result, Distribution) else result
    _check_flags(options, isinstance(result, Distribution))
    fitted = (next(iter(fits.values())) if isinstance(fits, Fits) else fits)._data
    known = fitted.reader.covariates()
    hints = Hints(**files.hints(options))
    if is_map:
        rows = options.file and files.open_table(options, list(known))
        held = [name for name in known if rows and name in rows]
        points = fitted.reader.points if isinstance(rows, layers.LayerTable) else []
        given = layers.select_like(rows, known, held, points) if options.file else None
        maps.write(result, known, given, options, partial(grid.axis, hints=hints))
        return result.converged
    if (options.cdf or options.z_scores) and not (isinstance(fits, Fits) and options.file):
        raise ValueError("--cdf and --z-scores need a FILE, and a model fitted with several --tau.")
    if options.file is None:
        frame = grid.grid(known, options.grid, hints)
        for name, values in _predictions(result, Projected(frame.items()), options).items():
            frame[unused_name(name, frame.columns)] = values
    else:
        table = files.open_table(options, list(known))
        wanted = {"cdf": options.cdf, "z_score": options.z_scores}
        names = fitted.reader.columns if any(wanted.values()) else list(known)
        if absent := {name for name in fitted.reader.optional if name not in table}:
            fitted.reader.absent_from(table.with_columns({}))
        names = [name for name in names if name not in absent]
        data = layers.select_like(table, known, names, fitted.reader.points)
        added = _predictions(result, data, options)
        for name, method in (("cdf", "cdf"), ("z_score", "z_scores")):
            if wanted[name]:
                added[name] = getattr(result, method)(data, outside=options.outside)
        frame = table.with_columns(added)
    write_table(frame, options.output)
    return result.converged


def _check_flags(options: Namespace, is_distribution: bool) -> None:
    """Raise for options that do not suit the model or the output, and fill in their defaults."""
    if is_distribution and options.interval:
        raise ValueError(
            "--interval is a band for one quantile, and this model is a distribution. For an "
            "interval that holds a new response, give --level 0.9."
        )
    if options.tau and not is_distribution:
        raise ValueError("--tau needs a model that was fitted with --distribution.")
    maps.check_flags(options, is_distribution)
    if not maps.is_map(options.output) and (options.file is None) == (options.grid is None):
        raise ValueError("Give either a FILE to add predictions to, or --grid.")
    options.tau = [tau for group in options.tau or () for tau in group]
    if not is_distribution:
        options.level = _BAND_LEVEL if options.level is None else options.level
    elif not (options.tau or options.above or options.level is not None):
        options.tau = [0.5]


def _of_distribution(result: Distribution, data: Any, options: Namespace) -> dict[str, np.ndarray]:
    outside, levels, columns = options.outside, options.above or [], {}
    for tau, values in zip(
        options.tau, result.quantile(data, options.tau, outside=outside).T, strict=True
    ):
        columns[f"quantile_{tau:.15g}"] = values
    if options.level is not None:
        interval = result.interval(data, options.level, outside=outside)
        columns |= {name: interval[name].to_numpy() for name in ("lower", "upper")}
    for level, values in zip(
        levels, result.exceedance(data, [levels], outside=outside).T, strict=True
    ):
        columns[f"above_{level:.15g}"] = values
    return columns


def _predictions(result: Any, data: Any, options: Namespace) -> dict[str, np.ndarray]:
    if isinstance(result, Distribution):
        return _of_distribution(result, data, options)
    predicted = result.predict(
        data, outside=options.outside, interval=options.interval, level=options.level
    )
    if not isinstance(result, Fits):
        return (
            {name: predicted[name].to_numpy() for name in predicted}
            if options.interval
            else {"fit": predicted}
        )
    if options.interval:
        return {f"{name}_{tau:.15g}": predicted[tau, name].to_numpy() for tau, name in predicted}
    return {f"fit_{tau:.15g}": column for tau, column in zip(result, predicted.T, strict=True)}
