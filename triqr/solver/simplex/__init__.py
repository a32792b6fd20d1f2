"""The simplex method, and the quantile process that it traces."""
