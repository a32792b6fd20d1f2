"""Joint draws: normal scores with the correlation of the fit's noise."""

from collections.abc import Mapping

import numpy as np

from triqr._core.arrays import Floats
from triqr.model.correlation import Component, Correlation
from triqr.model.grouping import Grouping


def correlated(
    independent: Floats,
    grouping: Grouping,
    components: Mapping[str, Component],
    generator: np.random.Generator,
) -> Floats:
    """Standard normal scores of shape (rows, draws), from `independent` ones.

    A component whose link the rows lack stays a part of each row's own noise.
    """
    shared = {name: part for name, part in components.items() if name in grouping.chains}
    if not shared:
        return independent
    correlation = Correlation(grouping, shared)
    own = np.sqrt(max(correlation.nugget, 0.0)) * independent
    return own + correlation.draw_shared(generator, independent.shape[1])
