"""Gaps in covariates, under ``missing="model"``.

A gap is filled with a value at which the response is about average, so that every kind of term can
read the row. A column that had gaps in training has a `GapEffect` too, which says how such rows
differ. Any other gap, and any new level, is predicted as the mean over some stand-ins.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from triqr._core.arrays import Flags, Floats, Indices
from triqr._core.caching import cached_property
from triqr._core.levels import positions_among
from triqr._core.series import as_numbers, as_times, is_date, plain_column, zone_of
from triqr.formula.columns import is_present
from triqr.formula.levels import is_measurement
from triqr.formula.parsing import Parsed
from triqr.model.prediction import STAND_INS

_BINS = {1: 11, 2: 4}
"""Along each of one or two columns. The response's mean in each says where it is about average."""
_CENTRAL = 0.02
"""The price of a fill at either end of a column, as a share of the response's variance."""


class Filled(NamedTuple):
    """A table without gaps, and where they were."""

    table: pd.DataFrame
    gaps: dict[str, Flags]
    """By column, for those that have a `GapEffect`."""
    unknown: dict[str, Flags]
    """By column, the other gaps and the new levels."""


@dataclass(frozen=True, eq=False)
class Gaps:
    """What the training rows say of gaps."""

    stand_ins: pd.DataFrame
    """Each covariate's fill in the first row, and then values that stand for the whole column."""
    counts: Mapping[str, int]
    """Of the training gaps in each column that had any."""
    rows: Mapping[str, Flags]
    """Where those were. It is empty if the rows are not kept."""
    levels: Mapping[str, pd.Index]
    """Those of each factor that can take no other."""
    planes: Sequence[Sequence[str]]
    """The coordinates of each surface. A row that lacks one has neither."""

    @classmethod
    def learn(
        cls,
        table: pd.DataFrame,
        y: Floats,
        parsed: Parsed,
    ) -> "Gaps":
        """From the covariates of the rows with a response `y`."""
        factors, planes = parsed.categorical(), parsed.planes(table.columns)
        gaps, ranks = _gaps_in(table, planes), pd.Series(y).rank(pct=True).to_numpy()
        stand_ins, levels = {}, {}
        for name in map(str, table):
            names = next((own for own in planes if name in own), [name])
            if not len(rows := np.flatnonzero(~gaps[name])):
                raise ValueError(f"{name} has no value in any row with a response. Leave it out.")
            known = [plain_column(k, table[k].iloc[rows].reset_index(drop=True)) for k in names]
            own = known[names.index(name)]
            is_factor = own.dtype.kind in "Ob" or (name in factors and not is_measurement(own))
            chosen = _typical_rows(known, ranks[rows], is_factor, list(table).index(names[0]))
            stand_ins[name] = own.iloc[chosen].reset_index(drop=True)
            if is_factor and name in parsed.closed_factors(own.dtype.kind in "Ob"):
                levels[name] = pd.Index(own.unique().tolist(), dtype=object)
        held = {name: own for name, own in gaps.items() if own.any()}
        counts = {name: int(own.sum()) for name, own in held.items()}
        return cls(pd.DataFrame(stand_ins), counts, held, levels, planes)

    @property
    def effects(self) -> list[str]:
        """The columns that have a `GapEffect`. Of a surface's two, the first stands for both."""
        return [name for name in self.counts if not any(name in own[1:] for own in self.planes)]

    def has_no_new_level(self, columns: Mapping[str, pd.Series]) -> bool:
        """A quick test for complete columns. It may fail for a level that is spelt otherwise."""
        return all(known.issuperset(columns[k].unique()) for k, known in self._level_sets.items())

    @cached_property
    def _level_sets(self) -> dict[str, frozenset[Any]]:
        return {name: frozenset(own) for name, own in self.levels.items()}

    def fill(self, table: pd.DataFrame) -> Filled:
        """Fill any of the covariates that a table has. Its other columns must be complete."""
        names = [name for name in self.stand_ins if name in table]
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
        held = {name: gaps[name] for name in self.counts if name in gaps}
        return Filled(pd.DataFrame(columns, pd.RangeIndex(len(table))), held, unknown)

    def with_stand_ins(self, filled: Filled) -> tuple[Indices, Filled]:
        """The rows with anything unknown; and copies of them, with each stand-in in turn."""
        rows = np.flatnonzero(np.any(list(filled.unknown.values()), axis=0))
        copies, turns = np.tile(rows, 1 + STAND_INS), np.repeat(np.arange(1 + STAND_INS), len(rows))
        table = filled.table.iloc[copies].reset_index(drop=True)
        for name, is_unknown in filled.unknown.items():
            table[name] = self._replaced(name, table[name], np.where(is_unknown[copies], turns, -1))
        return rows, Filled(table, {name: own[copies] for name, own in filled.gaps.items()}, {})

    def _replaced(self, name: str, column: pd.Series, turns: Indices) -> pd.Series:
        """A plain column, with the stand-in of that number wherever `turns` is not -1."""
        kept = plain_column(name, column[turns < 0].reset_index(drop=True))
        if len(kept) == len(column):
            return kept
        others = self.stand_ins[name]
        if is_date(others) and len(kept) and kept.dtype.kind in "OM":
            kept = kept if is_date(kept) else as_times(name, kept)
            others = others if zone_of(others) else others.dt.tz_localize("UTC")
            others = others.dt.tz_convert(zone_of(kept))
        joined = pd.concat([others, kept], ignore_index=True) if len(kept) else others
        places = np.where(turns < 0, len(others) + np.cumsum(turns < 0) - 1, turns)
        return joined.iloc[places].reset_index(drop=True)

    def reopened(self, table: pd.DataFrame) -> pd.DataFrame:
        """Columns of the filled training table, with their gaps again."""
        return table.assign(**{k: table[k].mask(own) for k, own in self.rows.items() if k in table})


def _gaps_in(table: pd.DataFrame, planes: Sequence[Sequence[str]]) -> dict[str, Flags]:
    gaps = {str(name): ~is_present(column) for name, column in table.items()}
    for names in planes:
        gaps[names[0]] = gaps[names[1]] = gaps[names[0]] | gaps[names[1]]
    return gaps


def _typical_rows(columns: list[pd.Series], ranks: Floats, is_factor: bool, seed: int) -> Indices:
    """A central row at which the response's `ranks` are about average, and then the stand-ins.

    Those are spread evenly over the column's effect, and shuffled apart from other columns'.
    """
    if is_factor:
        cells = pd.factorize(columns[0].astype(str), sort=True)[0]
        places = np.zeros((1, len(cells)))
    else:
        numbers = [pd.Series(as_numbers(str(own.name), own)) for own in columns]
        places = np.array([(own.rank() - 0.5) / len(own) for own in numbers])
        bins = _BINS[len(columns)]
        cells = pd.factorize(bins ** np.arange(len(columns)) @ (bins * places).astype(int), True)[0]
        places = 2 * places - 1
    sizes = np.bincount(cells)
    means, offsets = (np.bincount(cells, own) / sizes for own in (ranks, np.sum(places**2, 0)))
    best = np.argmin((means - ranks.mean()) ** 2 + ranks.var() * (1 / sizes + _CENTRAL * offsets))
    is_line = len(columns) == 1 and not is_factor
    order = np.lexsort([*places, cells] + [means[cells]] * (not is_line))
    inside = order[cells[order] == best]
    spread = order[((np.arange(STAND_INS) + 0.5) / STAND_INS * len(order)).astype(int)]
    return np.append(inside[len(inside) // 2], np.random.default_rng(seed).permutation(spread))
