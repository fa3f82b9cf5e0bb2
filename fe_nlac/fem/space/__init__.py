"""The Lagrange space, its quadrature and its boundaries."""
