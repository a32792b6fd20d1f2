"""The libraries of the extra ``geo``."""

from importlib import import_module
from typing import Any


class MissingExtraError(ImportError, ValueError):
    """A library is not installed. As a ValueError, the command line reports it in one line."""


def library(name: str) -> Any:
    """Import geopandas, pyogrio, pyproj or rasterio, or say how to get it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise MissingExtraError(
            f'Maps need {name}, which cannot be imported. Run: pip install "triqr[geo]"'
        ) from error
