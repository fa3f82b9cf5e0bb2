"""The Crank–Nicolson step on arrays: one state, and the parts that compose it."""
