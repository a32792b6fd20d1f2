"""Which rows lie near each other and near each vertex, and the rules that need only that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from triqr._core.arrays import EPS, Floats, Indices
from triqr._core.caching import cached_property
from triqr.engine.loss import SmoothedLoss
from triqr.engine.settings import EngineSettings
from triqr.model.model import Block
from triqr.terms.adaptive_mesh import AdaptiveMesh, Isolation
from triqr.terms.term import Prior, Term

_LEAST_NOISE = 0.1
"""The least share of a leave-one-out residual's variance that counts as noise. Less predicts no
better, and trusts gross errors."""
_MOST_EDF = 0.93
"""The most degrees of freedom per row. Nearer to interpolation, the leave-one-out residuals are
lost in the error of the mode."""
_NEARBY = 0.7
"""A residual is compared with this quantile of its neighbours', since beside a cliff or a peak a
third of the neighbours have large ones too."""
_GROSS = 6.0
"""A row gets half its weight if its residual is this multiple of the `_NEARBY` quantile."""
_LEAST_ROBUSTNESS = 1e-3
"""The floor under a robustness weight, so that no part of a domain is left undetermined."""


class RefinedBlock(NamedTuple):
    """A block on a refined mesh."""

    mesh: AdaptiveMesh
    values: Floats
    rows: Indices
    """The block's rows among the model's. Row numbers in `isolation` index this array."""
    isolation: Isolation
    basis: sparse.csr_array
    """The surface's basis at those rows, without any multiplier."""


class Neighbourhoods:
    """The refined blocks of a working model, by their numbers."""

    def __init__(
        self,
        blocks: Sequence[Block],
        terms: Sequence[Term],
        priors: Sequence[Prior],
        count: int,
        settings: EngineSettings,
    ) -> None:
        self._priors, self._count, self._settings = priors, count, settings
        self.blocks: dict[int, RefinedBlock] = {}
        for k, (block, term) in enumerate(zip(blocks, terms, strict=True)):
            if (mesh := term.adaptive_mesh) and mesh.stage == "refined":
                rows, isolation = block.own(np.arange(count)), mesh.isolation(block.values)
                self.blocks[k] = RefinedBlock(
                    mesh, block.values, rows, isolation, mesh.basis(block.values)
                )

    @cached_property
    def to_bends(self) -> sparse.csr_array:
        """The matrix that averages, for each refined bend, the rows nearest its nodes."""
        parts = [sparse.csr_array((prior.rows.shape[0], self._count)) for prior in self._priors]
        for k, block in self.blocks.items():
            nodes = abs(self._priors[k].rows)
            shares = nodes.data / np.repeat(nodes.sum(axis=1), np.diff(nodes.indptr))
            nearest = block.rows[block.isolation.nearest[nodes.indices, 0]]
            parts[k] = sparse.csr_array((shares, nearest, nodes.indptr), parts[k].shape)
        return sparse.vstack(parts, format="csr")

    @cached_property
    def is_local(self) -> Floats:
        """Per bend, 1 if it belongs to a refined block and 0 if not."""
        sizes = [prior.rows.shape[0] for prior in self._priors]
        return np.repeat([float(k in self.blocks) for k in range(len(sizes))], sizes)

    def diffused(self, values: Floats, passes: int) -> Floats:
        """Average each row's values with its neighbours', `passes` times over."""
        values = values.copy()
        for block in self.blocks.values():
            means, neighbours = values[block.rows], block.isolation.neighbours
            for _ in range(passes):
                means = sum((means[k] for k in neighbours.T), means) / (1 + neighbours.shape[1])
            values[block.rows] = means
        return values

    def noise(self, residuals: Floats, held_out: Floats) -> Floats:
        """Residuals of the size of the noise.

        A leave-one-out residual holds the error of interpolation too, which can be the greater
        part. So its geometric mean with the fitted residual stands in, as it does in REML.
        """
        if not self._settings.noise_share:
            return held_out
        shares = np.divide(residuals, held_out, np.ones(len(held_out)), where=held_out != 0)
        return held_out * np.sqrt(np.maximum(shares, _LEAST_NOISE))

    def is_saturated(self, edf: float) -> bool:
        """Whether a fit with this edf is so near interpolation that it may get no rougher."""
        return edf > _MOST_EDF * self._count

    def reweighting(
        self, squares: Floats, powers: Floats, loss: SmoothedLoss, edf: float
    ) -> Floats:
        """Equation (9) for bends with these mean `squares`, blended with the local scale.

        Near interpolation, weighting a bend by its own size would remove its penalty. The local
        scale then measures how rough the surface is nearby, and takes over.
        """
        share = min(edf / loss.counts.sum(), 1.0) * self.is_local * self._settings.local_roughness
        scales = loss.weighting.scales
        roughness = self.to_bends @ np.log(scales / scales.mean())
        return squares ** -(powers * (1 - share)) * np.exp(-2 * share * roughness)

    def robustness(self, held_out: Floats) -> Floats:
        """A weight per row: next to nothing if its residual dwarfs its neighbours', and else 1.

        The check loss bounds a gross error's pull. But a surface that may all but interpolate is
        soft enough to yield to that pull, and would take the dent for a sign that it is rough.
        An isolated row is harder to predict, in proportion to its distance from the others.
        """
        sizes, ratios = np.abs(held_out), np.zeros(len(held_out))
        for block in self.blocks.values() if self._settings.gross_errors else ():
            isolation = block.isolation.rows / np.median(block.isolation.rows)
            block_sizes = sizes[block.rows] / np.maximum(isolation, 1.0)
            nearby = np.quantile(block_sizes[block.isolation.neighbours], _NEARBY, axis=1)
            ratios[block.rows] = block_sizes / (np.maximum(nearby, np.median(sizes)) + EPS)
        return np.maximum(1 / (1 + (ratios / _GROSS) ** 4), _LEAST_ROBUSTNESS)
