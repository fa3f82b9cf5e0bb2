"""Run under mpirun by the tests: `mpi_jobs.py JOB FOLDER`."""

import csv
import gc
import io
import itertools
import json
import signal
import sys
import warnings
from contextlib import redirect_stderr, suppress
from pathlib import Path

from mpi4py import MPI

import mixtures
import ufl
from common import (
    BOXES,
    FEATURES,
    QUADRATURES,
    ROOT,
    SPONGE,
    lopsided,
    on_mesh,
    simulate,
)
from dolfinx import mesh
from energies import ENERGIES, on_walls
from lattice_checks import assert_as_assembled, assert_voxels_as_assembled
from rank_cases import (
    BY_FORMS,
    CASES,
    KINDS,
    ON_ARRAYS,
    PHASE_RANK_COUNTS,
    RANK_COUNTS,
    RESUMED,
    RINGS,
    SHARED,
    ring,
    slit_case,
)

import fe_nlac
from fe_nlac.fem.forms import one_field
from fe_nlac.inputs.images.scans import load_scan


def relay(folder, cases=None):
    """Three more steps of each run."""

    def ask_to_stop(simulation):
        seen.append(simulation.time)
        if len(seen) == 4 and MPI.COMM_WORLD.rank == min(1, MPI.COMM_WORLD.size - 1):
            signal.raise_signal(signal.SIGTERM)

    for name, case in (cases or RESUMED | {"slit": slit_case(folder)}).items():
        seen = []
        with suppress(fe_nlac.StoppedError):
            fe_nlac.run(case, folder / name, resume=True, quiet=True, observers=[ask_to_stop])


def phases(folder):
    """Each case whole, and three more steps of a relay of it, beside the folder."""
    for name, case in mixtures.CASES.items():
        if MPI.COMM_WORLD.size in PHASE_RANK_COUNTS[name]:
            fe_nlac.run(case, folder / name, quiet=True)
    fe_nlac.settle(mixtures.PAIR, folder / "settled", quiet=True)
    here = {n: c for n, c in mixtures.CASES.items() if MPI.COMM_WORLD.size in PHASE_RANK_COUNTS[n]}
    relay(folder.with_name("relay"), here)


def on_arrays(folder, names=ON_ARRAYS):
    for name in names:
        if MPI.COMM_WORLD.size in RANK_COUNTS[name]:
            fe_nlac.run(CASES[name], folder / name, quiet=True)


def by_forms(folder):
    on_arrays(folder, BY_FORMS)


def corner_drops(folder):
    for name in RINGS:
        fe_nlac.run(ring(name), folder / name, quiet=True)


def public_rows():
    for home in SHARED / "meshes", SHARED / "public":
        rows = csv.DictReader((home / "INDEX.csv").read_text().splitlines())
        yield from ((home / row["file"], row) for row in rows if row["measure"])


def public_meshes(folder):
    for path, row in public_rows():
        size = float(row["measure"]) ** (1 / int(row["dimension"]))
        changes = {
            "model__gamma1": 0.1 * size**2,
            "initial__expression": f"0.4 + 0.3 * sin(1 + (2 * x + y + z) / {size})",
        }
        if path.suffix != ".stl":  # Those are closed.
            changes["boundary__all__contact_angle"] = 70
        for rule in QUADRATURES:
            case = on_mesh(path, space__quadrature=rule, **changes)
            fe_nlac.run(case, folder / rule / row["file"], quiet=True)


def own_mesh(folder):
    """A mesh with ghost cells, which must not be counted twice."""
    box = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (1.3, 0.9)], (18, 14))
    energies = [
        simulate(lopsided("eq", "lagrange", q, **FEATURES["angles"]), box)[1]["energy"][-1]
        for q in QUADRATURES
    ]
    if MPI.COMM_WORLD.rank == 0:
        print(*energies)


