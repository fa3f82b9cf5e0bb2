"""The case that most tests share, and ways to run the installed command."""

import io
import itertools
import os
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pytest

import fe_nlac
from fe_nlac.case.files import to_toml
from fe_nlac.cli.main import main
from fe_nlac.geometry.slabs import whole
from fe_nlac.inputs.images import formats
from fe_nlac.inputs.images.phases import phase_of
from fe_nlac.physics.wells import Wells

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = ROOT / "tests/fixtures"
SCHEMES = list(itertools.product(["eq", "sav"], ["none", "penalty", "lagrange"]))
QUADRATURES = ["nodal", "gauss"]
SPACES = [*QUADRATURES, "fd"]
BOXES = {
    1: {"domain__size": [1.3], "domain__cells": [23]},
    2: {"domain__cells": [19, 13]},
    3: {
        "domain__size": [1.3, 0.9, 0.5],
        "domain__cells": [9, 7, 5],
        "model__gamma1": 0.15,
        "definitions__v": "pi * y / 0.9 + 2 * z",
    },
}
FEATURES = {
    "periodic": {"domain__periodic": ["x"]},
    "angles": {"boundary": {"all": {"contact_angle": 115}, "ymin": {"contact_angle": 40}}},
    "graded": {"model__mobility": "0.2 + x * y"},
    "degenerate": {"model__mobility": "(2 + x) * phi * (1 - phi)"},
    "potential": {"model__potential": "1.3 * sin(pi * phi / 2)^2 * (1 - phi)^2 + 0.05 * phi"},
    "source": {"model__source": "0.1 * cos(3 * t + x) * (1 + y)"},
}
EVERYTHING = {key: value for changes in FEATURES.values() for key, value in changes.items()}
PHASE = {"model__volume_measure": "phase"}
# What real drops have. Each works under either measure of the volume.
DROP_FEATURES = {
    "plain": {},
    "filling": {"model__volume": "0.42 * (1 + 0.2 * sin(3 * t))"},
    "gravity": {"model__gravity": [0.0, -0.5], "model__density": 0.4},
    "pressure": {"model__pressure": "0.1 * cos(5 * t + 2 * x) * (1 + y)"},
    "stripes": {"boundary__ymin__contact_angle": "70 + 30 * sin(4 * x + 6 * t)"},
    "wells": {
        "model__wells": [2.0, -1.0],
        "initial__expression": "0.86 - 0.75 * cos(u) - 0.45 * cos(2 * u) * cos(v) + 0.3 * cos(v)",
    },
    "value": {"boundary__ymax__value": "0.4 + 0.3 * cos(u)"},
    "axis": {"domain__axisymmetric": True},
}
ONLY_ON_FEM = "value", "axis"


def every_drop_feature(space):
    names = [name for name in DROP_FEATURES if space != "fd" or name not in ONLY_ON_FEM]
    return {key: value for name in names for key, value in DROP_FEATURES[name].items()}


both_backends = pytest.mark.parametrize("space", ["nodal", "fd"])
both_methods = pytest.mark.parametrize("method", ["eq", "sav"])
every_scheme = pytest.mark.parametrize(("method", "constraint"), SCHEMES)

