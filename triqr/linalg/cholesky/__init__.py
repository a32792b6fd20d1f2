"""CHOLMOD behind one interface, through cvxopt's wheel or scikit-sparse."""
