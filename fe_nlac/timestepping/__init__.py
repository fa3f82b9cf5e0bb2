"""The linear Crank–Nicolson time stepper."""
