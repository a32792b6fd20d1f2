"""Gaps in covariates, under ``missing="model"``.

A gap is filled with a value at which the response is about average, so that every kind of term can
read the row. A column that had gaps in training also gets a `GapEffect`, which estimates how such
rows differ. A gap in any other column, or a new level, is predicted by averaging over stand-ins:
values that represent the column's training distribution.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from triqr._core.arrays import Flags, Floats, Indices
from triqr._core.caching import Deferred, cached_property
from triqr._core.levels import positions_among
from triqr._core.series import as_numbers, as_times, is_date, plain_column, zone_of
from triqr.formula.columns import is_present
from triqr.formula.levels import is_measurement
from triqr.formula.parsing import Parsed
from triqr.model.prediction import STAND_INS

_BINS = {1: 11, 2: 4}
"""The number of bins per column in the search for a fill: for one column, and for a surface's
two."""
_CENTRAL = 0.02
"""The penalty on a fill at either end of a column, relative to the variance of the response's
ranks. It favours central fills."""
_ENOUGH_GAPS = 20
"""The share of the terms' variance that a gap's fitted spread lacks is taken to fade as a parabola,
to zero at this many training gaps. With gaps at random, simulations give 97% with one gap, 80% with
three and 60% with six."""


class Filled(NamedTuple):
    """A table whose gaps have been filled, with masks of the cells that were filled."""

    table: pd.DataFrame
    gaps: dict[str, Flags]
    """The rows with a gap, for each column that also had gaps in training."""
    unknown: dict[str, Flags]
    """By column, the rows with a new level, or with a gap where the training rows had none."""


@dataclass(frozen=True, eq=False)
class Gaps:
    """What was learned from the training rows about filling gaps."""

    covariates: Sequence[str]
    stand_ins: Deferred[pd.DataFrame]
    """A column per covariate. Row 0 is its fill, and the other rows are its stand-ins. They are
    chosen when a gap first calls for them."""
    counts: Mapping[str, int]
    """The number of training gaps in each column that had any."""
    rows: Mapping[str, Flags]
    """A mask of the training gaps in each such column. Empty for a model saved without rows."""
    levels: Mapping[str, pd.Index]
    """The training levels of each factor that has no coefficient for a new level."""
    planes: Sequence[Sequence[str]]
    """The two coordinate columns of each surface. A gap in one counts as a gap in both."""

    @classmethod
    def learn(cls, table: pd.DataFrame, y: Floats, parsed: Parsed) -> "Gaps":
        """Find the gaps and the levels of the covariates in `table`, whose responses are `y`."""
        declared, planes = parsed.categorical(), parsed.planes(table.columns)
        gaps, factors, levels = _gaps_in(table, planes), set(), {}
        for name, is_gap in gaps.items():
            if is_gap.all():
                raise ValueError(f"{name} has no value in any row with a response. Leave it out.")
            if name in declared or table[name].dtype.kind in "Ob":
                column = _known(table, name, is_gap)
                is_text = column.dtype.kind in "Ob"
                factors |= {name} if is_text or not is_measurement(column) else set()
                if name in factors and name in parsed.closed_factors(is_text):
                    levels[name] = pd.Index(column.unique().tolist(), dtype=object)
        gap_rows = {name: is_gap for name, is_gap in gaps.items() if is_gap.any()}
        counts = {name: int(is_gap.sum()) for name, is_gap in gap_rows.items()}
        stand_ins = Deferred(partial(_stand_ins, table, y, factors, planes))
        return cls(list(gaps), stand_ins, counts, gap_rows, levels, planes)

    @property
    def effects(self) -> list[str]:
        """The columns that have a `GapEffect`. Of a surface's two, the first stands for both."""
        return [name for name in self.counts if not any(name in plane[1:] for plane in self.planes)]

    def has_no_new_level(self, columns: Mapping[str, pd.Series]) -> bool:
        """A quick test on complete columns. It may say False for a known level of another type."""
        return all(known.issuperset(columns[k].unique()) for k, known in self._level_sets.items())

    @cached_property
    def _level_sets(self) -> dict[str, frozenset[Any]]:
        return {name: frozenset(levels) for name, levels in self.levels.items()}

    def fill(self, table: pd.DataFrame) -> Filled:
        """Fill any of the covariates that a table has. Its other columns must be complete."""
        names = [name for name in self.covariates if name in table]
        gaps, unknown, columns = _gaps_in(table[names], self.planes), {}, dict(table.items())
        for name, column in columns.items():
            is_lacking = gaps.get(str(name), np.zeros(len(table), bool))
            is_new = is_lacking & (name not in self.counts)
            if name in self.levels:
                values = column[~is_lacking].astype(object)
                is_new[~is_lacking] = positions_among(str(name), values, self.levels[name]) < 0
            if is_new.any():
                unknown[str(name)] = is_new
            columns[name] = self._replaced(str(name), column, np.where(is_lacking | is_new, 0, -1))
        modelled_gaps = {name: gaps[name] for name in self.counts if name in gaps}
        return Filled(pd.DataFrame(columns, pd.RangeIndex(len(table))), modelled_gaps, unknown)

    def with_stand_ins(self, filled: Filled, cells: Mapping[str, Flags]) -> tuple[Indices, Filled]:
        """The rows that have any of the `cells`, and copies with the fill and each stand-in."""
        rows = np.flatnonzero(np.any(list(cells.values()), axis=0))
        copies, picks = (
            np.tile(rows, 1 + STAND_INS),
            np.repeat(np.arange(1 + STAND_INS), len(rows)),
        )
        table = filled.table.iloc[copies].reset_index(drop=True)
        for name, is_replaced in cells.items():
            table[name] = self._replaced(
                name, table[name], np.where(is_replaced[copies], picks, -1)
            )
        gaps = {
            name: (is_gap & ~cells[name] if name in cells else is_gap)[copies]
            for name, is_gap in filled.gaps.items()
        }
        return rows, Filled(table, gaps, {})

    def unlearned(self, filled: Filled) -> dict[str, Floats]:
        """By column and row, the share of its terms' variance that a rare gap's spread lacks.

        The effect of m gaps is also uncertain, which adds 1 / m times as much.
        """
        return {
            name: np.where(is_gap, (1 - m / _ENOUGH_GAPS) ** 2 * (1 + 1 / m), 0.0)
            for name, is_gap in filled.gaps.items()
            if (m := self.counts[name]) < _ENOUGH_GAPS and is_gap.any()
        }

    def _replaced(self, name: str, column: pd.Series, picks: Indices) -> pd.Series:
        """Replace each value by the row `picks` of `stand_ins`, or keep it where that is -1."""
        kept = plain_column(name, column[picks < 0].reset_index(drop=True))
        if len(kept) == len(column):
            return kept
        stand_ins = self.stand_ins.value[name]
        if is_date(stand_ins) and len(kept) and kept.dtype.kind in "OM":
            kept = kept if is_date(kept) else as_times(name, kept)
            stand_ins = stand_ins if zone_of(stand_ins) else stand_ins.dt.tz_localize("UTC")
            stand_ins = stand_ins.dt.tz_convert(zone_of(kept))
        joined = pd.concat([stand_ins, kept], ignore_index=True) if len(kept) else stand_ins
        positions = np.where(picks < 0, len(stand_ins) + np.cumsum(picks < 0) - 1, picks)
        return joined.iloc[positions].reset_index(drop=True)

    def reopened(self, table: pd.DataFrame) -> pd.DataFrame:
        """Columns of the filled training table, with the fills made missing again."""
        return table.assign(**{k: table[k].mask(at) for k, at in self.rows.items() if k in table})


