"""Nonparametric quantile smoothing with a certified optimum."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .geometry import Mesh
    from .solver import ConvergenceWarning, Solution, solve

__version__ = "0.1.0"
__all__ = ["ConvergenceWarning", "Mesh", "Solution", "solve"]

# Each name is imported on first use, which keeps `import triqr` quick.
_HOMES = {
    "ConvergenceWarning": "solver",
    "Mesh": "geometry",
    "Solution": "solver",
    "solve": "solver",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'triqr' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
