"""Initial conditions."""