# No symmetry keeps this start's volume, and no coefficient or length is 1.
LOPSIDED = fe_nlac.Case(
    definitions={"u": "pi * x / 1.3", "v": "pi * y / 0.9"},
    model=fe_nlac.Model(gamma1=0.03, gamma2=2.5, mobility=0.7, eta=20.0),
    domain=fe_nlac.Domain(size=(1.3, 0.9), cells=(18, 14)),
    initial=fe_nlac.Initial(
        expression="0.38 + 0.25 * cos(u) + 0.15 * cos(2 * u) * cos(v) - 0.1 * cos(v)"
    ),
    time=fe_nlac.Time(end=0.2, step=0.02),
)
# Random voxels, of which many touch only at an edge or a corner.
SPONGE = LOPSIDED.updated(
    {
        "domain": {"image": FIXTURES / "images/sponge.npy", "pores": 1, "voxel": 0.05},
        "boundary": {"all": {"contact_angle": 100}, "solid": {"contact_angle": 80}},
        "boundary.xmax.value": 0.2,
        "initial.expression": "0.4 + 0.3 * sin(3 * x + 5 * y + 2 * z)",
    }
)
# Along the axis: a dumbbell that pinches off, two drops that merge, and one that is too small.
SEVERAL = fe_nlac.Case(
    definitions={
        "neck": "min(3.5 - x, 15 - abs(y - 27))",
        "dumbbell": "max(8 - hypot(x, y - 12), 9 - hypot(x, y - 42), neck)",
        "others": "max(7 - hypot(x, y - 72), 6 - hypot(x, y - 88.5), 1.6 - hypot(x, y - 110))",
    },
    model={"tension": 1.0, "width": 1.0, "mobility": 20.0, "constraint": "drops"},
    domain={"size": [16, 120], "cells": [21, 157], "axisymmetric": True},
    initial={"expression": "0.5 + 0.5 * tanh(max(dumbbell, others) / 2)"},
    time={"end": 0.2, "step": 0.0025},
)
# A sharp drop between two walls with angles, under gravity. Its cells have the side 0.05.
SHARP = fe_nlac.Case(
    model={"tension": 0.9, "interface_mobility": 0.7, "gravity": [0, -0.8], "density": 1.5},
    domain={"size": [1.3, 0.9], "spacing": 0.05},
    boundary={"ymin": {"contact_angle": "60 + 20 * x"}, "xmax": {"contact_angle": 110}},
    initial={"expression": "hypot(0.8 * (x - 0.43), y - 0.1) < 0.41"},
    time={"end": 0.2, "step": 0.002},
)
SHARP_SOLID = SHARP.updated(
    {
        "domain": {"size": [0.8, 0.6, 0.5], "spacing": 0.05, "periodic": ["z"]},
        "model.gravity": [0, -0.8, 0],
        "initial.expression": "hypot(0.8 * x, y - 0.1, z - 0.2) < 0.33",
    }
)

# That drop on a tilted plate, beside a disk that meets a side. The box is no whole number of cells.
CUT = SHARP.updated(
    {
        "domain.size": [1.3, 0.87],
        "solids": {
            "plate": {"inside": "y < 0.113 + 0.1 * x"},
            "disk": {"inside": "hypot(x, y) < 0.17", "shift": [0.8, 0.79]},
        },
        "boundary": {"all": {"contact_angle": 105}, "plate": {"contact_angle": "60 + 20 * x"}},
        "initial.expression": "hypot(0.8 * (x - 0.43), y - 0.2) < 0.41",
    }
)
# A drop on a pillar that crosses a periodic seam.
CUT_SOLID = SHARP_SOLID.updated(
    {
        "solids": {"pillar": {"inside": "max(abs(x - 0.2), abs(z - 0.02)) < 0.13 and y < 0.21"}},
        "boundary.pillar.contact_angle": 120,
    }
)
# Its contact lines stick and slip by turns, as it is filled and drained.
STICKY = CUT.updated(
    {
        "boundary.plate": {"advancing": "95 + 10 * x", "receding": 75},
        "model.volume": "0.33 * (1 + 0.3 * sin(30 * t))",
    }
)
SHARP_SPONGE = SHARP.updated(
    {
        "domain": {"image": FIXTURES / "images/sponge.npy", "pores": 1, "voxel": 0.05},
        "model.gravity": [0, -0.8, 0],
        "boundary": {"all": {"contact_angle": 100}, "solid": {"contact_angle": 80}},
        "initial.expression": "x + 0.3 * y < 0.35",
        "time.step": 0.005,
    }
)
# Between two reservoirs, a drop that is cut off holds a bubble of the outer fluid.
TRAPPING = fe_nlac.Case(
    model={"tension": 1.0, "constraint": "trapped", "pressure": 0.05, "interface_mobility": 40},
    domain={"size": [48, 32], "spacing": 1.0},
    boundary={"xmin": {"value": 1}, "xmax": {"value": 0}},
    initial={"expression": "x < 4 or abs(hypot(0.9 * (x - 26), (y - 16) / 0.9) - 8.5) < 3.5"},
    time={"end": 0.2, "step": 0.005},
)


def in_pairs(**axes):
    """Parametrise a test so that each two values meet, in far fewer cases than the product has.

    The axis `method__constraint` has two arguments, and its values are tuples.
    """
    rows = itertools.product(*(enumerate(axis) for axis in axes.values()))
    unmet = [({*itertools.combinations(enumerate(i for i, _ in row), 2)}, row) for row in rows]
    cases = []
    while (best := max(unmet, key=lambda one: len(one[0])))[0]:
        cases.append([])
        for name, (_, value) in zip(axes, best[1], strict=True):
            cases[-1] += value if "__" in name else [value]
        unmet = [(pairs - best[0], row) for pairs, row in unmet]
    return pytest.mark.parametrize("__".join(axes).split("__"), cases)


