"""The values that the public options take. Checks, type hints and the command line read these."""

from typing import Literal

Method = Literal["auto", "interior", "preprocess", "simplex", "admm"]
Backend = Literal["auto", "cvxopt", "scikit-sparse"]
Criterion = Literal["auto", "sic", "aic", "cv"]
Estimator = Literal["exact", "smoothed"]
Noncrossing = Literal["joint", "sort", None]
WeightType = Literal["frequency", "sampling", None]
Transform = Literal["log", "sqrt", "logit", "auto", None]
NonlinearMethod = Literal["trust-region", "interior"]
Outside = Literal["extend", "nan", "raise", None]
Interval = Literal["pointwise", "uniform"]
Density = Literal["iid", "nid", "kernel", None]
Errors = Literal[Density, "cluster", "correlated", "bootstrap", "rank", "smoothed"]
Resampling = Literal["pairs", "wild"]
PlotKind = Literal["terms", "contour", "surface", "mesh", "error", "path", "calibration"]
Marks = Literal["points", "rug", None]

DEFAULT_CRITERION: Criterion = "auto"
Missing = Literal["drop", "model", None]
