"""Read ``clusters=`` and ``time=``, or find them among the covariates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from triqr._core.advice import option
from triqr._core.arrays import Flags, Floats
from triqr._core.checks import check_finite
from triqr._core.labels import aligned, row_labels
from triqr.model.grouping import Grouping, Link

_FEWEST_VISITS = 1.1
"""A surface's sites are taken as clusters only if they average more rows than this. With fewer, the
noise that a site's rows share could not change any variance by a fifth."""


def read_links(options: Mapping[str, Any], data: Any, count: int) -> tuple[Grouping, Flags]:
    """The clusters and time that the user gave, and a mask of the rows where neither is missing."""
    links, present = {}, np.ones(count, bool)
    for name, given in options.items():
        if given is None or given is False:
            continue
        import pandas as pd

        from triqr._core.series import as_numbers
        from triqr.formula.columns import has_values, take

        given = aligned(name, given, row_labels(data))
        if given is True or (np.shape(given) != (count,) and not isinstance(given, str)):
            raise ValueError(
                f"{name}= takes a column's name, or one value per row, shape ({count},); got "
                f"{'True' if given is True else f'shape {np.shape(given)}'}."
            )
        label = given if isinstance(given, str) else ""
        table = take(data, [label]) if label else take({name: given}, [name])
        known, values = has_values(table), np.zeros(count, float if name == "time" else int)
        column = table.iloc[known, 0]
        values[known] = as_numbers("time", column) if name == "time" else pd.factorize(column)[0]
        check_finite(name, values)
        links[name], present = Link(label, values), present & known
    declined = tuple(name for name, given in options.items() if given is False)
    return Grouping(links.get("clusters"), links.get("time"), declined), present


def times_of(data: Any, label: str, given: Any, count: int) -> Floats | None:
    """The times of new rows: those `given`, or else any column `label`. A missing one is NaN."""
    from triqr._core.series import as_numbers, days
    from triqr.formula import columns

    if given is not None:
        links, present = read_links({"time": given}, data, count)
        return links.time and np.where(present, links.time.values, np.nan)
    is_table = isinstance(data, Mapping) or hasattr(data, "columns")
    if not (label and is_table and columns.has(label, columns.column_names(data))):
        return None
    column = (columns.complete_as_given(data, [label]) or columns.take(data, [label]))[label]
    return np.resize((days if column.dtype.kind == "O" else as_numbers)(label, column), count)


def with_assumed(
    named: Grouping, dates: Link | None, places: tuple[str, Floats] | None
) -> Grouping:
    """Fill in the links that the user neither gave nor declined.

    The time is then a covariate's `dates`, and the clusters are a surface's repeated `places`.
    """
    clusters, time = named.clusters, named.time
    if clusters and np.ptp(clusters.values) == 0 and not time:
        raise ValueError(
            f"{option('clusters')} has a single group. For one series, give "
            f"{option('time')} instead."
        )
    if places and not clusters and "clusters" not in named.declined:
        label, points = places
        sites, codes = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
        clusters = Link(label, codes, True) if len(codes) > _FEWEST_VISITS * len(sites) else None
    return Grouping(clusters, time or (None if "time" in named.declined else dates), named.declined)
