"""Checks that a state lies within the range in which the model and the mesh are accurate."""
