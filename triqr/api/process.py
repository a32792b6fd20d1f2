"""Trace a linear model through every tau."""

from collections.abc import Mapping
from typing import Any

from triqr.api.common import caller_scope
from triqr.formula.building import linear_model
from triqr.formula.specification import ModelOptions
from triqr.results.process import QuantileProcess
from triqr.solver.simplex.process import trace


def quantile_process(
    formula: str, data: Any, *, weights: Any = None, context: Mapping[str, Any] | None = None
) -> QuantileProcess:
    """Find a linear model's regression quantiles for every tau, by parametric programming.

    There are somewhat more breakpoints than rows, and each takes a few passes over the data.

    Parameters
    ----------
    formula, data, weights, context
        As in `rq`.

    Returns
    -------
    QuantileProcess

    Examples
    --------
    >>> import triqr
    >>> process = triqr.quantile_process("y ~ 1", {"y": [3, 1, 7, 3]})
    >>> process.taus, process.params["Intercept"].tolist()
    (array([0.  , 0.25, 0.75, 1.  ]), [1.0, 3.0, 7.0])
    """
    built = linear_model(
        "quantile_process", formula, data, caller_scope(context), ModelOptions(weights)
    )
    model = built.model
    return QuantileProcess(built, trace(model.blocks[0].values, model.y, model.weights))
