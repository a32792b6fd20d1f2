"""From terms and data to coefficients at given lambdas."""
