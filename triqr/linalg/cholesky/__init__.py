"""CHOLMOD behind one interface, with its own arithmetic or our threaded kernels."""
