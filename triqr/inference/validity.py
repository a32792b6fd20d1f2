"""When the usual intervals cannot be trusted."""

import numpy as np

from ..estimation.estimate import Estimate
from ..estimation.model import LASSO, Model

_FEWEST_BEYOND = 5


def cautions(model: Model, estimate: Estimate, edf: int) -> list[str]:
    """The reasons, if any, why intervals and tests are not valid for this fit."""
    found = []
    if any(binding.any() for binding in estimate.binding):
        found.append("constraints are active, and the intervals ignore them")
    if estimate.lams.get(LASSO):
        found.append("the lasso biases the coefficients; refit the chosen terms on fresh data")
    beyond = model.size * min(estimate.tau, 1 - estimate.tau)
    if beyond < max(_FEWEST_BEYOND, edf):
        found.append(
            f"only about {beyond:.1f} observations lie beyond tau={estimate.tau:g}; "
            "use more data, a simpler model or a less extreme tau"
        )
    if np.count_nonzero(estimate.interpolated) > 2 * edf + np.count_nonzero(model.weights) / 10:
        found.append(
            "many responses are tied with the fit; add uniform noise to a discrete response"
        )
    return found
