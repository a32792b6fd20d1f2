"""``auto(...)`` in a formula: terms, scales and interactions, chosen from the data."""
