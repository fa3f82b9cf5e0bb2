"""A layout, a free energy, a constraint and a linear solver, composed into one problem."""
