"""Censored responses. Each is given a value within its range, and the rest is an ordinary fit.

docs/censoring.md describes the method.
"""
