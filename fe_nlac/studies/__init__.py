"""Jobs that take a series of runs or equilibria: sweeps, limits, free bodies and refinements."""
