"""Learn a model from a sample of a Dask DataFrame that stands for all its rows.

The sample holds every factor level, the extremes of the response and of each smooth term, and rows
that break any collinearity that is peculiar to it.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull, QhullError

from triqr._core.arrays import Floats, Indices
from triqr._core.checks import as_floats, is_lazy, require_vectors
from triqr.formula import columns
from triqr.formula.levels import is_measurement
from triqr.formula.model_data import ModelData, Totals
from triqr.formula.specification import ModelOptions, Specification
from triqr.linalg import rank
from triqr.model.identification import unpenalized_design
from triqr.model.model import Model
from triqr.selection.response import prepared, require_domain
from triqr.streaming.partitions import breaking_rows, each, lazily

_SAMPLED = 20_000
"""The number of rows that are drawn at random for the sample, over all partitions."""
_MOST_ROUNDS = 5
"""The most times that the model is built, as rows that the sample missed are added to it."""


class Source(NamedTuple):
    """The delayed partitions, reduced to their complete rows with weight."""

    tables: Sequence[Any]
    rows: int
    weights: str | None


def survey(specification: Specification, data: Any) -> tuple[ModelData, Source]:
    """The model on a sample, and the partitions."""
    options = specification.options
    if not hasattr(data, "columns") or not isinstance(options.weights, str | None):
        raise ValueError(
            "Pass a Dask DataFrame as data, and any weights as the name of its column."
        )
    if any(link is not None and link is not False for link in (options.clusters, options.time)):
        raise ValueError(
            "clusters= and time= need the rows in memory. Pass data.compute(), or leave them out: "
            "a covariate of dates and the sites of a surface are allowed for unasked."
        )
    if specification.is_censored:
        raise ValueError("Surv(...) needs the rows in memory. Pass data.compute().")
    weights = options.weights
    wanted = list(dict.fromkeys([*specification.columns, *([] if weights is None else [weights])]))
    labels = [column.name for column in columns.lookup(data, wanted).values()]
    selected = data[list(dict.fromkeys(labels))].to_delayed()
    parts = lazily(selected, _under_names, dict(zip(wanted, labels, strict=True)))
    required = [*specification.required, *([] if weights is None else [weights])]
    samples, sums = zip(
        *each(parts, _first_look, specification.factors, required, weights, len(parts)), strict=True
    )
    total, complete, count, weight, fractional = np.sum(sums, axis=0)
    source = Source(lazily(parts, _usable_rows, required, weights), int(count), weights)
    sample = _joined(samples)
    for _ in range(_MOST_ROUNDS):
        model_data = specification.build(sample)
        _require_fixed(model_data)
        extra = _missed_rows(model_data, source) if _needs_extremes(model_data, options) else []
        larger = _joined([sample, *extra]).drop_duplicates() if extra else sample
        if len(larger) <= len(sample.drop_duplicates()):
            break
        sample = larger
    size = (
        weight
        if {"frequency": True, "sampling": False, None: not fractional}[options.weight_type]
        else count
    )
    totals = Totals(int(complete), int(total - complete), size, weight, model_data.model.spread)
    model = prepared(model_data.model, options)
    totals = totals._replace(spread=model.spread)
    return replace(model_data, model=model, streamed=totals), source


def _under_names(table: pd.DataFrame, index: int, labels: Mapping[str, Any]) -> pd.DataFrame:
    """A partition with its columns named as the formula names them."""
    return table[list(labels.values())].set_axis(list(labels), axis=1)


def _needs_extremes(model_data: ModelData, options: ModelOptions) -> bool:
    smooths = model_data.model.blocks[1:]
    return options.transform == "auto" or any(not block.term.is_random for block in smooths)


def _require_fixed(model_data: ModelData) -> None:
    if model_data.reader.learns_from_rows:
        raise ValueError(
            "With a Dask DataFrame a formula cannot use transforms that learn from the rows, such "
            "as scale, mean or factorize. Compute the columns first."
        )
    for block in model_data.model.blocks[1:]:
        if block.term.follows_rows:
            raise ValueError(
                f"With Dask collections {block.label} needs fixed knots= (a list or a count), or a "
                "mesh other than 'data'."
            )


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Stack tables. A categorical whose levels differ between them stays a categorical."""
    tables = [table for table in tables if len(table)] or tables[:1]
    joined = pd.concat(tables, ignore_index=True)
    for name, column in tables[0].items():
        if isinstance(column.dtype, pd.CategoricalDtype) and joined[name].dtype != column.dtype:
            joined[name] = joined[name].astype("category")
    return joined


