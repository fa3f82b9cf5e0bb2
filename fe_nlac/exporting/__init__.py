"""Surfaces, curves and label maps for other programs. They need no DOLFINx."""
