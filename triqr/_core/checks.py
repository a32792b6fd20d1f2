"""Turn what the user passed into clean arrays, or say what is wrong with it."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np
from scipy import sparse

from triqr._core.arrays import Floats, Matrix, canonical

_KINDS = {"U": "text", "c": "complex values", "M": "dates; count them in days, or use a formula"}


def is_lazy(values: Any) -> bool:
    """Whether `values` is a Dask collection."""
    return hasattr(type(values), "__dask_graph__")


def as_floats(name: str, values: Any) -> Floats:
    """Real numbers as a float array, with missing values as NaN. It may share memory."""
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O" and hasattr(values, "isna"):
            array = np.where(values.isna(), np.nan, array)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"it holds {_KINDS.get(array.dtype.kind, array.dtype.name)}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}.") from None


def check_finite(name: str, values: Matrix) -> None:
    """Raise, naming the first row, if anything is NaN or infinite."""
    entries = values.data if isinstance(values, sparse.csr_array) else values
    flat = np.ravel(entries, order="K")
    with np.errstate(all="ignore"):
        if np.isfinite(np.einsum("i,i", flat, flat)):
            return
    for test, what, remedy in (
        (np.isnan, "NaN", "Drop those rows or fill them in."),
        (np.isinf, "an infinite value", "Drop those rows, or check for a log of zero."),
    ):
        if len(places := np.argwhere(test(np.atleast_1d(entries)))):
            row = places[0, 0]
            if isinstance(values, sparse.csr_array):
                row = np.searchsorted(values.indptr, row, side="right") - 1
            raise ValueError(f"{name} has {what} in row {row} ({len(places)} in all). {remedy}")
    raise ValueError(f"{name} has values too large to square. Divide it by a constant.")


def as_matrix(name: str, values: Any) -> Matrix:
    """A finite two-dimensional matrix, dense or CSR."""
    if sparse.issparse(values) and values.dtype.kind == "c":
        raise ValueError(f"{name} must be an array of real numbers: it holds complex values.")
    matrix = values if sparse.issparse(values) else as_floats(name, values)
    if matrix.ndim != 2:
        raise ValueError(
            f"{name} must be two-dimensional; got shape {matrix.shape}. "
            f"For a single column use {name}.reshape(-1, 1)."
        )
    matrix = canonical(matrix) if sparse.issparse(matrix) else matrix
    check_finite(name, matrix)
    return matrix


def as_vector(name: str, values: Any, length: int) -> Floats:
    """A finite vector with one entry per row. A scalar is repeated."""
    vector = as_floats(name, values)
    if vector.shape not in ((), (length,)):
        raise ValueError(
            f"{name} must have shape ({length},), one value per row; got {vector.shape}."
        )
    check_finite(name, vector)
    return np.require(np.broadcast_to(vector, length), requirements=["C", "W"])


def as_weights(values: Any, length: int) -> Floats:
    """Non-negative weights, not all zero. None gives ones."""
    if values is None:
        return np.ones(length)
    weights = as_vector("weights", values, length)
    if np.any(weights < 0):
        raise ValueError(
            f"weights must not be negative; row {np.argmax(weights < 0)} is. "
            "Give a row the weight zero to leave it out."
        )
    if not weights.any():
        raise ValueError("All weights are zero. Give at least one row a positive weight.")
    return weights


def as_tau(values: Any) -> Floats:
    """Quantile levels strictly between 0 and 1, in the shape they came in."""
    tau = as_floats("tau", values)
    outside = ~((tau > 0) & (tau < 1))
    if outside.any():
        raise ValueError(
            f"tau must lie strictly between 0 and 1; got {tau[outside].flat[0]:g}. "
            "For the 90th percentile use 0.9, and for an envelope 0.999."
        )
    return tau


def as_constraints(constraints: Any, width: int) -> tuple[Matrix, Floats]:
    """The pair (R, r) of ``R @ b >= r``."""
    if not (isinstance(constraints, tuple | list) and len(constraints) == 2):
        raise ValueError("constraints must be a pair (R, r), meaning R @ b >= r.")
    rows, bound = constraints
    matrix = as_matrix("R", rows if sparse.issparse(rows) else np.atleast_2d(as_floats("R", rows)))
    if matrix.shape[1] != width:
        raise ValueError(
            f"R must have one column per coefficient, {width}; got shape {matrix.shape}."
        )
    return matrix, as_vector("r", bound, matrix.shape[0])


def check_choice(name: str, value: object, choices: Any) -> None:
    """Raise unless the option `name` has one of the values in a tuple or a `Literal`."""
    choices = get_args(choices) or choices
    if not (isinstance(value, str | int | None) and value in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_level(level: object) -> None:
    """Raise unless `level` is a confidence level."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"level must lie strictly between 0 and 1, such as 0.95; got {level!r}.")


def check_count(name: str, value: object, least: int) -> None:
    """Raise unless the option `name` is a whole number of at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")


def require_vectors(columns: Mapping[str, Any]) -> None:
    """Raise unless the columns are vectors of one length."""
    shapes = {name: np.shape(column) for name, column in columns.items()}
    if len(set(shapes.values())) > 1 or any(len(shape) != 1 for shape in shapes.values()):
        raise ValueError(f"x, y and z must be vectors of one length; got {shapes}. Ravel a grid.")
