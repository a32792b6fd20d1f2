"""The smoothed check loss as a likelihood, and the penalties as priors.

One engine finds how smooth each term is. The choice of lambda, the bands and the smoothed estimator
all read its posterior. docs/engine.md derives it, and equation numbers here refer to that page.
`python -m benchmarks.heuristics` measures what each rule of thumb earns.

Some words recur. A *bend* is the value of one row of a penalty, such as a change of slope at a
knot. A *block* is one term on its rows, and a *group* is the blocks that come from one term of the
formula. The *edf* is the effective degrees of freedom. The *spread* of a model is the typical
distance of a response from the median response, and the engine works in that unit. The *scale* is
the size of the noise at a row.
"""
