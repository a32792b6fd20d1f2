"""Portnoy-Koenker preprocessing for long problems."""
