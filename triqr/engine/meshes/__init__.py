"""The rules for surfaces on refined meshes, whose data are so precise that they may interpolate.

They reach a term only through `Term.adaptive_mesh`. docs/surfaces.md gives their reasons.
"""
