"""The two estimators, behind one pair of functions."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

from triqr._core.choices import Estimator
from triqr.model.estimate import Estimate
from triqr.model.exact import fit, fit_jointly
from triqr.model.model import Model
from triqr.model.smoothing.estimator import fit_smoothed, fit_smoothed_jointly

Fitter: TypeAlias = Callable[[Model, float, Mapping[str, float], Estimate | None], Estimate]
"""From a tau, lambdas and a similar fit to the estimate."""
FITTERS: dict[Estimator, Fitter] = {"exact": fit, "smoothed": fit_smoothed}
JOINT_FITTERS = {"exact": fit_jointly, "smoothed": fit_smoothed_jointly}
