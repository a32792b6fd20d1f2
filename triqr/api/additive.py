"""Fit linear and additive models to a formula."""

from collections.abc import Mapping
from typing import Any, Unpack, overload

from triqr._core import team
from triqr._core.choices import (
    DEFAULT_CRITERION,
    Criterion,
    Estimator,
    Missing,
    Noncrossing,
    Transform,
    WeightType,
)
from triqr.api.common import (
    FitOptions,
    Lambda,
    Limits,
    SolverOptions,
    Taus,
    as_settings,
    caller_scope,
    fit_specification,
)
from triqr.discovery.search import specify
from triqr.formula.building import require_linear
from triqr.formula.specification import ModelOptions
from triqr.geo.points import geometry_columns
from triqr.results.fit import Fit
from triqr.results.several import Fits
from triqr.selection.options import SelectionOptions


class FormulaOptions(FitOptions, total=False):
    """The keywords of `rqss` and `rq`."""

    constraints: Any
    lasso: Lambda
    lasso_terms: Any
    missing: Missing
    context: Mapping[str, Any] | None


@overload
def rqss(
    formula: str, data: Any, *, tau: float = ..., **options: Unpack[FormulaOptions]
) -> Fit: ...
@overload
def rqss(formula: str, data: Any, *, tau: Taus, **options: Unpack[FormulaOptions]) -> Fits[Fit]: ...
def rqss(
    formula: str,
    data: Any,
    *,
    tau: float | Taus = 0.5,
    weights: Any = None,
    weight_type: WeightType = None,
    clusters: Any = None,
    time: Any = None,
    constraints: Any = None,
    lasso: Lambda = None,
    lasso_terms: Any = None,
    through: Any = None,
    transform: Transform = None,
    limits: Limits = None,
    missing: Missing = None,
    noncrossing: Noncrossing = None,
    estimator: Estimator = "exact",
    criterion: Criterion = DEFAULT_CRITERION,
    folds: int = 5,
    seed: int = 0,
    n_jobs: int | None = None,
    context: Mapping[str, Any] | None = None,
    **solver_options: Unpack[SolverOptions],
) -> Fit | Fits[Fit]:
    """Fit an additive model: minimize ``sum(w * rho_tau(y - f)) + sum(lam_j / 2 * TV_j(f))``.

    Parameters
    ----------
    formula : str
        Such as ``"log(y) ~ qss(x, shape='increasing') + qss(east, north, lam=1) + C(soil)"``.
        ``qss`` takes one expression for a curve or two for a surface, and the options ``lam``,
        ``shape``, ``by``; ``order``, ``knots``, ``period`` and ``beyond`` for curves; and those of
        `triogram` for surfaces. ``re(g)`` is a penalized intercept per level.
        ``qss(a) * qss(b)`` adds the interaction of two terms to both, and ``qss(a):qss(b)`` is the
        interaction alone. ``auto(a, b, c)`` or ``auto(.)`` chooses the terms of those columns.
        ``offset(x)`` is a term with the coefficient 1.
    data : table of n rows
        A pandas, polars or Dask DataFrame, or a mapping of columns.
    tau : float or list of float
        The quantile, between 0 and 1: the share of responses below the fit. A list fits several.
    weights : str or array of shape (n,), optional
        A column's name or the values. They multiply the loss.
    weight_type : {"frequency", "sampling"}, optional
        Whether a weight repeats its row, or each row is one observation, as in a survey. This
        matters for choosing lambda and for inference. By default whole numbers are frequencies.
    clusters : str or array of shape (n,), optional
        Rows with the same label, such as a subject's, are dependent. By default, those at one site
        of a surface may be; False says that they are not.
    time : str or array of shape (n,), optional
        Numbers or dates, which may be irregular or tied. Rows that are near in time, and in one
        cluster if `clusters` is given, are dependent. By default, a covariate of dates is the
        time; False says that there is none, and gives a curve that follows every swing.
        Both govern the choice of lambda, and all errors, tests and bands.
    constraints : str, list of str or (R, r), optional
        On the linear coefficients, such as ``"0 <= income <= 1"``, or ``R @ params >= r``.
    lasso : float, list of float or "auto", optional
        The lambda of a penalty on the sum of the absolute linear coefficients.
    lasso_terms : list of str, optional
        The terms or columns that the lasso acts on. By default, all but the intercept.
    through : table of m rows, optional
        Points, with the response, that the fit must pass through exactly.
    transform : {"log", "sqrt", "logit", "auto"}, optional
        Fit on that scale of the response. Predictions, residuals, bands and plots are on its own
        scale, whereas `Fit.effects`, coefficients and the objective are where the terms add.
        ``"auto"`` chooses one scale for all taus, and takes zeros and negative values.
    limits : (low, high), optional
        No quantile or band leaves this range. Either may be None. ``"logit"`` spans it.
    missing : {"drop", "model"}, optional
        Leave out the rows with a gap in a covariate; or give gaps an effect, so that every row with
        a response is used and every row gets a prediction. With ``auto(...)`` the default is
        ``"model"``, and otherwise ``"drop"``.
    noncrossing : {"joint", "sort"}, optional
        Fit several taus under ordering constraints, or rearrange their predictions.
    estimator : {"exact", "smoothed"}
        The certified optimum; or a fit under a smoothed loss, which predicts better, most of all
        in the tails, but is not the optimum of that objective.
    criterion : {"auto", "sic", "aic", "cv"}
        How the lambdas that are not given are chosen: all at once from the marginal likelihood
        under a smoothed loss, or by a search for the least SIC, AIC or cross-validated loss.
    folds, seed : int
        The number of folds for ``"cv"``, and the seed that assigns rows to them.
    n_jobs : int, optional
        The most processes or threads. By default all cores are used once the work is long enough.
    context : mapping, optional
        The variables that the formula may name, beside columns. By default, the caller's.
    **solver_options
        ``method``, ``tol``, ``max_iter``, ``correctors`` and ``backend``, as in `solve`.

    Returns
    -------
    Fit, or Fits for a list of taus

    Examples
    --------
    >>> import numpy as np, triqr
    >>> x = np.linspace(0, 2, 41)
    >>> fit = triqr.rqss("y ~ qss(x, lam=0.1)", {"x": x, "y": abs(x - 1)})
    >>> fit.terms["qss(x)"].kinks, fit.edf
    (array([1.]), 3)
    """
    settings = as_settings(solver_options)
    options = ModelOptions(
        weights, weight_type, constraints, lasso, lasso_terms, settings, through, clusters, time
    )
    options = options._replace(transform=transform, limits=limits, missing=missing)
    rule = SelectionOptions(criterion, folds, seed, n_jobs, estimator)
    with team.at_most(n_jobs):
        specification = specify(
            formula, data, caller_scope(context), options, geometry_columns(data)
        )
    return fit_specification(specification, data, tau, rule, noncrossing)


