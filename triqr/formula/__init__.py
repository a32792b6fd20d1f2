"""From a formula and a table to the values of each term."""