def _gaps_in(table: pd.DataFrame, planes: Sequence[Sequence[str]]) -> dict[str, Flags]:
    gaps = {str(name): ~is_present(column) for name, column in table.items()}
    for names in planes:
        gaps[names[0]] = gaps[names[1]] = gaps[names[0]] | gaps[names[1]]
    return gaps


def _known(table: pd.DataFrame, name: str, is_gap: Flags) -> pd.Series:
    return plain_column(name, table[name][~is_gap].reset_index(drop=True))


def _stand_ins(
    table: pd.DataFrame, y: Floats, factors: set[str], planes: Sequence[Sequence[str]]
) -> pd.DataFrame:
    """Each column's fill and stand-ins. A surface's two coordinates come from the same rows."""
    ranks, stand_ins = pd.Series(y).rank(pct=True).to_numpy(), {}
    for name, is_gap in _gaps_in(table, planes).items():
        names = next((plane for plane in planes if name in plane), [name])
        known = [_known(table, other, is_gap) for other in names]
        chosen = _typical_rows(known, ranks[~is_gap], name in factors, list(table).index(names[0]))
        stand_ins[name] = known[names.index(name)].iloc[chosen].reset_index(drop=True)
    return pd.DataFrame(stand_ins)


def _typical_rows(columns: list[pd.Series], ranks: Floats, is_factor: bool, seed: int) -> Indices:
    """The row that supplies the fill, followed by the rows that supply the stand-ins.

    The rows are grouped into cells: levels, or bins of the `columns`. The fill is the middle row of
    a cell that is large and central, and whose mean of the response's `ranks` is about average. The
    stand-ins are evenly spaced along a numeric column, or else along the cells in order of their
    means. They are shuffled by `seed`, so that those of different columns are paired at random.
    """
    if is_factor:
        cells = pd.factorize(columns[0].astype(str), sort=True)[0]
        places = np.zeros((1, len(cells)))
    else:
        numbers = [pd.Series(as_numbers(str(column.name), column)) for column in columns]
        places = np.array([(column.rank() - 0.5) / len(column) for column in numbers])
        bins = _BINS[len(columns)]
        cells = pd.factorize(bins ** np.arange(len(columns)) @ (bins * places).astype(int), True)[0]
        places = 2 * places - 1
    sizes = np.bincount(cells)
    means, off_centre = (
        np.bincount(cells, values) / sizes for values in (ranks, np.sum(places**2, 0))
    )
    best = np.argmin(
        (means - ranks.mean()) ** 2 + ranks.var() * (1 / sizes + _CENTRAL * off_centre)
    )
    is_line = len(columns) == 1 and not is_factor
    order = np.lexsort([*places, cells] + [means[cells]] * (not is_line))
    inside = order[cells[order] == best]
    spaced = order[((np.arange(STAND_INS) + 0.5) / STAND_INS * len(order)).astype(int)]
    return np.append(inside[len(inside) // 2], np.random.default_rng(seed).permutation(spaced))
