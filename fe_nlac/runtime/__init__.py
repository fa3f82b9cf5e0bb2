"""Ranks, launchers, signals, locks, caches and compiled loops. It knows no physics."""
