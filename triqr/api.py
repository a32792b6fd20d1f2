"""The functions that fit linear, additive and triogram models."""

import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .estimation.model import LASSO, Block, Model
from .estimation.placing import SmoothOptions, as_lambda, place
from .estimation.quantiles import select_all
from .estimation.selection import Request, Rule, Selection
from .fits.fit import Fit
from .fits.several import Fits
from .reading import SURFACE, PointReader, Study
from .solver import Settings
from .solver.arrays import Floats
from .solver.settings import check_choice
from .solver.solution import ConvergenceWarning, warn, warn_unless_converged
from .solver.validation import as_floats, as_tau, as_weights, check_finite, is_lazy
from .terms import Linear, Shape


def triogram(
    x: Any,
    y: Any,
    z: Any,
    *,
    tau: Any = 0.5,
    lam: Any = None,
    mesh: Any = "auto",
    domain: Any = None,
    shape: str | None = None,
    weights: Any = None,
    weight_type: str | None = None,
    rescale: bool | None = None,
    extra_vertices: Any = None,
    noncrossing: str | None = None,
    criterion: str = "sic",
    folds: int = 5,
    seed: int = 0,
    n_jobs: int | None = None,
    **solver_options: Any,
) -> Any:
    """Fit a quantile surface: minimize ``sum(w * rho_tau(z - f(x, y))) + lam / 2 * TV(f)``.

    The surface f is continuous and linear on each triangle of a mesh. TV is the total variation of
    its gradient. Rows with a missing value are left out.

    Parameters
    ----------
    x, y, z : arrays of shape (n,)
        Planar coordinates (project longitude and latitude first) and the response.
    tau : float or list of float
    lam : float or list of float, optional
        The penalty, equal to ``lambda`` in R's ``rqss``. A list is a grid to choose from; by
        default it is searched.
    mesh : "auto", "data", int or Mesh
        A well-shaped mesh graded by the data, the Delaunay triangulation of the data, a vertex
        count for the former, or a mesh of your own.
    domain : polygon or "concave", optional
        A shapely polygon or anything with ``__geo_interface__``. Nothing is smoothed across its
        boundary, and predictions outside it are NaN.
    shape : {"convex", "concave"}, optional
    weights : array of shape (n,), optional
    rescale : bool, optional
        Divide x and y by their ranges, for axes in unlike units. By default they are left as they
        are, with a warning if one range is over 30 times the other.
    extra_vertices : array of shape (m, 2), optional
        Added to the data mesh.
    weight_type, noncrossing, criterion, folds, seed, n_jobs, **solver_options
        As in `rqss`.

    Returns
    -------
    Fit, or Fits for a list of taus

    Examples
    --------
    >>> import numpy as np, triqr
    >>> x, y = np.random.default_rng(0).random((2, 200))
    >>> fit = triqr.triogram(x, y, 1 + 2 * x - y, lam=1)
    >>> fit.predict([[0.5, 0.25]]).round(6)
    array([1.75])
    """
    options = SmoothOptions(Shape.parse(shape), None, None, mesh, domain, rescale, extra_vertices)
    rule, settings = Rule(criterion, folds, seed, n_jobs), _settings(solver_options)
    request = {SURFACE: as_lambda("lam", lam)}
    taus = as_taus(tau, noncrossing)
    if any(map(is_lazy, (x, y, z))):
        from .streaming import fit_points

        found = fit_points(
            (x, y, z, weights), options, lam, taus, settings, noncrossing, weight_type
        )
        return _wrap(*found, tau, rule, noncrossing)
    study = point_study(x, y, z, weights, options, settings, weight_type)
    return fit_study(study, request, tau, rule, noncrossing)


def rqss(
    formula: str,
    data: Any,
    *,
    tau: Any = 0.5,
    weights: Any = None,
    weight_type: str | None = None,
    constraints: Any = None,
    lasso: Any = None,
    lasso_terms: Any = None,
    noncrossing: str | None = None,
    criterion: str = "sic",
    folds: int = 5,
    seed: int = 0,
    n_jobs: int | None = None,
    context: Mapping[str, Any] | None = None,
    **solver_options: Any,
) -> Any:
    """Fit an additive model: minimize ``sum(w * rho_tau(y - f)) + sum(lam_j / 2 * TV_j(f))``.

    Parameters
    ----------
    formula : str
        Such as ``"log(y) ~ qss(x, shape='increasing') + qss(east, north, lam=1) + C(soil)"``.
        ``qss`` takes one expression for a curve or two for a surface, and the options ``lam``,
        ``shape``, ``by``; ``order`` and ``knots`` for curves; and those of `triogram` for surfaces.
    data : table of n rows
        A pandas, polars or Dask DataFrame, or a mapping of columns. Rows with a missing value are
        left out.
    tau : float or list of float
    weights : str or array of shape (n,), optional
        A column's name or the values. They multiply the loss.
    weight_type : {"frequency", "sampling"}, optional
        Whether a weight repeats its row, or each row is one observation, as in a survey. This
        matters for choosing lambda and for inference. By default whole numbers are frequencies.
    constraints : str, list of str or (R, r), optional
        On the linear coefficients, such as ``"0 <= income <= 1"``, or ``R @ params >= r``.
    lasso : float, list of float or "auto", optional
        The lambda of a penalty on the sum of the absolute linear coefficients.
    lasso_terms : list of str, optional
        The terms or columns that the lasso acts on. By default, all but the intercept.
    noncrossing : {"joint", "sort"}, optional
        Fit several taus under ordering constraints, or rearrange their predictions.
    criterion : {"sic", "aic", "cv"}
        What the lambdas that are not given minimize.
    folds, seed : int
        The number of folds for ``"cv"``, and the seed that assigns rows to them.
    n_jobs : int, optional
        Worker processes. By default all cores are used once the work is long enough.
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
    from .formula.building import Extras, build

    extras = Extras(
        weights, constraints, lasso, lasso_terms, _settings(solver_options), weight_type=weight_type
    )
    rule, scope = Rule(criterion, folds, seed, n_jobs), caller_scope(context)
    taus = as_taus(tau, noncrossing)
    if is_lazy(data):
        from .streaming import fit_table

        found = fit_table(formula, data, scope, extras, taus, noncrossing)
        return _wrap(*found, tau, rule, noncrossing)
    return fit_study(*build(formula, data, scope, extras), tau, rule, noncrossing)


def rq(formula: str, data: Any, *, tau: Any = 0.5, **options: Any) -> Any:
    """Fit a linear quantile regression: minimize ``sum(w * rho_tau(y - X @ params))``.

    Parameters
    ----------
    formula : str
        Such as ``"log(y) ~ x + C(group)"``, without ``qss`` terms.
    data : table of n rows
    tau : float or list of float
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
    from .formula.building import require_linear

    require_linear(formula, data, "rq")
    options["context"] = caller_scope(options.get("context"))
    return rqss(formula, data, tau=tau, **options)


