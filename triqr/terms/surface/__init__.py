"""Triograms: continuous functions that are linear on each triangle of a mesh."""
