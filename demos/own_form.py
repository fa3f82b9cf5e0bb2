"""A form with one line changed, solved by PETSc: `mpirun -n 2 python demos/own_form.py`.

The change adds advection by a given velocity, φₜ + u·∇φ = −Mμ. Here u is a rigid rotation, which
carries two drops a quarter of the way round. `solver.kind = "assembled"` runs the form as it is
stated. The default solver would not see the change, since it never assembles the form.
"""

import math

from mpi4py import MPI

import ufl
from ufl.core.expr import Expr

import fe_nlac
from fe_nlac.fem.forms import one_field

CASE = fe_nlac.Case(
    model={"tension": 1.0, "width": 0.025, "mobility": 0.5, "constraint": "drops"},
    domain={"origin": [-1.0, -1.0], "size": [2.0, 2.0], "cells": [120, 120]},
    initial={
        "drops": [{"center": [0.5, 0.0], "radius": 0.25}, {"center": [-0.4, 0.0], "radius": 0.2}]
    },
    solver={"kind": "assembled"},
    time={"end": math.pi / 2, "step": math.pi / 400},
    output={"times": [math.pi / 4]},
)
without_advection = one_field.crank_nicolson


def crank_nicolson(k: one_field.StepCoefficients, d: Expr, v: Expr) -> ufl.Form:
    half, u = k.levels[0].phi + d / 2, ufl.perp(ufl.SpatialCoordinate(k.dx.ufl_domain()))
    return without_advection(k, d, v) + ufl.dot(u, ufl.grad(half)) / k.mobility * v * k.dx


if __name__ == "__main__":
    one_field.crank_nicolson = crank_nicolson  # The same as editing fe_nlac/fem/forms/one_field.py.
    result = fe_nlac.run(CASE, "runs/own_form", overwrite=True)
    if MPI.COMM_WORLD.rank == 0:
        print(fe_nlac.drops(result))
        fe_nlac.plot_snapshots(result).savefig(result.folder / "snapshots.png")