def caller_scope(context: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """`context`, or else the variables of whoever called the function that calls this."""
    frame = sys._getframe(2)
    return ChainMap(frame.f_locals, frame.f_globals) if context is None else context


def point_study(
    x: Any,
    y: Any,
    z: Any,
    weights: Any,
    options: SmoothOptions,
    settings: Settings,
    weight_type: str | None,
) -> Study:
    """The model of one surface on the complete rows."""
    given = dict(zip("xyz", (x, y, z), strict=True))
    reader = PointReader(tuple(str(getattr(v, "name", None) or k) for k, v in given.items()))
    given.update({} if weights is None else {"weights": weights})
    columns = {name: as_floats(name, values) for name, values in given.items()}
    shapes = {name: column.shape for name, column in columns.items()}
    if len(set(shapes.values())) > 1 or len(shapes["x"]) != 1:
        raise ValueError(f"x, y and z must be vectors of one length; got {shapes}. Ravel a grid.")
    used = ~np.logical_or.reduce([np.isnan(column) for column in columns.values()])
    if not used.any():
        raise ValueError("No row has a value in each of x, y and z. Check for empty columns.")
    for name, column in columns.items():
        check_finite(name, np.where(used, column, 0.0))
    kept = {name: column[used] for name, column in columns.items()}
    weights = as_weights(kept.get("weights"), len(kept["z"]))
    ones, points = reader.inputs(np.column_stack([kept["x"], kept["y"]]))
    blocks = [
        Block(ones.label, LASSO, Linear(("Intercept",), np.zeros(1, bool)), ones.values),
        place(SURFACE, SURFACE, options, points.values, weights),
    ]
    return Study(
        reader, Model(blocks, kept["z"], weights, None, settings, weight_type=weight_type), used
    )


def _settings(options: Mapping[str, Any]) -> Settings:
    for name in options.keys() - vars(Settings()).keys():
        hint = {"quantile": "Write tau=.", "q": "Write tau=."}.get(
            name, "See help() for the options."
        )
        if name in ("lam", "shape", "order", "knots", "mesh", "domain"):
            hint = f"It goes in the formula, as in qss(x, {name}=...)."
        raise TypeError(f"There is no option {name}=. {hint}")
    return Settings(**options)


def as_taus(tau: Any, noncrossing: str | None = None) -> list[float]:
    """The distinct taus in increasing order."""
    check_choice("noncrossing", noncrossing, (None, "joint", "sort"))
    taus: Floats = as_tau(tau)
    if taus.ndim > 1 or not taus.size or len(np.unique(taus)) < taus.size:
        raise ValueError(f"tau must be a number or a list of distinct numbers; got {tau!r}.")
    return np.unique(taus).tolist()


def fit_study(study: Study, request: Request, tau: Any, rule: Rule, noncrossing: str | None) -> Any:
    """Fit a model that is in memory."""
    taus = as_taus(tau, noncrossing)
    selections = select_all(study.model, taus, request, rule, noncrossing == "joint")
    return _wrap(study, selections, tau, rule, noncrossing)


def gather(fits: Sequence[Any], tau: Any, noncrossing: str | None = None) -> Any:
    """The one fit for a single tau; for a list, all of them in its order."""
    by_tau = {fit.tau: fit for fit in fits}
    return (
        Fits([by_tau[at] for at in as_tau(tau).tolist()], noncrossing) if np.ndim(tau) else fits[0]
    )


def _wrap(
    study: Study, selections: list[Selection], tau: Any, rule: Rule, noncrossing: str | None
) -> Any:
    study.model.release()
    if any(selection.trials for selection in selections) and study.model.doubt_about_weights:
        warn(study.model.doubt_about_weights)
    for selection in selections:
        _warn_of(selection)
    return gather(
        [Fit(study, selection, rule.criterion) for selection in selections], tau, noncrossing
    )


def _warn_of(selection: Selection) -> None:
    estimate = selection.estimate
    warn_unless_converged(estimate.solution)
    if estimate.solution.converged and not all(trial.converged for trial in selection.trials):
        warn("Some fits on the lambda path are not certified; see fit.path.", ConvergenceWarning)
    if selection.caution:
        warn(f"At tau={estimate.tau:g}: {selection.caution}")
    if estimate.undetermined:
        warn(
            f"The data leave {estimate.undetermined} knots or vertices undetermined, so "
            "predictions near them are arbitrary. Use a positive lam, or fewer knots or vertices."
        )
