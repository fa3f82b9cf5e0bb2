"""The cases of one field that are run on several rank counts."""

import itertools

from mpi4py import MPI

import mixtures
import numpy as np
import pytest
from common import (
    BOXES,
    CUT,
    CUT_SOLID,
    DROP_FEATURES,
    EVERYTHING,
    FEATURES,
    PHASE,
    QUADRATURES,
    ROOT,
    SCHEMES,
    SEVERAL,
    SHARP,
    SHARP_SOLID,
    SHARP_SPONGE,
    SPONGE,
    STICKY,
    TRAPPING,
    every_drop_feature,
    identity_defect,
    in_pairs,
    job,
    lopsided,
    on_mesh,
)

import fe_nlac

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
CASES["sharp-solid"] = SHARP_SOLID.updated({"time.tolerance": 1e-2})
CASES["sharp-axis"] = SHARP.updated(
    {"domain.axisymmetric": True, "initial.expression": "hypot(x, y) < 0.5", "time.step": 0.004}
)
CASES["cut-solid"] = CUT_SOLID.updated({"time.tolerance": 1e-2})
CASES["cut-axis"] = CUT.updated({"domain.axisymmetric": True, "time.step": 0.005})
CASES["cut-sticky"] = STICKY.updated({"scheme.method": "eq", "time.step": 0.005})
CASES["cut-direct"] = STICKY.updated({"solver.kind": "direct", "time.step": 0.01})
CASES["cut-periodic"] = lopsided(
    domain__periodic=["x", "y"],
    solids={"disk": {"inside": "hypot(x - 0.1, y - 0.05) < 0.3"}},
    boundary__disk__contact_angle=50,
    solver__petsc={"pc_type": "gamg"},
)
CASES["cut-line"] = lopsided(
    domain={"size": [1.3], "cells": [4]}, solids={"end": {"inside": "x > 0.2"}}
)
CASES["cut-scan"] = SHARP_SPONGE
CASES["cut-scan-refined"] = SHARP_SPONGE.updated(
    {"domain.voxel": [0.05, 0.06, 0.08], "domain.refine": 1, "time.step": 0.02}
)
CASES["trapped"] = TRAPPING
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


def rank_counts(cases, on_both):
    """The rank counts of each case. They take two or three by turns, unless both matter."""
    return {
        name: (1, 2, 3) if name.startswith(on_both) else (1, 2 + k % 2)
        for k, name in enumerate(cases)
    }


# Three ranks leave some empty on the smallest meshes, and cut through drops in another way.
RANK_COUNTS = rank_counts(CASES, ("one-", "two-", "multigrid", "each-drop", "cut-line", "trapped"))
PHASE_RANK_COUNTS = rank_counts(mixtures.CASES, ("pair", "foam"))
BY_FORMS = [name for name, case in CASES.items() if case.solver.kind != "iterative"]
ON_ARRAYS = [name for name in CASES if name not in BY_FORMS]


def run_on_all_counts(name, tmp_path_factory):
    """Run a job on one, two and three ranks, and return their folders."""
    made = {ranks: tmp_path_factory.mktemp(f"ranks{ranks}") for ranks in (1, 2, 3)}
    for ranks, folder in made.items():
        job(name, folder, ranks)
    return made


def assert_as_on_one_rank(folders, name):
    alone = fe_nlac.load(folders[1] / name)
    for ranks in RANK_COUNTS[name][1:]:
        shared = fe_nlac.load(folders[ranks] / name)
        assert shared.info["ranks"] == ranks
        one, many = alone.snapshot(0.2), shared.snapshot(0.2)
        # A node between corners is placed by any of its cells, and they differ by round-off.
        # A start that is brought to a volume also has the round-off of sums over the ranks.
        is_fitted = alone.case.model.volume or alone.case.space.interface == "sharp"
        slack = 0 if one.GetCell(0).IsLinear() and not is_fitted else 1e-14
        assert abs(shared.snapshot(0)["phi"] - alone.snapshot(0)["phi"]).max() <= slack
        assert abs(one.points - many.points).max() <= slack
        assert abs(one.cell_centers().points - many.cell_centers().points).max() <= slack
        assert abs(one["phi"] - many["phi"]).max() < 1e-7
        assert shared.diagnostics["dt"] == pytest.approx(alone.diagnostics["dt"], rel=1e-12)
        for column in "volume", "energy", "multiplier", "phi_min", "phi_max":
            assert shared.diagnostics[column] == pytest.approx(alone.diagnostics[column], abs=1e-7)
        assert identity_defect(shared.diagnostics) < 1e-10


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
        "cut-solid",
        "cut-sticky",
        "cut-scan",
        "trapped",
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
