"""Nonparametric quantile smoothing with a certified optimum."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from triqr._core.version import __version__ as __version__

if TYPE_CHECKING:
    from triqr._core.warning import ConvergenceWarning
    from triqr.api.additive import rq, rqss
    from triqr.api.censored import crq
    from triqr.api.distribution import distribution
    from triqr.api.fitted_distribution import Distribution
    from triqr.api.nonlinear import nlrq
    from triqr.api.process import lambda_path, quantile_process
    from triqr.api.saved import load
    from triqr.api.solver import solve
    from triqr.api.triogram import triogram
    from triqr.geometry import Mesh
    from triqr.results.fit import Fit
    from triqr.results.several import Fits
    from triqr.solver.solution import Solution

__all__ = [
    "ConvergenceWarning",
    "Distribution",
    "Fit",
    "Fits",
    "Mesh",
    "Solution",
    "crq",
    "distribution",
    "lambda_path",
    "load",
    "nlrq",
    "quantile_process",
    "rq",
    "rqss",
    "solve",
    "triogram",
]

# Each name is imported on first use, which keeps `import triqr` quick.
_HOMES = {
    "rq": "api.additive",
    "rqss": "api.additive",
    "triogram": "api.triogram",
    "distribution": "api.distribution",
    "Distribution": "api.fitted_distribution",
    "crq": "api.censored",
    "nlrq": "api.nonlinear",
    "quantile_process": "api.process",
    "lambda_path": "api.process",
    "solve": "api.solver",
    "load": "api.saved",
    "Fit": "results.fit",
    "Fits": "results.several",
    "Mesh": "geometry",
    "Solution": "solver.solution",
    "ConvergenceWarning": "_core.warning",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'triqr' has no attribute {name!r}")
    import_module("triqr._core.late").allow_late_imports()
    return getattr(import_module(f"triqr.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
