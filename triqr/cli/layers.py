"""GIS files that the commands read."""

import json
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from triqr.cli.tables import Table, read_table
from triqr.cli.tables.hints import Hints
from triqr.formula.places import coordinate_names
from triqr.geo import layers

_GEOMETRY = "geometry"
_TABLES = ".csv", ".tsv", ".xlsx", ".parquet", ".geoparquet", ".feather"
"""The suffixes for which ``--domain`` is read as a table."""


class LayerTable(Table):
    """A layer of points. Its geometry is selected as points, and written back as WKT."""

    def __init__(self, frame: Any, spelt: pd.DataFrame, path: str, hints: Hints) -> None:
        self._points = frame.geometry.array
        stored = pa.Table.from_pandas(spelt, preserve_index=False)
        cells = stored.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)
        rows = pd.RangeIndex(1, len(cells) + 1, name="row")
        super().__init__(cells.set_axis(rows), path, hints)

    def select(self, names: Iterable[str], **options: Any) -> pd.DataFrame:
        names = list(names)
        data = super().select([name for name in names if name != _GEOMETRY], **options)
        return data.assign(geometry=self._points) if _GEOMETRY in names else data


def select_like(
    table: Table, known: pd.DataFrame, names: list[str], points: list[str]
) -> pd.DataFrame:
    """The columns `names` as they are in `known`, with a layer's geometry for the `points`."""
    if not points:
        return table.select(names, like=known).reindex(range(len(table)))
    if not isinstance(table, LayerTable) or len(points) > 1:
        raise ValueError(
            "The model has a coordinate system, so FILE must be a layer of points that has one "
            "too, and the model must have one column of them. Give a GIS file or GeoParquet."
        )
    plain = [name for name in names if name not in coordinate_names(points[0])]
    data = select_like(table, known, [*plain, _GEOMETRY], [])
    return data.rename(columns={_GEOMETRY: points[0]})


def read_rows(path: str, layer: str | None = None, **hints: Any) -> Table:
    """A table, or a layer of points: a GIS file, or GeoParquet if the extra is there."""
    if Path(path).suffix.lower() in layers.READ:
        frame = layers.read_layer(path, ("Point",), layer, "Choose one with --layer.")
        return LayerTable(frame, frame.to_wkt(rounding_precision=-1), path, Hints(**hints))
    table = read_table(path, **hints)
    if table.geometry and (find_spec("geopandas") or _GEOMETRY in hints.get("wanted", ())):
        # geopandas retypes or drops some columns, so all but the geometries are the file's own.
        cells = table.with_columns({})
        frame = layers.from_arrow(cells, table.geometry, path)
        if _GEOMETRY not in cells:
            cells = cells.rename(columns={json.loads(table.geometry)["primary_column"]: _GEOMETRY})
        for name in frame.select_dtypes("geometry"):
            cells[name] = frame[name].to_wkt(rounding_precision=-1).to_numpy()
        return LayerTable(frame, cells, path, Hints(**hints))
    return table


def read_domain(path: str | None) -> Any:
    """``--domain`` as ``domain=`` takes it: a table becomes the corners of an outline."""
    if path is None or Path(path).suffix.lower() not in _TABLES:
        return path
    table = read_table(path)
    if table.geometry:
        return layers.from_arrow(table.with_columns({}), table.geometry, path)
    if len(table.names) != 2:
        raise ValueError(
            f"{path} is not GeoJSON, a GIS layer, or an outline of two columns, x and then y. "
            "Export the boundary as one of those."
        )
    return table.select(table.names).to_numpy()
