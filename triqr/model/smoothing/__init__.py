"""The smoothed check loss as a likelihood, and the penalties as priors.

One engine finds how smooth each term is. The choice of lambda, the bands and the smoothed estimator
all read its posterior.
"""
