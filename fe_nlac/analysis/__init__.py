"""Numbers from results: drops, norms of differences, and convergence studies."""
