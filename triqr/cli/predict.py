"""``triqr predict``."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from triqr.api.saved import load
from triqr.cli import files
from triqr.cli.grid import grid
from triqr.results.several import Fits
from triqr.tables import write_table
from triqr.tables.hints import Hints
from triqr.tables.table import unused_name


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
        frame = grid(known, options.grid, Hints(**files.hints(options)))
        for name, values in _predictions(result, frame, options).items():
            frame[unused_name(name, frame.columns)] = values
    else:
        table = files.open_table(options, list(known))
        wanted = {"cdf": options.cdf, "z_score": options.z_scores}
        names = fitted.reader.columns if any(wanted.values()) else list(known)
        data = table.select(names, like=known).reindex(range(len(table)))
        added = _predictions(result, data, options)
        for name, method in (("cdf", "cdf"), ("z_score", "z_scores")):
            added |= {name: getattr(result, method)(data)} if wanted[name] else {}
        frame = table.with_columns(added)
    write_table(frame, options.output)
    return result.converged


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
