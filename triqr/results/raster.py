"""Evaluate fits on the pixels of a map."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from triqr._core.arrays import Flags, Floats
from triqr._core.atomic import check_writable
from triqr._core.choices import Interval, Outside
from triqr._core.series import is_date
from triqr.formula import columns, places
from triqr.geo import rasters, shapes, systems
from triqr.geo.extra import library
from triqr.geo.points import geometry_columns
from triqr.geometry import covers
from triqr.results.state import FittedModel

_Source = Callable[[Floats], Mapping[str, Any]]
"""A function from m points to the values of some covariates there, by name."""


def to_raster(
    fits: Sequence[FittedModel],
    predict: Callable[..., Any],
    path: str | os.PathLike[str],
    *,
    resolution: float,
    bounds: Sequence[float] | None = None,
    crs: Any = None,
    covariates: Any = None,
    interval: Interval | None = None,
    level: float = 0.95,
    clusters: Any = None,
    outside: Outside = None,
    names: Sequence[str] = (),
) -> None:
    """Write what `predict` gives for fits of one model. `Fit.to_raster` describes the options.

    `names` label the columns that `predict` returns. By default they are made from the fits' taus.
    """
    library("rasterio")
    if not rasters.is_raster(path):
        raise ValueError(f"A raster is written as a GeoTIFF. End the name {path} in .tif.")
    check_writable(os.fspath(path))
    plane = _Footprint(fits[0], crs)
    box = plane.extent() if bounds is None else bounds
    grid = rasters.PixelGrid.over(box, resolution, snap=bounds is None)
    parts = ("fit", "lower", "upper") if interval else ("fit",)
    names = names or [f"{part}_{fit.estimate.tau:.15g}" for fit in fits for part in parts]
    options = {"outside": outside, "interval": interval, "level": level, "clusters": clusters}
    frames = _frames(plane, covariates)
    bands = [name + suffix for suffix in frames for name in names]

    def values(centres: Floats) -> Floats:
        points = plane.from_map(centres)
        table = pd.DataFrame(points, columns=plane.names)
        for source in sources:
            table = table.assign(**source(points))
        tables = [table.assign(**frame) for frame in frames.values()]
        kept = columns.has_values(tables[0]) if outside else plane.covers(tables[0])
        result = np.full((len(points), len(frames), len(names)), np.nan)
        for k, frame_table in enumerate(tables) if kept.any() else ():
            predictions = predict(places.Projected(frame_table[kept].items()), **options)
            result[kept, k] = np.asarray(predictions).reshape(-1, len(names))
        return result.reshape(len(points), -1)

    with ExitStack() as stack:
        first = next(iter(frames.values()))
        sources = _sources(plane, [first, *_listed(covariates)], path, stack)
        rasters.write_raster(path, grid, plane.map_crs, bands, values)


def _listed(covariates: Any) -> list[Any]:
    given = covariates if isinstance(covariates, list) else [covariates]
    return [table for table in given if table is not None]


def _frames(plane: "_Footprint", covariates: Any) -> dict[str, dict[str, Any]]:
    """The covariate value of each frame, keyed by the suffix of that frame's band names.

    A map has several frames if one covariate is given several values without places, and it holds
    dates or multiplies the surface. Otherwise there is one frame, which sets nothing.
    """
    for given in _listed(covariates):
        names = columns.column_names(given)
        if geometry_columns(given) or set(plane.names) <= set(names):
            continue
        supplied = columns.lookup(
            given, (name for name in plane.others if columns.has(name, names))
        )
        several = {name: list(values) for name, values in supplied.items() if np.size(values) > 1}
        if len(several) == 1 and plane.is_filmed(name := next(iter(several))):
            texts = pd.Series(several[name]).astype(str)
            pairs = zip(texts, several[name], strict=True)
            return {f"_{name}={text}": {name: value} for text, value in pairs}
    return {"": {}}


class _Footprint:
    """The region that a model's surfaces cover, and the way from map coordinates to the fit's."""

    def __init__(self, fit: FittedModel, crs: Any) -> None:
        self.fit, self.reader, blocks = fit, fit.data.reader, fit.model.blocks
        self.views, pairs, self._beside = {}, [], set()
        for k in range(1, len(blocks)):
            view, axes = fit.view(k), self.reader.axes[blocks[k].group]
            margins = view.margin_views() if view.picture == "product" else [(view, slice(2))]
            for margin, at in (pair for pair in margins if pair[0].picture == "map"):
                self.views[k] = margin, at
                pairs.append(axes[at])
                self._beside |= {axis.label for axis in axes} if len(margins) > 1 else set()
        labels = {(x.label, y.label) for x, y in pairs if not (x.is_date or y.is_date)}
        self.names = self.reader.plane_columns(list(labels.pop())) if len(labels) == 1 else []
        self.others = [name for name in self.reader.needed if name not in self.names]
        if not self.names or not set(self.names) <= set(self.reader.needed):
            raise ValueError(
                "A raster needs a model whose surfaces lie on one column of points, or on one "
                "pair of columns of numbers. Fit qss(geometry) or qss(x, y)."
            )
        outlines = [
            view.domain or shapely.multipoints(view.mesh.vertices).convex_hull
            for view, _ in self.views.values()
        ]
        self.region = shapely.union_all(outlines)
        given = None if crs is None else systems.as_crs(crs)
        self.crs = self.reader.system.crs if self.reader.system else given
        self.map_crs = given or self.crs

    def is_filmed(self, name: str) -> bool:
        """Whether a column can make frames: it holds dates, or multiplies a surface."""
        return name in self._beside or is_date(self.reader.covariates()[name])

    def from_map(self, centres: Floats) -> Floats:
        """Points of the map in the fit's coordinates."""
        return centres if self.crs is None else systems.transformed(centres, self.map_crs, self.crs)

    def extent(self) -> Floats:
        """The bounds of the domains, or else of the meshes, on the map."""
        if self.crs == self.map_crs:
            return np.array(self.region.bounds)
        return shapes.extent(shapes.reprojected(self.region, self.crs, self.map_crs), self.map_crs)

    def covers(self, table: pd.DataFrame) -> Flags:
        """Which rows are complete, and within the domain or mesh of each surface."""
        # Locating a point beyond a mesh is slow, so the outline rules most of them out first.
        kept = columns.has_values(table).copy()
        kept[kept] = covers(self.region, table.loc[kept, self.names].to_numpy())
        if not kept.any():
            return kept
        reading = self.reader.read(places.Projected(table[kept].items()))
        inside = np.ones(kept.sum(), bool)
        for index, (view, at) in self.views.items():
            item = reading.inputs[index]
            inside[slice(None) if item.rows is None else item.rows] &= view.holds(
                item.values[:, at]
            )
        kept[kept] = inside
        return kept


