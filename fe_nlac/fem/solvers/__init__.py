"""Linear solvers, preconditioners and the eigensolver, on PETSc and SLEPc."""
