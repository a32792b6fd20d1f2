"""Trace a linear model through every tau, or a penalized one through every lambda."""

from collections.abc import Mapping
from typing import Any

from triqr._core.checks import is_lazy
from triqr._core.choices import WeightType
from triqr._core.warning import ConvergenceWarning, warn
from triqr.api.common import as_taus, caller_scope
from triqr.estimators.path import ExactPath
from triqr.formula.building import FormulaSpecification, linear_model
from triqr.formula.columns import column_names
from triqr.formula.parsing import parse
from triqr.formula.specification import ModelOptions
from triqr.geo.points import geometry_columns
from triqr.results.path import LambdaPath
from triqr.results.process import QuantileProcess
from triqr.selection.options import Request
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


def lambda_path(
    formula: str,
    data: Any,
    *,
    tau: float = 0.5,
    weights: Any = None,
    weight_type: WeightType = None,
    constraints: Any = None,
    lasso: Any = None,
    lasso_terms: Any = None,
    through: Any = None,
    context: Mapping[str, Any] | None = None,
) -> LambdaPath:
    """Find the exact fit at every lambda, by parametric programming.

    The fit changes only at breakpoints, of which there are a few per row. Each takes a pivot on a
    dense copy of the design, so a model with over a thousand or so coefficients is refused.

    Parameters
    ----------
    formula : str
        With one smooth term, or with one that has no ``lam``. For a linear formula, the path is
        the lasso's.
    data : table of n rows
        As in `rqss`.
    tau : float
        The quantile, between 0 and 1.
    weights, weight_type, constraints, lasso, lasso_terms, through, context
        As in `rqss`.

    Returns
    -------
    LambdaPath

    Examples
    --------
    >>> import triqr
    >>> path = triqr.lambda_path("y ~ qss(x)", {"x": [0, 1, 2], "y": [0, 1, 0]})
    >>> path.lambdas, path.objective_at([0.25, 9]), path.fit_at(9).edf
    (array([0.5]), array([0.25, 0.5 ]), 2)
    """
    if len(taus := as_taus(tau)) > 1:
        raise ValueError("A path is for one tau. Call lambda_path for each.")
    if is_lazy(data):
        raise ValueError("A path needs its rows in memory. Pass data.compute(), or a sample.")
    names, points = column_names(data), geometry_columns(data)
    lasso = "auto" if lasso is None and not parse(formula, names).smooths else lasso
    options = ModelOptions(weights, weight_type, constraints, lasso, lasso_terms, through=through)
    specification = FormulaSpecification(formula, names, caller_scope(context), options, points)
    built = specification.build(data)
    path = ExactPath(built.model, taus[0], *_traced(specification.request))
    if not path.gap <= built.model.settings.tol:
        warn(
            f"The path is not certified: its objective may be off by {path.gap:.1e} of its value. "
            "Rounding is the cause: give fewer knots=, or rescale extreme columns or weights.",
            ConvergenceWarning,
        )
    return LambdaPath(built, path)


def _traced(request: Request) -> tuple[str, dict[str, float]]:
    """The lambda to trace, and the values of the others."""
    fixed = {name: lam for name, lam in request.items() if isinstance(lam, float)}
    free = [name for name in request if name not in fixed or len(request) == 1]
    if len(free) != 1:
        raise ValueError(
            f"A path follows one lambda, and the model has those of {list(request)}. Give a value "
            "to all but one."
        )
    return free[0], {name: lam for name, lam in fixed.items() if name != free[0]}
