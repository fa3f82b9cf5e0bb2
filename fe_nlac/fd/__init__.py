"""The finite-difference backend: the paper's grid scheme, in one process and without DOLFINx."""
