"""From a few quantiles per row to a distribution: between them, beyond them, and jointly.

docs/distributions.md describes the method.
"""
