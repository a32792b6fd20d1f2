"""Which rows may depend on which: those of one cluster, and those that are near in time."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import Floats, Indices
from triqr._core.caching import cached_property

_AMPLE = 20
"""This many clusters are enough to estimate a variance from. Student's t is then within 7% of the
normal."""


class Link(NamedTuple):
    """A column that ties rows together."""

    label: str
    values: Any
    """Per row, the cluster's number from 0, or the time."""
    is_assumed: bool = False
    """Whether the link was inferred, from dates or a surface's sites, and not named by the user."""


class Chain(NamedTuple):
    """The noise that rows share, as a Markov chain. Each state is one cluster or one time."""

    states: Indices
    """The state of each row."""
    gaps: Floats
    """Per state, the time since the one before. Infinite if it does not depend on that one."""

    @property
    def steps(self) -> Floats:
        """The gaps that are finite."""
        return self.gaps[np.isfinite(self.gaps)]


@dataclass(frozen=True, eq=False)
class Grouping:
    """The links between a model's rows. With neither, they are independent."""

    clusters: Link | None = None
    time: Link | None = None
    declined: tuple[str, ...] = ()
    """The options that the user set to False."""

    def __bool__(self) -> bool:
        return bool(self.clusters or self.time)

    @property
    def has_named_clusters(self) -> bool:
        """Whether the user named clusters. If so, each cluster has its own series in time."""
        return bool(self.clusters and not self.clusters.is_assumed)

    @property
    def has_ample_clusters(self) -> bool:
        """Whether there are enough named clusters to serve as the units, even if time is linked."""
        return self.has_named_clusters and len(self.chains["clusters"].gaps) >= _AMPLE

    @cached_property
    def chains(self) -> dict[str, Chain]:
        """The chain of states of each link, by the name of its option."""
        chains = {}
        if self.clusters:
            codes = np.unique(self.clusters.values, return_inverse=True)[1]
            chains["clusters"] = Chain(codes, np.full(codes.max() + 1, np.inf))
        if self.time:
            series = chains["clusters"].states if self.has_named_clusters else 0
            keys, states = np.unique(series + 1j * self.time.values, return_inverse=True)
            gaps = np.where(np.diff(keys.real), np.inf, np.diff(keys.imag))
            chains["time"] = Chain(states, np.append(np.inf, gaps))
        return chains

    def take(self, rows: Any) -> "Grouping":
        """The links between some of the rows."""
        links = {
            name: link._replace(values=link.values[rows])
            for name, link in self.links.items()
            if link
        }
        return Grouping(links.get("clusters"), links.get("time"), self.declined)

    @property
    def links(self) -> dict[str, Link | None]:
        """The clusters and the time, by the names of their options."""
        return {"clusters": self.clusters, "time": self.time}
