"""Step-size control, and the detection of steady states."""
