"""Write and sample GeoTIFFs, a block at a time."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr.geo import paths, systems
from triqr.geo.extra import library

SUFFIXES = (".tif", ".tiff")
_BLOCK = 512
"""The side of a tile in pixels: enough to hide the cost of a call, at a few megabytes a column."""
_MOST_PIXELS = 10**11
"""A larger raster is refused. It would take days, and suggests a resolution in the wrong unit."""
_SIDECARS = (".aux.xml", ".ovr", ".msk")
"""Files in which a GIS keeps a raster's statistics, overviews and mask."""


def is_raster(value: Any) -> bool:
    """Whether a value is the name of a GeoTIFF."""
    return isinstance(value, str | os.PathLike) and Path(value).suffix.lower() in SUFFIXES


class PixelGrid(NamedTuple):
    """Square pixels, with north up."""

    left: float
    top: float
    size: float
    width: int
    height: int

    @classmethod
    def over(cls, bounds: Any, size: float, *, snap: bool) -> "PixelGrid":
        """The grid that covers `bounds`: from their top left, or on multiples of `size`."""
        if not (isinstance(size, Real) and 0 < size < np.inf):
            raise ValueError(f"The resolution must be a pixel's side, above zero; got {size!r}.")
        box = np.asarray(bounds, np.float64)
        if box.shape != (4,) or not (np.isfinite(box).all() and (box[:2] < box[2:]).all()):
            raise ValueError(f"The bounds must be left, bottom, right, top; got {bounds!r}.")
        left, bottom, right, top = box
        if snap:
            left, top = np.floor(left / size) * size, np.ceil(top / size) * size
        # Rounding keeps 1.1 / 0.1 from asking for a twelfth pixel.
        width, height = np.ceil(np.round([(right - left) / size, (top - bottom) / size], 6))
        if not 1 < width * height <= _MOST_PIXELS:
            raise ValueError(
                f"A resolution of {size:g} gives {width:,.0f} by {height:,.0f} pixels. It is in "
                f"the map's units, in which the map is {right - left:g} wide."
            )
        return cls(left, top, size, int(width), int(height))

    def centres(self, window: Any) -> Floats:
        """The middles of a window's pixels, row by row, shape (m, 2)."""
        rows, columns = np.mgrid[window.toslices()].reshape(2, -1) + 0.5
        return np.column_stack([self.left + columns * self.size, self.top - rows * self.size])


def write_raster(
    path: str | os.PathLike[str],
    grid: PixelGrid,
    crs: Any,
    bands: Sequence[str],
    values: Callable[[Floats], Floats],
) -> None:
    """Write `values`, which takes m points and gives shape (m, bands), with NaN for no data."""
    rasterio, is_empty = library("rasterio"), True
    profile = {
        "width": grid.width,
        "height": grid.height,
        "count": len(bands),
        "crs": crs and crs.to_wkt(),
        "transform": rasterio.Affine(grid.size, 0, grid.left, 0, -grid.size, grid.top),
        "dtype": "float32",
        "nodata": np.nan,
    }
    layout = {"tiled": True, "blockxsize": _BLOCK, "blockysize": _BLOCK, "bigtiff": "if_safer"}
    with paths.for_writing(path) as temporary, warnings.catch_warnings():
        # rasterio takes unit pixels at the origin for a forgotten transform.
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(
            temporary, "w", "GTiff", compress="deflate", predictor=3, **profile, **layout
        ) as out:
            out.descriptions = tuple(bands)
            for _, window in out.block_windows():
                block = values(grid.centres(window)).T.astype(np.float32)
                is_empty = is_empty and bool(np.isnan(block).all())
                out.write(block.reshape(-1, window.height, window.width), window=window)
        if is_empty:
            raise ValueError(
                "No pixel has a value. Check that the bounds and the resolution are in the map's "
                "units, and that the covariates cover the data."
            )
        # GDAL does not raise if the disk fills up as it closes a file. Reading it does.
        with rasterio.open(temporary) as written:
            for _, window in written.block_windows():
                written.read(window=window)
        if crs and os.path.exists(f"{temporary}.aux.xml"):
            raise ValueError(f"A GeoTIFF cannot hold the system {crs.name}. Choose another crs.")
    for suffix in _SIDECARS:  # They describe the raster that was replaced.
        Path(f"{os.fspath(path)}{suffix}").unlink(missing_ok=True)


@contextmanager
def sampler(path: str | os.PathLike[str], crs: Any) -> Iterator[Callable[[Floats], Floats]]:
    """Yield the pixels of a GeoTIFF of one band, as a function of points of shape (m, 2) in `crs`.

    Without a `crs` they are in the raster's own. Other formats of GDAL can point to servers.
    """
    rasterio, given = library("rasterio"), Path(path).absolute()
    # GDAL opens a mask or overviews beside it whatever their format and letter case.
    beside = [f"{given.name}{suffix}".lower() for suffix in _SIDECARS[1:]]
    for tiff in [given, *(p for p in given.parent.iterdir() if p.name.lower() in beside)]:
        with open(tiff, "rb") as file:
            if file.read(4) not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
                raise ValueError(f"{tiff} is not a GeoTIFF. Convert it with gdal_translate.")
    with paths.for_reading(path) as local:
        try:
            unplaced = rasterio.errors.NotGeoreferencedWarning
            with warnings.catch_warnings(action="error", category=unplaced):
                source = rasterio.open(local, driver="GTiff")
        except unplaced:
            raise ValueError(f"{path} does not say where it lies. Georeference it.") from None
        except rasterio.errors.RasterioIOError as error:
            raise ValueError(f"{path} is a damaged GeoTIFF. Export it again.") from error
        with source:
            if source.count != 1:
                raise ValueError(f"{path} has {source.count} bands. Export the covariate's alone.")
            if crs is not None and not source.crs:
                raise ValueError(f"{path} has no coordinate system. Assign it one in a GIS.")
            yield partial(_sample, source, crs)


def _sample(source: Any, crs: Any, points: Floats) -> Floats:
    if crs is not None:
        raster_crs = systems.as_crs(source.crs.to_wkt())
        points = systems.transformed(points, crs, raster_crs).copy()
        if raster_crs.is_geographic:
            west = min(source.bounds.left, source.bounds.right)
            points[:, 0] = west + (points[:, 0] - west) % systems.turn(raster_crs)
    inverse = np.reshape(tuple(~source.transform), (3, 3))[:2]
    at = np.floor(points @ inverse[:, :2].T + inverse[:, 2])
    within = np.flatnonzero(((at >= 0) & (at < [source.width, source.height])).all(axis=1))
    columns, rows = at[within].astype(np.int64).T
    tiles, values = rows // _BLOCK * source.width + columns // _BLOCK, np.full(len(at), np.nan)
    for tile in np.unique(tiles):  # A finer raster than the map is still read in blocks.
        r, c = rows[tiles == tile], columns[tiles == tile]
        window = (r.min(), r.max() + 1), (c.min(), c.max() + 1)
        block = source.read(1, window=window, masked=True).astype(np.float64).filled(np.nan)
        values[within[tiles == tile]] = block[r - r.min(), c - c.min()]
    return values * source.scales[0] + source.offsets[0]