def _sources(plane: _Footprint, covariates: Any, output: Any, stack: ExitStack) -> list[_Source]:
    """The sources of the model's other columns: constants, rasters, or tables of places."""
    sources: list[_Source] = []
    absent = list(plane.others)
    for given in covariates:
        names = columns.column_names(given)
        supplied = columns.lookup(given, (name for name in absent if columns.has(name, names)))
        absent = [name for name in absent if name not in supplied]
        if several := [name for name, value in supplied.items() if np.size(value) > 1]:
            sources.append(_nearest(plane, given, several))
        for name in supplied.keys() - set(several):
            value = next(iter(supplied[name])) if np.ndim(supplied[name]) else supplied[name]
            if not rasters.is_raster(value):
                sources.append(partial(_constant, name, value))
                continue
            if os.path.exists(output) and os.path.samefile(value, output):
                raise ValueError(f"The map would overwrite {value}, its {name}. Rename the map.")
            pixels = stack.enter_context(rasters.sampler(value, plane.crs))
            sources.append(partial(_sampled, name, pixels, _classes(plane, name)))
    if absent:
        raise ValueError(
            f"The map needs {', '.join(absent)} at each pixel. Among the covariates, give each a "
            "value, the name of a GeoTIFF, or a column in a table of places. Several dates give a "
            "band each."
        )
    return sources


def _constant(name: str, value: Any, points: Floats) -> dict[str, Any]:
    return {name: value}


def _classes(plane: _Footprint, name: str) -> dict[float, str]:
    """A map from numbers to the text levels that spell them, since a raster holds only numbers."""
    column = plane.reader.covariates()[name]
    texts = [level for level in column.unique() if isinstance(level, str)]
    levels = pd.Series(texts, pd.to_numeric(texts, errors="coerce"))
    return levels[levels.index.notna() & ~levels.index.duplicated(keep=False)].to_dict()


def _sampled(
    name: str, pixels: Callable[[Floats], Floats], classes: dict[float, str], points: Floats
) -> dict[str, Any]:
    values = pixels(points)
    return {name: [classes.get(value, value) for value in values.tolist()] if classes else values}


def _nearest(plane: _Footprint, table: Any, names: list[str]) -> _Source:
    """A source that gives each pixel the values of the nearest row of `table`.

    A pixel gets none if it is further from that row than the row's nearest neighbour is.
    """
    system, wanted = plane.reader.system, [*plane.names, *names]
    if not (geometry_columns(table) if system else {*wanted} <= {*columns.column_names(table)}):
        raise ValueError(
            f"The covariates have several rows of {names[0]}, and no places for them. Give one "
            f"row, or add {'their points' if system else ' and '.join(plane.names)}."
        )
    rows = places.take(table, wanted, [plane.names[0].removesuffix(".x")], system)
    rows = rows.dropna(subset=plane.names).drop_duplicates().reset_index(drop=True)
    tree = KDTree(rows[plane.names])
    reach = tree.query(tree.data, [2])[0][:, 0]
    if len(rows) < 2 or not reach.all():
        raise ValueError("The covariates need one row at each of several places. Remove repeats.")

    def source(points: Floats) -> dict[str, Any]:
        known, chosen = np.isfinite(points).all(axis=1), np.full(len(points), -1)
        distances, nearest = tree.query(points[known])
        chosen[known] = np.where(distances <= reach[nearest], nearest, -1)
        return dict(rows[names].reindex(chosen).reset_index(drop=True).items())

    return source
