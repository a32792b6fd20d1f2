"""From terms and data to coefficients: the pseudo-design, knots, lambdas and several taus."""
