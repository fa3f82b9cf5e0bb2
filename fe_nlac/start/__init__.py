"""φ at time 0, from an expression, drops, a picture or an earlier run."""
