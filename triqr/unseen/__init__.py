"""What the data cannot see of a term has a mean and a variance.

Beyond a curve's range, in a long gap, and away from a map's points, a term is taken for a Gaussian
process that its partial residuals have shown. docs/away-from-the-data.md describes the method.
"""
