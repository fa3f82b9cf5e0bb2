"""Mesh files as people have them, brought to one clean form without DOLFINx."""