def _usable_rows(
    table: pd.DataFrame, index: int, required: list[str], weights: str | None
) -> pd.DataFrame:
    table = table[columns.has_values(table[required])]
    return (table[table[weights] != 0] if weights else table).reset_index(drop=True)


def _first_look(
    part: pd.DataFrame,
    index: int,
    factors: set[str],
    required: list[str],
    weights: str | None,
    parts: int,
) -> tuple[pd.DataFrame, list[Any]]:
    """Some rows at random and one of each level and kind of gap; and the sums for the totals."""
    table = _usable_rows(part, index, required, weights)
    size = min(len(table), -(-_SAMPLED // parts))
    rows = [np.random.default_rng(index).choice(len(table), size, replace=False)]
    for name, column in table.items():
        rows.append(np.flatnonzero(~columns.is_present(column))[:1])
        if (name in factors and not _is_continuous(column)) or column.dtype.kind not in "iufMm":
            rows.append(np.flatnonzero(~column.duplicated()))
    w = table[weights].to_numpy(np.float64) if weights else np.ones(len(table))
    if not np.all((w > 0) & np.isfinite(w)):
        raise ValueError(f"The weights in partition {index} must be finite and not negative.")
    sums = [len(part), columns.has_values(part[required]).sum(), len(table), w.sum(), np.any(w % 1)]
    return table.iloc[np.unique(np.concatenate(rows))], sums


def _is_continuous(column: pd.Series) -> bool:
    """Whether a ``by=`` column is plainly numeric, so that the sample need not hold every value."""
    return is_measurement(column) and column.nunique() > _SAMPLED // 100


def _missed_rows(model_data: ModelData, source: Source) -> list[pd.DataFrame]:
    """The rows that the smooth terms' ranges or the identification could depend on."""
    null = rank.null_space(unpenalized_design(model_data.model), model_data.model.settings.backend)
    return each(source.tables, _telling_rows, model_data.reader, model_data.model, null)


def on_partition(reader: Any, model: Model, table: pd.DataFrame) -> tuple[Model, Any]:
    """The model's terms on other rows, with those rows in plain types."""
    table, gaps, _ = reader.completed(table)
    y, inputs = reader.observe(table, gaps)
    blocks = [
        replace(block, values=item.values, rows=item.rows, basis=None)
        for block, item in zip(model.blocks, inputs, strict=True)
    ]
    local = Model(blocks, y, np.ones(len(y)), offsets=reader.offsets(table)).on_scale(model.scale)
    require_domain(model.scale, y[local.weights > 0])
    return local, table


def _telling_rows(
    table: pd.DataFrame, index: int, reader: Any, model: Model, null: Floats
) -> pd.DataFrame:
    """The rows of a partition that are extreme, or that break a collinearity of the sample."""
    if not len(table):
        return table
    local, _ = on_partition(reader, model, table)
    rows = [breaking_rows(unpenalized_design(local).matrix, null)]
    rows.append(_extremes(local.y[:, None]))
    for block in local.blocks[1:]:
        corners = _extremes(block.values)
        rows.append(corners if block.rows is None else block.rows[corners])
    return table.iloc[np.unique(np.concatenate(rows))]


def _extremes(values: Floats) -> Indices:
    """The rows at the corners of the convex hull."""
    if not len(values):
        return np.zeros(0, int)
    corners = [values.argmin(axis=0), values.argmax(axis=0)]
    for first in range(values.shape[1] - 1):
        with suppress(QhullError):  # The points are on one line, whose ends are known already.
            corners.append(ConvexHull((values - values[0])[:, first : first + 2]).vertices)
    return np.concatenate(corners)


def as_table(columns: Mapping[str, Any]) -> Any:
    """A Dask DataFrame of floats, from vectors of which some are Dask arrays or columns."""
    import dask.array as da
    import dask.dataframe as dd

    arrays = [_as_array(name, values) for name, values in columns.items()]
    require_vectors(dict(zip(columns, arrays, strict=True)))
    return dd.from_dask_array(da.stack(arrays, axis=1).rechunk({1: -1}), columns=list(columns))


def _as_array(name: str, values: Any) -> Any:
    """A column as an array of floats. Left to Dask, a nullable one would become objects."""
    if not hasattr(values, "to_dask_array"):
        return values if is_lazy(values) else as_floats(name, values)
    floats = values.map_partitions(
        lambda part: pd.Series(as_floats(name, part), part.index), meta=(None, np.float64)
    )
    return floats.to_dask_array(lengths=True)
