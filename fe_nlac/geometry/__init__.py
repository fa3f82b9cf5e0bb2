"""Cells and their polynomials, on plain arrays."""
