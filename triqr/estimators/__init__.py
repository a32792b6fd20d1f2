"""The exact estimator and the smoothed one: from a model and a tau to an estimate."""
