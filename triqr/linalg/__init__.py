"""Designs, their normal equations and their rank."""
