"""Quantile regression for models that are nonlinear in their parameters, or censored."""

from .powell import censored
from .result import NonlinearResult
from .smooth import METHODS, derivatives, minimize

__all__ = ["METHODS", "NonlinearResult", "censored", "derivatives", "minimize"]
