"""Run under mpirun by test_mpi.py: `mpi_jobs.py JOB FOLDER`."""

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
import numpy as np
import ufl
from common import (
    BOXES,
    DROP_FEATURES,
    EVERYTHING,
    FEATURES,
    PHASE,
    QUADRATURES,
    ROOT,
    SCHEMES,
    SEVERAL,
    SPONGE,
    every_drop_feature,
    in_pairs,
    lopsided,
    on_mesh,
    simulate,
)
from dolfinx import mesh
from energies import ENERGIES, on_walls
from lattice_checks import assert_as_assembled, assert_voxels_as_assembled

import fe_nlac
from fe_nlac.fem.forms import one_field
from fe_nlac.inputs.images.scans import load_scan

KINDS = ["iterative", "direct"]
CASES = {
    "-".join([*scheme, quadrature, kind]): lopsided(
        *scheme, quadrature, solver__kind=kind, initial__noise=0.05, initial__seed=7
    )
    for *scheme, quadrature, kind in in_pairs(
        method__constraint=SCHEMES, quadrature=QUADRATURES, kind=KINDS
    ).args[1]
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
for method, quadrature, kind in itertools.product(["eq", "sav"], QUADRATURES, KINDS):
    CASES[f"everything-{method}-{quadrature}-{kind}"] = lopsided(
        method, "lagrange", quadrature, solver__kind=kind, **EVERYTHING
    )
CASES["one-wet-end"] = lopsided(
    "eq", domain={"size": [1.3], "cells": [30]}, boundary__xmax__contact_angle=50
)
CASES["two-wet-ends"] = lopsided(**BOXES[1], boundary__all__contact_angle=50)
for method, constraint in SCHEMES:
    CASES[f"adaptive-{method}-{constraint}"] = lopsided(
        method, constraint, time={"end": 3, "tolerance": 1e-3}, output__times=[0.2]
    )
CASES["adaptive-everything"] = lopsided(space="gauss", time__tolerance=1e-4, **EVERYTHING)
CASES["chosen-multigrid"] = lopsided(domain__cells=[1500, 3], time__step=0.05)
CASES["throat"] = on_mesh(
    ROOT / "meshes/throat.msh", "eq", boundary__inlet__contact_angle=50, space__degree=2
)
CASES["sphere"] = on_mesh(ROOT / "meshes/sphere.msh", domain__refine=1, initial__noise=0.1)
for method, constraint, quadrature, kind in [
    ("sav", "lagrange", "nodal", "iterative"),
    ("sav", "lagrange", "nodal", "direct"),
    ("eq", "penalty", "gauss", "iterative"),
]:
    CASES[f"drops-{method}-{kind}"] = lopsided(
        method, constraint, quadrature, solver__kind=kind, **PHASE, **every_drop_feature("fem")
    )
CASES["drops-adaptive"] = CASES["drops-sav-iterative"].updated({"time.tolerance": 1e-3})
CASES["drops-multigrid"] = CASES["drops-eq-iterative"].updated({"solver.petsc.pc_type": "gamg"})
CASES["drops-sharp"] = lopsided(
    initial={"expression": "hypot(x - 0.1, y) < 0.3"}, domain__periodic=["x"], model__volume=0.55
).updated({"model.volume_measure": "phase"})
CASES["scan-eq"] = SPONGE.updated({"scheme.method": "eq"})
CASES["scan-direct"] = SPONGE.updated({"solver.kind": "direct", "domain.refine": 1})
CASES["scan-of-one-line"] = SPONGE.updated(
    {"domain.crop": [[0, 11], [0, 1], [0, 1]], "boundary": {}}
)
CASES["each-drop"] = SEVERAL
CASES["each-drop-in-a-scan"] = SEVERAL.updated(
    {
        "domain": {"image": ROOT / "demos/beads.tif", "pores": [0, 2]},
        "domain.crop": [[0, 144], [0, 108], [20, 22]],
        "initial": {"image": ROOT / "demos/beads.tif", "label": 2},
        "boundary.solid.contact_angle": 130,
        "time.step": 0.02,
    }
)
ASSEMBLED = {
    f"assembled-{method}-{constraint}": lopsided(
        method, constraint, **FEATURES["angles"], **DROP_FEATURES["gravity"]
    )
    for method, constraint in SCHEMES
}
ASSEMBLED["assembled-each-drop"] = SEVERAL.updated({"time.step": 0.01})
ASSEMBLED["assembled-one-cell"] = CASES["one-cell-sav-nodal-direct"]
ASSEMBLED["assembled-values"] = CASES["drops-sav-direct"]
CASES |= {name: case.updated({"solver.kind": "assembled"}) for name, case in ASSEMBLED.items()}

SHARED = ROOT.parent / "shared"
RINGS = {
    "interval-4": 1,
    "triangle-1": 2,
    "triangle-3": 2,
    "quadrilateral-4": 2,
    "tetrahedron-1": 3,
    "tetrahedron-3": 3,
    "hexahedron-1": 3,
    "hexahedron-3": 3,
}


def ring(name, corner=True):
    """A drop near the corner of a shifted periodic box, or as near its middle."""
    (cell, degree), axes = name.split("-"), slice(RINGS[name])
    origin, size = np.array([-0.7, 2.1, 0.3])[axes], np.array([1.3, 0.9, 0.8])[axes]
    box = {"origin": origin.tolist(), "size": size.tolist(), "cell": cell}
    box |= {"cells": [8, 6, 4][axes], "periodic": list("xyz"[axes])}
    centre = origin + size * (0.02 if corner else 0.52)
    drops = {"drops": [{"center": centre.tolist(), "radius": 0.3}]}
    return lopsided(space=None, domain=box, initial=drops, space__degree=int(degree))


RESUMED = {
    name: CASES[name]
    for name in [
        "everything-eq-nodal-iterative",
        "everything-eq-gauss-iterative",
        "one-cell-eq-gauss-direct",
        "one-wet-end",
        "adaptive-everything",
        "throat",
        "sphere",
        "drops-eq-iterative",
        "drops-adaptive",
        "scan-eq",
        "each-drop",
        "assembled-sav-lagrange",
    ]
}
RESUMED["multigrid"] = CASES["chosen-multigrid"].updated({"time.end": 0.5})
RESUMED["hexahedra"] = ring("hexahedron-3").updated(
    {"scheme.method": "eq", "domain.periodic": ["x", "z"], "boundary.all.contact_angle": 50}
)


def slit_case(folder):
    """Two squares that touch but share no node, so that φ differs at one position."""
    path = folder / "slit.vtu"
    if MPI.COMM_WORLD.rank == 0 and not path.exists():
        import meshio

        square = np.mgrid[:5, :5, :1].reshape(3, -1).T / 8
        cells = np.arange(25).reshape(5, 5)[:4, :4].reshape(-1, 1) + np.array([0, 5, 6, 1])
        points = np.vstack([square, square + np.array([0.5, 0, 0])])
        meshio.write_points_cells(path, points, [("quad", np.vstack([cells, cells + 25]))])
    MPI.COMM_WORLD.barrier()
    return on_mesh(path, "eq", boundary__all__contact_angle=50)


def relay(folder, cases=None):
    """Three more steps of each run."""

    def ask_to_stop(simulation):
        seen.append(simulation.time)
        if len(seen) == 4 and MPI.COMM_WORLD.rank == 1:
            signal.raise_signal(signal.SIGTERM)

    for name, case in (cases or RESUMED | {"slit": slit_case(folder)}).items():
        seen = []
        with suppress(fe_nlac.StoppedError):
            fe_nlac.run(case, folder / name, resume=True, quiet=True, observers=[ask_to_stop])


def phases(folder):
    """Each case whole, and three more steps of a relay of it, beside the folder."""
    for name, case in mixtures.CASES.items():
        fe_nlac.run(case, folder / name, quiet=True)
    fe_nlac.settle(mixtures.PAIR, folder / "settled", quiet=True)
    relay(folder.with_name("relay"), mixtures.CASES)


def run_all(folder):
    for name, case in CASES.items():
        fe_nlac.run(case, folder / name, quiet=True)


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
