"""The smoothed check loss as a likelihood, and the penalties as priors.

One engine finds how smooth each term is. The choice of lambda, the bands and the smoothed estimator
all read its posterior. docs/engine.md derives it, and the equations' numbers here are that page's.
`python -m benchmarks.heuristics` measures what each rule of thumb earns.
"""
