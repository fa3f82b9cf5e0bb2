"""Run under mpirun by test_mpi.py: `mpi_jobs.py JOB FOLDER`."""

import itertools
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

from common import QUADRATURES, SCHEMES, lopsided, simulate
from dolfinx import mesh

import fe_nlac

KINDS = ["iterative", "direct"]
CASES = {
    "-".join([*scheme, quadrature, kind]): lopsided(
        *scheme, quadrature, solver__kind=kind, initial__noise=0.05, initial__seed=7
    )
    for scheme, quadrature, kind in itertools.product(SCHEMES, QUADRATURES, KINDS)
}
CASES["quadrilaterals"] = lopsided("eq", domain__cell="quadrilateral", domain__cells=[60, 50])
CASES["multigrid"] = lopsided("eq", solver__petsc={"pc_type": "gamg"})
for method, quadrature, kind in itertools.product(["eq", "sav"], QUADRATURES, KINDS):
    # With three ranks, two of them own no cell.
    CASES[f"one-cell-{method}-{quadrature}-{kind}"] = lopsided(
        *(method, "lagrange", quadrature),
        solver__kind=kind,
        domain__cells=[1, 1],
        domain__cell="quadrilateral",
    )
CASES["two-cells"] = lopsided("sav", "penalty", domain__cells=[1, 1])


def run_all(folder):
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    for name, case in CASES.items():
        fe_nlac.run(case, folder / name, quiet=True)


def own_mesh(folder):
    """A mesh with ghost cells, which must not be counted twice."""
    box = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (1.3, 0.9)], (18, 14))
    energies = [simulate(lopsided("eq", "lagrange", q), box)[1]["energy"][-1] for q in QUADRATURES]
    if MPI.COMM_WORLD.rank == 0:
        print(*energies)


def observer_fails(folder):
    def observer(simulation):
        if MPI.COMM_WORLD.rank == 1 and simulation.diagnostics.step == 3:
            raise KeyError("only here")

    try:
        fe_nlac.run(lopsided(), folder, quiet=True, observers=[observer])
    except (KeyError, fe_nlac.RunError) as error:
        sys.stdout.write(f"{error!r}\n")


if __name__ == "__main__":
    globals()[sys.argv[1]](Path(sys.argv[2]))