@overload
def rq(formula: str, data: Any, *, tau: float = ..., **options: Unpack[FormulaOptions]) -> Fit: ...
@overload
def rq(formula: str, data: Any, *, tau: Taus, **options: Unpack[FormulaOptions]) -> Fits[Fit]: ...
def rq(
    formula: str, data: Any, *, tau: float | Taus = 0.5, **options: Unpack[FormulaOptions]
) -> Fit | Fits[Fit]:
    """Fit a linear quantile regression: minimize ``sum(w * rho_tau(y - X @ params))``.

    Parameters
    ----------
    formula : str
        Such as ``"log(y) ~ x + C(group)"``, without ``qss`` terms.
    data : table of n rows
        As in `rqss`.
    tau : float or list of float
        The quantile, between 0 and 1: the share of responses below the fit. A list fits several.
    **options
        As in `rqss`.

    Returns
    -------
    Fit, or Fits for a list of taus

    Examples
    --------
    >>> import triqr
    >>> fit = triqr.rq("y ~ x", {"x": [0, 1, 2, 3, 4], "y": [1, 3, 5, 7, 100]})
    >>> fit.params.round(4).to_dict()
    {'Intercept': 1.0, 'x': 2.0}
    """
    require_linear(formula, data, "rq")
    options["context"] = caller_scope(options.get("context"))
    return rqss(formula, data, tau=tau, **options)
