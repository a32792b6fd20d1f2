"""``triqr predict`` with a map as its output."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from triqr.api.fitted_distribution import Distribution
from triqr.geo import layers, rasters
from triqr.results.several import Fits

_RASTER_ONLY = "resolution", "bounds", "covariate"


def is_map(output: str) -> bool:
    """Whether the output is a raster or level sets."""
    return rasters.is_raster(output) or Path(output).suffix.lower() in layers.WRITTEN


def check_flags(options: Namespace, is_distribution: bool) -> None:
    """Raise for options that the output has no use for."""
    is_raster = rasters.is_raster(options.output)
    is_region = is_map(options.output) and not is_raster
    unused = [] if is_raster else list(_RASTER_ONLY)
    unused += [] if is_region else ["below"] if is_distribution else ["above", "below"]
    unused += ["level"] if is_raster and is_distribution else []
    unused += ["grid", "cdf", "z_scores"] if is_raster or is_region else ["crs"]
    unused += ["file", "interval", "outside"] if is_region else []
    for name in unused:
        if (value := getattr(options, name)) is not None and value is not False:
            flag = "FILE" if name == "file" else f"--{name.replace('_', '-')}"
            raise ValueError(
                f"{flag} does not go with --output {options.output}. A .tif takes --resolution; "
                "a .gpkg or .geojson takes --above or --below; a table takes FILE or --grid. For a "
                "distribution, a table or a .tif takes --tau and --above."
            )
    if is_raster and options.resolution is None:
        raise ValueError("A raster needs --resolution, a pixel's side in the map's units.")
    if is_region and options.above is None and options.below is None:
        raise ValueError("A .gpkg or .geojson holds level sets. Give --above or --below.")


def write(result: Any, known: pd.DataFrame, table: Any, options: Namespace, read: Any) -> None:
    """Write the map. `known` holds the fitted covariates, and `table` any from FILE.

    `read` turns a column and the text of ``--grid`` into values.
    """
    if rasters.is_raster(options.output):
        given = dict(_covariate(spec, known, read) for spec in options.covariate or ())
        shared = ["resolution", "bounds", "crs", "outside"]
        shared += ["tau", "above"] if isinstance(result, Distribution) else ["interval", "level"]
        chosen = {name: getattr(options, name) for name in shared}
        result.to_raster(options.output, covariates=[given, table], **chosen)
        return
    if isinstance(result, Fits) or not hasattr(result, "surface"):
        raise ValueError(
            "Level sets need a model that is a single surface at one tau. Write a .tif instead, "
            "and contour that."
        )
    result.surface.save_level_set(
        options.output,
        above=options.above or -np.inf,
        below=options.below or np.inf,
        crs=options.crs,
    )


def rasters_named(options: Namespace) -> list[str]:
    """The files among the covariates."""
    return list(filter(rasters.is_raster, (s.partition("=")[2] for s in options.covariate or ())))


def _covariate(spec: str, known: pd.DataFrame, read: Any) -> tuple[str, Any]:
    name, _, text = spec.partition("=")
    if name not in known or not text:
        raise ValueError(
            f"--covariate takes NAME=VALUE or NAME=FILE.tif for the model's columns {list(known)}; "
            f"got {spec}."
        )
    if rasters.is_raster(text):
        return name, text
    values = read(known[name], text)
    return name, values[0] if len(values) == 1 else values
