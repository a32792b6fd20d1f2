"""Nonparametric quantile smoothing with a certified optimum."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import rq, rqss, triogram
    from .fits.fit import Fit
    from .fits.several import Fits
    from .geometry import Mesh
    from .other_models import crq, nlrq, quantile_process
    from .solver import ConvergenceWarning, Solution, solve
    from .storage import load

__version__ = "0.1.0"
__all__ = [
    "ConvergenceWarning",
    "Fit",
    "Fits",
    "Mesh",
    "Solution",
    "crq",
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
    "api": ("rq", "rqss", "triogram"),
    "fits.fit": ("Fit",),
    "fits.several": ("Fits",),
    "geometry": ("Mesh",),
    "other_models": ("crq", "nlrq", "quantile_process"),
    "solver": ("ConvergenceWarning", "Solution", "solve"),
    "storage": ("load",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module 'triqr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
