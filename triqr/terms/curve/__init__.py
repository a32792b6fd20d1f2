"""Piecewise linear and piecewise constant functions of one variable."""
