"""Fit the whole distribution of a response."""

from collections.abc import Mapping
from typing import Any, Unpack

from triqr._core import team
from triqr._core.choices import Missing, Transform, WeightType
from triqr.api.anchors import fit_anchors
from triqr.api.common import Lambda, Limits, SolverOptions, caller_scope
from triqr.api.fitted_distribution import Distribution
from triqr.api.recipe import Recipe, model_options
from triqr.discovery.search import specify
from triqr.geo.points import geometry_columns

_NOT_TAKEN = {
    "tau": "Ask the result for any tau, with .quantile(data, tau).",
    "estimator": "Its fits are smoothed. For exact ones, use rqss with a list of taus.",
    "noncrossing": "Its quantiles never cross.",
    "criterion": "It chooses its lambdas by the marginal likelihood.",
}
"""The options of `rqss` that `distribution` refuses, each with the advice to give."""


def distribution(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    weight_type: WeightType = None,
    clusters: Any = None,
    time: Any = None,
    constraints: Any = None,
    lasso: Lambda = None,
    lasso_terms: Any = None,
    through: Any = None,
    transform: Transform = "auto",
    limits: Limits = None,
    missing: Missing = "model",
    n_jobs: int | None = None,
    context: Mapping[str, Any] | None = None,
    **solver_options: Unpack[SolverOptions],
) -> Distribution:
    """Fit the distribution of a new response: every quantile, probability and draw.

    Seven smoothed quantiles are joined on the normal scale, and continued by generalized Pareto
    tails. Counts stay whole, and a point mass at the least response gets a chance of its own.

    Parameters
    ----------
    formula : str
        As in `rqss`. ``"y ~ auto(.)"`` chooses the terms.
    data : table of n rows
        A pandas, polars or Dask DataFrame, or a mapping of columns.
    transform : {"auto", "log", "sqrt", "logit"} or None
        The scale on which the terms add. By default it is chosen.
    missing : {"model", "drop"}
        As in `rqss`. By default gaps in covariates are modelled.
    weights, weight_type, clusters, time, limits, constraints, lasso, lasso_terms, through
        As in `rqss`.
    n_jobs, context, **solver_options
        As in `rqss`.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> import numpy as np, triqr
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 3000))
    >>> law = triqr.distribution("y ~ x", {"x": x, "y": 10 + x + noise})
    >>> law.quantile({"x": [0]}, [0.16, 0.5, 0.84]).round()
    array([[ 9., 10., 11.]])
    >>> law.exceedance({"x": [0, 2]}, 12).round(1)
    array([0. , 0.5])
    """
    for name in solver_options.keys() & _NOT_TAKEN.keys():
        raise TypeError(f"distribution has no option {name}=. {_NOT_TAKEN[name]}")
    options: dict[str, Any] = {"weights": weights, "weight_type": weight_type, "n_jobs": n_jobs}
    options |= {"clusters": clusters, "time": time, "transform": transform, "limits": limits}
    options |= {"constraints": constraints, "lasso": lasso, "lasso_terms": lasso_terms}
    options |= {"through": through, "missing": missing, **solver_options}
    return fit_distribution(formula, data, caller_scope(context), options)


def fit_distribution(
    formula: str, data: Any, context: Mapping[str, Any], options: Mapping[str, Any], **defaults: Any
) -> Distribution:
    """`distribution`, with `defaults` for the options of each term that takes them."""
    model, points = model_options(options), geometry_columns(data)
    with team.at_most(options.get("n_jobs")):
        specification = specify(formula, data, context, model, points, **defaults)
    recipe = Recipe.of(specification, options, context, **defaults)
    return Distribution(fit_anchors(specification, data, options.get("n_jobs")), recipe)
