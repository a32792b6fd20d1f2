"""Quantile regression for models that are nonlinear in their parameters, or censored."""
