"""The mean and the variance of a term at places where it has no data.

Beyond a curve's range, in a long gap, and away from a map's points, a term is modelled as a
Gaussian process that is fitted to its partial residuals. docs/away-from-the-data.md describes the
method.
"""