def own_energies(folder):
    """Prints the diagnostics under each energy and solver, and each rank's refusal of a bad one."""
    found = {"refusals": []}
    for (name, energy), kind in itertools.product(ENERGIES.items(), KINDS):
        box = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (1.3, 0.9)], (18, 14))
        history = simulate(lopsided(solver__kind=kind), box, energy=energy)[1]
        found[f"{name}-{kind}"] = {key: column.tolist() for key, column in history.items()}
    line = mesh.create_interval(MPI.COMM_WORLD, 23, (0, 1.3))
    found["line"] = simulate(lopsided(), line, energy=on_walls)[1]["energy"].tolist()
    for case, bad in [
        (lopsided(), lambda phi: phi if MPI.COMM_WORLD.rank else on_walls(phi)),
        (lopsided(), ENERGIES["on_facets"]),
        (lopsided(**BOXES[1]), on_walls),
    ]:
        try:
            fe_nlac.Simulation(case, energy=bad)
        except fe_nlac.InputError as error:
            found["refusals"].append(MPI.COMM_WORLD.gather(str(error)))
    usual = one_field.crank_nicolson
    one_field.crank_nicolson = lambda k, d, v: usual(k, d, v) + d * v * ufl.ds
    try:
        fe_nlac.Simulation(lopsided(**BOXES[1], solver__kind="assembled"))
    except fe_nlac.InputError as error:
        found["refusals"].append(MPI.COMM_WORLD.gather(str(error)))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))


def observer_fails(folder):
    try:
        fe_nlac.run(lopsided(), folder, quiet=True, observers=[fail_on_rank_1])
    except (KeyError, fe_nlac.RunError) as error:
        sys.stdout.write(f"{error!r}\n")


def commands(folder):
    """Prints each rank's exit status and messages, for each command of the table."""
    from fe_nlac.cli.main import main

    outcomes = []
    for words in json.loads((folder / "table.json").read_text()):
        with redirect_stderr(io.StringIO()) as said:
            status = main(words)
        outcomes.append(MPI.COMM_WORLD.gather((status, said.getvalue())))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(outcomes))


def fail_on_rank_1(simulation):
    if MPI.COMM_WORLD.rank == 1 and simulation.diagnostics.step == 3:
        raise KeyError("only here")


def uncaught(folder):
    fe_nlac.run(lopsided(), folder, quiet=True, observers=[fail_on_rank_1])


def before_a_sum(folder):
    def observer(simulation):
        fail_on_rank_1(simulation)
        simulation.phi.function_space.mesh.comm.allreduce(1.0)

    fe_nlac.run(lopsided(), folder, quiet=True, observers=[observer])


def in_a_users_loop(folder):
    simulation = fe_nlac.Simulation(lopsided())
    while not simulation.finished:
        simulation.step()
        fail_on_rank_1(simulation)


def sweep(folder):
    """Prints how many communicators a second round of simulations takes for good."""
    sys.path.append(str(ROOT / "benchmarks"))
    from endurance import sweep

    def free():
        held = []
        with suppress(MPI.Exception):
            while len(held) < 5000:
                held.append(MPI.COMM_WORLD.Dup())
        for comm in held:
            comm.Free()
        return len(held)

    counts = []
    for _ in range(2):
        sweep(10)
        gc.collect()
        with suppress(fe_nlac.InputError):
            fe_nlac.Simulation(lopsided(initial__expression="1 / x"))
        gc.collect()
        fe_nlac.Simulation(lopsided()).close()
        counts.append(free())
    if MPI.COMM_WORLD.rank == 0:
        print(counts[0] - counts[1])


def lattices(_):
    assert_as_assembled("interval", 2, "nodal")
    assert_as_assembled("quadrilateral", 4, "nodal")
    assert_as_assembled("tetrahedron", 1, "nodal")
    assert_as_assembled("tetrahedron", 3, "gauss")
    for refine in 0, 1:
        assert_voxels_as_assembled(load_scan(SPONGE), refine)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    globals()[sys.argv[1]](Path(sys.argv[2]))
