"""One side of a product: a term on a few fixed nodes, less its constant."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from triqr._core.arrays import Flags, Floats, Indices, densify
from triqr._core.caching import cached_property
from triqr.terms.curve.term import Curve
from triqr.terms.kinds import restored, saved
from triqr.terms.linear import Linear
from triqr.terms.random_effect import RandomEffect
from triqr.terms.term import Function, Sample, State, Term

_LEAST_MASS = 1e-3
"""A node's least mass, as a share of the mean mass. It keeps the contrasts independent beside nodes
without any rows."""
_LAST_RESORT = 1e6
"""In the spanning tree, the length of an edge between nodes that are not neighbours, so that it is
used only to join separate parts. Other edges are at most 1 / `_LEAST_MASS` long."""


class MarginCall(NamedTuple):
    """A margin as a formula gives it. For a plain column the kind is `Linear`."""

    label: str
    kind: type[Term]
    options: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Margin:
    """The functions of `term` that have mean zero over the rows.

    Each is the difference of two neighbouring basis functions over their `masses`, along the edges
    of a spanning `tree`. So they stay local, and the product sparse. Random effects have no tree:
    they centre themselves.
    """

    term: Term
    label: str
    masses: Floats
    """The weighted sum of each basis function over the rows, relative to the mean such sum."""
    tree: Indices | None
    box: Floats
    """The least and greatest covariates, shape (2, arguments). Beyond them a curve is level."""

    @classmethod
    def place(cls, call: MarginCall, sample: Sample, count: int) -> "Margin":
        """A margin on about `count` nodes, unless the call gives its own."""
        values = sample.values[sample.weights > 0]
        box = np.array([values.min(axis=0), values.max(axis=0)])
        if not np.ptp(box, axis=0).any():
            raise ValueError(f"In {sample.label}, {call.label} is constant. Remove the term.")
        if call.kind is not Linear:
            term = call.kind.place_margin(sample, count, **call.options)
        elif sample.axes[0].levels is not None:
            term = RandomEffect(len(sample.axes[0].levels))
        else:
            term, box = Curve(box[:, 0]), np.array([[-np.inf], [np.inf]])
        masses = np.abs(sample.weights @ term.evaluate(sample.values)[0])
        masses = np.maximum(masses / masses.mean(), _LEAST_MASS)
        tree = None if call.kind.takes_factor else _spanning_tree(term, masses)
        return cls(term, call.label, masses, tree, box)

    def state(self) -> State:
        """Plain values and arrays from which `restore` rebuilds it."""
        return {
            **{k: getattr(self, k) for k in self.__dataclass_fields__},
            "term": saved(self.term),
        }

    @classmethod
    def restore(cls, state: State, sample: Sample) -> "Margin":
        """The inverse of `state`."""
        term, box = restored(state["term"], sample), np.reshape(state["box"], (2, -1))
        return cls(term, str(state["label"]), state["masses"], state["tree"], box)

    @cached_property
    def contrasts(self) -> sparse.csr_array:
        """The matrix from the margin's coefficients to those of its term."""
        if self.tree is None:
            return sparse.eye_array(self.term.width, format="csr")
        entries = self.masses[self.tree[:, ::-1]] * [1, -1]
        entries /= np.linalg.norm(entries, axis=1, keepdims=True)
        places = self.tree.ravel(), np.repeat(np.arange(len(entries)), 2)
        return sparse.csr_array((entries.ravel(), places), (self.term.width, len(entries)))

    def evaluate(self, values: Floats) -> tuple[sparse.csr_array, Flags]:
        """The basis, and which points lie within the term's range."""
        basis, inside = self.term.evaluate(values)
        if self.term.arguments == 1 and not inside.all():
            basis = self.term.evaluate(values.clip(*self.box))[0]
        return sparse.csr_array(basis @ self.contrasts).sorted_indices(), inside

    def basis_function(self) -> Function:
        """A function that does what `evaluate` does, but returns a dense basis."""
        unclipped = self.term.function_of(self.contrasts.toarray())

        def function(values: Floats) -> tuple[Floats, Flags]:
            basis, inside = unclipped(values)
            if self.term.arguments == 1 and not inside.all():
                basis = unclipped(values.clip(*self.box))[0]
            return basis, inside

        return function

    @cached_property
    def rows(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The margin's rows for bends and for differences. Without bends, both are differences."""
        bends, differences = (rows @ self.contrasts for rows in self.term.margin_rows())
        return bends if bends.shape[0] else differences, differences

    @property
    def has_free_slopes(self) -> bool:
        """Whether the margin can bend, and also has a non-constant function without any bend."""
        return self.term.null_space.shape[1] > 1 and self.term.penalty.shape[0] > 0

    def smoothest(self, values: Floats, count: int) -> Floats:
        """Its `count` functions with the least differences for their size, at `values`."""
        basis, differences = self.evaluate(values)[0], self.rows[1]
        gram, roughness = (densify(rows.T @ rows) for rows in (basis, differences))
        directions = linalg.eigh(gram, roughness)[1][:, -count:]
        functions = basis @ directions
        return functions - functions.mean(axis=0)


def _spanning_tree(term: Term, masses: Floats) -> Indices:
    """Edges that join all nodes. Light ones become leaves, which keeps the basis well posed."""
    if isinstance(term, Curve | RandomEffect):  # Their nodes form a chain, or have no neighbours.
        return np.arange(len(masses) - 1)[:, None] + np.array([0, 1])
    from scipy.sparse.csgraph import minimum_spanning_tree

    differences = abs(term.margin_rows()[1])
    first, second = sparse.triu(differences.T @ differences, 1).tocoo().coords
    near = sparse.csr_array(
        (1 / np.minimum(masses[first], masses[second]), (first, second)), (len(masses),) * 2
    )
    chain = _LAST_RESORT * sparse.eye_array(len(masses), k=1, format="csr")
    lengths = sparse.csr_array(near + chain - chain * (near > 0))
    lengths.indices, lengths.indptr = (
        a.astype(np.int32) for a in (lengths.indices, lengths.indptr)
    )
    return np.column_stack(minimum_spanning_tree(lengths).tocoo().coords).astype(np.intp)
