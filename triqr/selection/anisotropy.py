"""Find the direction in which a surface's features are long, if they clearly have one."""

from collections.abc import Sequence

import numpy as np

from triqr._core.arrays import Floats
from triqr.engine.settings import SKETCH
from triqr.engine.smoothness import find_smoothness
from triqr.model.model import Model
from triqr.terms.frame import Anisotropy
from triqr.terms.kinds import settled
from triqr.unseen.lattice import gathered
from triqr.unseen.maps import map_values
from triqr.unseen.variogram import TARGETS, Vecchia

_FEWEST_SITES = 50
"""A surface with fewer distinct sites than this is left isotropic."""
_CLEARLY = 3.0
"""A stretch must reduce the errors at left-out sites by this many standard errors."""
_GLANCE = 150
"""A first look predicts only this many sites, which rules out most maps at little cost."""
_PROMISING = 1.0
"""The standard errors that a stretch must gain at that first look."""
_LEAST_RATIO = 1.5
"""The least ratio of the long axis to the short one that is used. A smaller one gains under 2% of
the error."""
_MOST_RATIO = 15.0
"""The ratio is capped at this. A greater one gains little more, and leaves the mesh too few
vertices along the long axis."""
_WILD = 6.0
"""Values are clipped to within this many mean deviations of a plane, so that an outlier cannot set
the direction."""
_QUIET = 1e-6
"""The least noise, as a share of the response's spread."""


def anisotropies(model: Model, numbers: Sequence[int]) -> dict[int, Anisotropy]:
    """The anisotropy of each block in `numbers` that clearly has one, by the block's number."""
    by_block = {}
    for k, sums in zip(numbers, _partial_residuals(model, numbers), strict=True):
        points, values, counts = map_values(model, k, model.blocks[k].term, sums)
        if anisotropy := _most_likely(points, _off_the_plane(points, values), counts):
            by_block[k] = anisotropy
    return by_block


def _partial_residuals(model: Model, numbers: Sequence[int]) -> list[Floats]:
    """For each block, the response less a quick fit of the other terms, in units of its spread."""
    y, groups = model.y / model.spread, {block.group for block in model.blocks}
    if not numbers or (len(groups) == 2 and model.linear.width <= 1):
        return [model.blocks[k].own(y) for k in numbers]
    coarse = model.with_terms(settled(block.term) for block in model.blocks)
    median = find_smoothness(coarse, SKETCH).median
    effects = median.working.effects(median.coef)
    return [model.blocks[k].own(median.loss.y - median.fitted + effects[k]) for k in numbers]


def _off_the_plane(points: Floats, values: Floats) -> Floats:
    """The values less a fitted plane, which a surface's penalty ignores despite its direction."""
    design = np.column_stack([np.ones(len(points)), points - points.mean(axis=0)])
    values = values - np.median(values)
    for _ in range(2):  # An outlier tilts the first plane.
        limit = _WILD * np.abs(values).mean()
        values = values.clip(-limit, limit)
        values = values - design @ np.linalg.lstsq(design, values)[0]
    return values


def _most_likely(points: Floats, values: Floats, counts: Floats) -> Anisotropy | None:
    """The variogram's anisotropy by Vecchia's likelihood, or None if it is not clear."""
    _, sites, means, _ = gathered(points, values, counts / counts.mean())
    if len(means) < _FEWEST_SITES:
        return None
    for targets, clearly in (_GLANCE, _PROMISING), (TARGETS, _CLEARLY):
        likelihood = Vecchia(sites, means, _QUIET**2, targets)
        (angle, ratio), stretched = likelihood.stretched(isotropic := likelihood.fit())
        plain = isotropic.innovations
        gains = (np.abs(plain.errors) - np.abs(stretched.errors)) * np.exp(-plain.log_variances / 2)
        if ratio < _LEAST_RATIO or not gains.sum() > clearly * gains.std() * np.sqrt(len(gains)):
            return None
    return Anisotropy(round(float(angle)) % 180.0, round(float(min(ratio, _MOST_RATIO)), 1))
