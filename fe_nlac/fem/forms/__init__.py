"""The schemes in UFL, and their binding to a step's coefficients."""
