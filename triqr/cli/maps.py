"""``triqr predict`` with a map as its output."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from triqr.geo import layers, rasters
from triqr.results.several import Fits

_RASTER_ONLY, _REGION_ONLY = ("resolution", "bounds", "covariate"), ("above", "below")


def is_map(options: Namespace) -> bool:
    """Whether the output is a raster or level sets. Raise for options that it has no use for."""
    is_raster = rasters.is_raster(options.output)
    is_region = Path(options.output).suffix.lower() in layers.WRITTEN
    unused = [] if is_raster else list(_RASTER_ONLY)
    unused += [] if is_region else _REGION_ONLY
    unused += ["grid", "cdf", "z_scores"] if is_raster or is_region else ["crs"]
    unused += ["file", "interval", "outside"] if is_region else []
    for name in unused:
        if (value := getattr(options, name)) is not None and value is not False:
            flag = "FILE" if name == "file" else f"--{name.replace('_', '-')}"
            raise ValueError(
                f"{flag} does not go with --output {options.output}. A .tif takes --resolution; "
                "a .gpkg or .geojson takes --above or --below; a table takes FILE or --grid."
            )
    if is_raster and options.resolution is None:
        raise ValueError("A raster needs --resolution, a pixel's side in the map's units.")
    if is_region and options.above is None and options.below is None:
        raise ValueError("A .gpkg or .geojson holds level sets. Give --above or --below.")
    return is_raster or is_region


def write(result: Any, known: pd.DataFrame, table: Any, options: Namespace, read: Any) -> None:
    """Write the map. `known` holds the fitted covariates, and `table` any from FILE.

    `read` turns a column and the text of ``--grid`` into values.
    """
    if rasters.is_raster(options.output):
        given = dict(_covariate(spec, known, read) for spec in options.covariate or ())
        shared = ("resolution", "bounds", "crs", "interval", "level", "outside")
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
