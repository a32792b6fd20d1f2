"""Fit one surface to plain coordinates."""

from typing import Any, Literal, Unpack, overload

from triqr._core.checks import is_lazy, require_vectors
from triqr._core.choices import (
    DEFAULT_CRITERION,
    Criterion,
    Estimator,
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
    fit_specification,
)
from triqr.formula.coordinates import PointSpecification
from triqr.formula.places import Projected
from triqr.formula.specification import ModelOptions
from triqr.geometry.mesh import Mesh
from triqr.results.fit import Fit
from triqr.results.several import Fits
from triqr.selection.options import SelectionOptions

SurfaceShape = Literal["convex", "concave", None]
MeshChoice = Literal["auto", "adaptive", "data"] | int | Mesh
AnisotropyChoice = Literal["auto", False] | tuple[float, float] | None


class SurfaceOptions(FitOptions, total=False):
    """The keywords of `triogram`."""

    lam: Lambda
    mesh: MeshChoice
    domain: Any
    shape: SurfaceShape
    rescale: bool | None
    extra_vertices: Any
    anisotropy: AnisotropyChoice


@overload
def triogram(
    x: Any, y: Any, z: Any, *, tau: float = ..., **options: Unpack[SurfaceOptions]
) -> Fit: ...
@overload
def triogram(
    x: Any, y: Any, z: Any, *, tau: Taus, **options: Unpack[SurfaceOptions]
) -> Fits[Fit]: ...
def triogram(
    x: Any,
    y: Any,
    z: Any,
    *,
    tau: float | Taus = 0.5,
    lam: Lambda = None,
    mesh: MeshChoice = "auto",
    domain: Any = None,
    shape: SurfaceShape = None,
    weights: Any = None,
    weight_type: WeightType = None,
    clusters: Any = None,
    time: Any = None,
    rescale: bool | None = None,
    extra_vertices: Any = None,
    anisotropy: AnisotropyChoice = None,
    through: Any = None,
    transform: Transform = None,
    limits: Limits = None,
    noncrossing: Noncrossing = None,
    estimator: Estimator = "exact",
    criterion: Criterion = DEFAULT_CRITERION,
    folds: int = 5,
    seed: int = 0,
    n_jobs: int | None = None,
    **solver_options: Unpack[SolverOptions],
) -> Fit | Fits[Fit]:
    """Fit a quantile surface: minimize ``sum(w * rho_tau(z - f(x, y))) + lam / 2 * TV(f)``.

    The surface f is continuous and linear on each triangle of a mesh. TV is the total variation of
    its gradient. Rows with a missing value are left out.

    Parameters
    ----------
    x, y, z : arrays of shape (n,)
        Planar coordinates (project longitude and latitude first) and the response.
    tau : float or list of float
        The quantile, between 0 and 1: the share of responses below the fit. A list fits several.
    lam : float or list of float, optional
        The penalty, equal to ``lambda`` in R's ``rqss``. A list is a grid to choose from; by
        default it is searched.
    mesh : "auto", "adaptive", "data", int or Mesh
        A well-shaped mesh graded by the data; that mesh, refined where the data ask for it, as the
        smoothed estimator does by default; the Delaunay triangulation of the data; a vertex count
        for the first; or a mesh of your own.
    domain : polygon or "concave", optional
        A shapely polygon or anything with ``__geo_interface__``. Nothing is smoothed across its
        boundary, and predictions outside it are NaN.
    shape : {"convex", "concave"}, optional
        Hold the surface to that shape.
    weights : array of shape (n,), optional
        They multiply the loss.
    clusters, time : arrays of shape (n,), or False, optional
        Which rows are dependent, as in `rqss`. By default, those at one site may be.
    rescale : bool, optional
        Divide x and y by their ranges, for axes in unlike units. By default they are left as they
        are, with a warning if one range is over 30 times the other.
    extra_vertices : array of shape (m, 2), optional
        Added to the data mesh.
    anisotropy : "auto", False or (angle, ratio), optional
        The surface's features are `ratio` times as long in the direction `angle`, in degrees
        counterclockwise from the x axis, as across it. ``"auto"`` finds both, and uses them if they
        clearly predict better. It is the default for the smoothed estimator.
    through : table with the columns x, y and z, or array of shape (m, 3), optional
        Points that the surface must pass through exactly.
    weight_type, transform, limits, noncrossing, estimator, criterion, folds, seed, n_jobs
        As in `rqss`.
    **solver_options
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
    columns = {"x": x, "y": y, "z": z} | ({} if weights is None else {"weights": weights})
    labels = tuple(str(getattr(columns[name], "name", None) or name) for name in "xyz")
    if any(map(is_lazy, (x, y, z))):
        from triqr.streaming.survey import as_table

        columns, labels = as_table(columns), ("x", "y", "z")
    else:
        require_vectors(columns := Projected(columns))
    options = ModelOptions(
        None if weights is None else "weights",
        weight_type,
        settings=as_settings(solver_options),
        through=through,
        clusters=clusters,
        time=time,
        transform=transform,
        limits=limits,
    )
    surface = {"lam": lam, "mesh": mesh, "domain": domain, "shape": shape, "rescale": rescale}
    surface |= {"extra_vertices": extra_vertices, "anisotropy": anisotropy}
    specification = PointSpecification(labels, options, **surface)
    rule = SelectionOptions(criterion, folds, seed, n_jobs, estimator)
    return fit_specification(specification, columns, tau, rule, noncrossing)
