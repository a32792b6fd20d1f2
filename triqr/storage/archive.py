"""A JSON document whose arrays lie beside it in a zip archive."""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable
from functools import cache, partial
from tokenize import TokenError
from typing import Any

import numpy as np

from triqr._core import memory
from triqr._core.advice import either
from triqr._core.atomic import atomic_write
from triqr._core.version import __version__

FORMAT = 4
"""The version of the file format that is written. All earlier versions can be read."""
_KIND = "triqr model"
"""The mark in a document that identifies a model file."""
_DOCUMENT = "model.json"
"""The name of the JSON document in the archive."""
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError, TypeError),
    *(TokenError, SyntaxError, OverflowError),  # From the header of an array.
)
"""The errors that reading a damaged or foreign file can raise."""
_DOCUMENT_GROWTH = 10
"""The memory allowed for parsed JSON, as a multiple of the size of its text."""


def write(path: str | os.PathLike[str], document: dict[str, Any]) -> None:
    """Write atomically. Each array is stored once, and stands as ``{"$array": member}``."""
    arrays: dict[int, tuple[str, np.ndarray]] = {}

    def refer(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"A model file cannot hold a value of type {type(value).__name__}.")
        return {"$array": arrays.setdefault(id(value), (f"{len(arrays)}.npy", value))[0]}

    header = {"kind": _KIND, "format": FORMAT, "written_by": __version__}
    text = json.dumps(header | document, default=refer, indent=1)
    with (
        atomic_write(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, True, 1) as out,
    ):
        out.writestr(_DOCUMENT, text)
        for name, array in arrays.values():
            with out.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read what `write` wrote."""
    name = os.fspath(path)
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as source:
                _require_room(source, name)
                text = source.read(_DOCUMENT)
                header = dict(json.loads(text))
                if header["kind"] == _KIND and header["format"] in range(1, FORMAT + 1):
                    load = cache(partial(_array, source))  # Many nodes may name one member.
                    return json.loads(text, object_hook=partial(_resolve, load))
                if header["kind"] != _KIND or not header["format"] > FORMAT:
                    raise ValueError
        except (*_DAMAGE, OSError):
            raise ValueError(
                f"{name} is not a triqr model file, or it is truncated or damaged. "
                f"Give a file that {either(python='fit.save or ', command_line='')}"
                "'triqr fit --save' wrote."
            ) from None
    raise ValueError(
        f"{name} is in format {header['format']}, from a newer triqr; this one reads formats up to "
        f"{FORMAT}. Upgrade triqr."
    )


def _require_room(source: zipfile.ZipFile, name: str) -> None:
    size = sum(member.file_size for member in source.infolist())
    size += _DOCUMENT_GROWTH * source.getinfo(_DOCUMENT).file_size
    memory.require(2 * size, f"Opening {name}", "Use a machine with more memory.")


def _resolve(load: Callable[[str], np.ndarray], node: dict[str, Any]) -> Any:
    return load(node["$array"]) if list(node) == ["$array"] else node


def _array(source: zipfile.ZipFile, name: str) -> np.ndarray:
    with source.open(name) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if math.prod(shape) * max(dtype.itemsize, 1) > source.getinfo(name).file_size:
            raise ValueError
        member.seek(0)
        array = np.lib.format.read_array(member, allow_pickle=False)
        member.read()  # The checksum is compared at the end of the member.
    return array
