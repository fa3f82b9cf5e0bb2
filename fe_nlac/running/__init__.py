"""The start, the loop with its observers, and a whole run."""
