"""Finite-element data as snapshots and checkpoints store them."""
