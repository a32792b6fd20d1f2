"""From fits to the panels of their figures."""
