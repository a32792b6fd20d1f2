"""Weighted quantile regression under inequalities. It knows nothing of meshes or formulas."""
