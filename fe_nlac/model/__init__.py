"""The physics, free of any mesh or time step."""
