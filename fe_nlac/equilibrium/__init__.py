"""The trust-region minimiser, and the stability test of its result."""
