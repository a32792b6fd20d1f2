"""Fit models to Dask collections. The workers make the passes; the client sees a few rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..estimation.placing import SmoothOptions
from ..estimation.selection import Selection
from ..formula.building import Extras
from ..reading import PointReader, Study
from ..solver import Settings
from ..solver.validation import as_floats, is_lazy
from .fitting import fit_partitions
from .survey import survey

Fitted = tuple[Study, list[Selection]]


def fit_table(
    formula: str,
    data: Any,
    scope: Mapping[str, Any],
    extras: Extras,
    taus: Sequence[float],
    noncrossing: str | None,
) -> Fitted:
    """Fit a formula to a Dask DataFrame at each tau."""
    if noncrossing == "joint":
        raise ValueError("noncrossing='joint' needs the rows in memory. Use noncrossing='sort'.")
    study, lams, source = survey(formula, data, scope, extras)
    return study, [Selection(fit_partitions(study, source, tau, lams)) for tau in taus]


def fit_points(
    columns: tuple[Any, Any, Any, Any],
    options: SmoothOptions,
    lam: Any,
    taus: Sequence[float],
    settings: Settings,
    noncrossing: str | None,
    weight_type: str | None,
) -> Fitted:
    """Fit a surface to the Dask arrays or columns x, y, z and weights, which may be None."""
    import dask.array as da
    import dask.dataframe as dd

    given = {
        name: values for name, values in zip("xyzw", columns, strict=True) if values is not None
    }
    arrays = [_as_array(name, values) for name, values in given.items()]
    if len({np.shape(array) for array in arrays}) > 1 or np.ndim(arrays[0]) != 1:
        raise ValueError(
            f"x, y and z must be vectors of one length; got {list(map(np.shape, arrays))}."
        )
    table = dd.from_dask_array(da.stack(arrays, axis=1).rechunk({1: -1}), columns=list(given))
    scope = {**vars(options), "lam": lam}
    formula = f"z ~ qss(x, y, {', '.join(f'{name}={name}' for name in scope)})"
    extras = Extras("w" if "w" in given else None, settings=settings, weight_type=weight_type)
    study, selections = fit_table(formula, table, scope, extras, taus, noncrossing)
    return replace(study, reader=PointReader()), selections


def _as_array(name: str, values: Any) -> Any:
    """A column as an array of floats. Left to Dask, a nullable one would become objects."""
    if not hasattr(values, "to_dask_array"):
        return values if is_lazy(values) else as_floats(name, values)
    floats = values.map_partitions(
        lambda part: pd.Series(as_floats(name, part), part.index), meta=(None, np.float64)
    )
    return floats.to_dask_array(lengths=True)
