"""Weighted quantile regression under inequalities. It knows nothing of meshes or formulas."""

from .api import solve
from .design import Design
from .driver import solve_problem
from .problem import Problem
from .process import Process, trace
from .settings import Settings
from .solution import ConvergenceWarning, Solution, Status

__all__ = [
    "ConvergenceWarning",
    "Design",
    "Problem",
    "Process",
    "Settings",
    "Solution",
    "Status",
    "solve",
    "solve_problem",
    "trace",
]