def lopsided(method="sav", constraint="lagrange", space="nodal", **changes):
    """`space` is one of SPACES. Keyword `time__end` changes the key `time.end`."""
    scheme = {"scheme.method": method, "model.constraint": constraint}
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    scheme["space.backend" if space == "fd" else "space.quadrature"] = space
    return LOPSIDED.updated(scheme | changes)


def on_mesh(path, method="sav", **changes):
    return lopsided(method, space=None, domain__mesh=path, **changes)


def values(phi):
    """Of `Simulation.phi`, on either backend."""
    return phi.ravel(order="F") if isinstance(phi, np.ndarray) else phi.x.array


def phase_in(path, dimension, labels=None):
    """The φ of each of an image's pixels, by x, y and z, and the warning."""
    image = formats.opened(path, dimension, "initial")
    values, warning = phase_of(image, path, labels, Wells())
    return 1.0 * values(whole(image.shape)), warning


def simulate(case, mesh=None, **options):
    """The last φ, and the diagnostics by column."""
    rows = []
    with fe_nlac.Simulation(case, mesh, **options) as run:
        run.attach(lambda s: rows.append(s.diagnostics))
        run.run()
    return run.phi, dict(zip(fe_nlac.Diagnostics._fields, np.array(rows).T, strict=True))


def ends_of_both_solvers(case, end):
    """The field, the multiplier and the energy at that time, by `iterative` and by `direct`."""
    from fe_nlac.running.time_driver import TimeDriver

    ends = []
    for kind in "iterative", "direct":
        changes = {"solver": {"kind": kind, "rtol": 1e-13}, "time.end": end}
        with TimeDriver.start(case.updated(changes)) as loop:
            row = loop.run()
            ends.append([*loop.stepper.indicator(), row.multiplier, row.modified_energy])
    return ends


def identity_defect(history):
    """The worst step's departure from the energy law, relative to the energy before it."""
    energy = history["modified_energy"]
    spent = (
        history["dissipation"] - history.get("source_work", 0.0) - history.get("adjustment", 0.0)
    )
    return np.max(abs(np.diff(energy) + spent[1:]) / abs(energy[:-1]))


def assert_invariants(history, constraint):
    assert identity_defect(history) < 1e-10
    assert np.all(history["dissipation"][1:] > 0)
    drift = abs(history["volume"] / history["volume"][0] - 1).max()
    assert drift < 1e-12 if constraint == "lagrange" else drift > 1e-4


def need(present, what):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def write_case(path, case=LOPSIDED):
    path.write_text(to_toml(case), "utf-8")
    return path


def command(*arguments, ranks=None, program="fe-nlac"):
    folder = Path(sys.executable).parent
    launcher = []
    if ranks:
        mpirun = shutil.which("mpirun", path=f"{folder}{os.pathsep}{os.environ['PATH']}")
        launcher = [mpirun, "-n", ranks]
    return [str(word) for word in (*launcher, folder / program, *arguments)]


def spawn(*arguments, ranks=None, program="fe-nlac", **options):
    """Run a command as a process of its own."""
    words = command(*arguments, ranks=ranks, program=program)
    return subprocess.run(words, capture_output=True, text=True, timeout=300, **options)


def call(*arguments, cwd=".", **options):
    """Run a command. A plain `fe-nlac` on one rank runs in this process, which saves its start."""
    if any(options.values()):
        return spawn(*arguments, cwd=cwd, **options)
    words, out, err = [*map(str, arguments)], io.StringIO(), io.StringIO()
    with chdir(cwd), redirect_stdout(out), redirect_stderr(err):
        try:
            status = main(words)
        except SystemExit as ending:
            status = ending.code
    return subprocess.CompletedProcess(words, status, out.getvalue(), err.getvalue())


def job(name, folder, ranks):
    """Run a function of mpi_jobs.py."""
    done = call(ROOT / "tests/support/mpi_jobs.py", name, folder, ranks=ranks, program="python")
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_copies_refused(folder, environments, phrase):
    """Two unconnected processes, as a launcher may start them: both end, and the first says why."""
    words = command("run", write_case(folder / "a.toml"))
    copies = [
        subprocess.Popen(words, env=os.environ | e, stderr=-1, cwd=folder) for e in environments
    ]
    said = [copy.communicate(timeout=120)[1].decode() for copy in copies]
    assert [copy.returncode for copy in copies] == [2, 2]
    assert phrase in said[0]
    assert not said[1]
    assert not (folder / "runs").exists()


def assert_refused(done, *phrases, status=2):
    """One message, with the phrases in it, and nothing else."""
    assert done.returncode == status, done.stderr
    assert done.stderr.count("error:") == 1, done.stderr
    assert "Traceback" not in done.stderr
    for phrase in phrases:
        assert phrase in done.stderr
