"""Layouts of the unknowns: one field at every node, or several phases in a narrow band."""
