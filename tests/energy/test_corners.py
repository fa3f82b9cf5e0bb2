"""No phase nucleates in a sharp corner, a filament still spreads, and other walls are as before."""

import shutil

import numpy as np
import pytest
from common import FIXTURES, call, simulate, values, write_case
from meshing import saved

import fe_nlac
from fe_nlac.energy.corner_stability import CornerStability
from fe_nlac.running.backends import discretise

# The corners are 13 widths from the drop, and its tails seed them.
BOX = fe_nlac.Case(
    model={"tension": 1.0, "width": 0.03, "mobility": 5.0},
    domain={"size": [1.0, 1.0], "cells": [40, 40]},
    boundary={"all": {"contact_angle": 25}},
    initial={"drops": [{"center": [0.5, 0.5], "radius": 0.22}]},
    time={"end": 0.05, "tolerance": 1e-2},
)
pytestmark = pytest.mark.filterwarnings("ignore:boundary.* is not resolved")


def flattened(case):
    space = discretise(case)[0]
    cosines = space.angles.cosines(0.0)
    found = CornerStability(space).flattened([cosines, -cosines])
    space.close()
    return np.count_nonzero(found)


def wedge(path, degrees):
    """A right triangle of 24 rows, with that angle at the origin."""
    i, j = np.tril_indices(25)
    number = np.zeros((25, 25), int)
    number[i, j] = np.arange(i.size)
    a, b = np.tril_indices(24)
    lower = np.c_[number[a, b], number[a + 1, b], number[a + 1, b + 1]]
    upper = np.c_[number[a, b], number[a + 1, b + 1], number[a, b + 1]][b < a]
    points = np.c_[i, j * np.tan(np.radians(degrees))] / 24
    return saved(path, points, [("triangle", np.r_[lower, upper])])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"space.backend": "fd", "scheme.method": "eq", "domain.cells": [80, 80]},
        {"space.degree": 3, "domain.cells": [12, 12], "domain.cell": "quadrilateral"},
        {"boundary.all.contact_angle": "60 - 3000 * min(t, 0.012)"},
        {"domain": {"image": "open.npy", "pores": 1, "voxel": 0.025}},
    ],
    ids=["fem", "fd", "cubic", "in time", "image"],
)
def test_nothing_grows_in_the_corners_of_a_box(tmp_path, monkeypatch, changes):
    monkeypatch.chdir(tmp_path)
    np.save("open.npy", np.ones((40, 40), np.uint8))
    result = fe_nlac.run(BOX.updated(changes), "out", quiet=True)
    assert fe_nlac.shape(result)["drops"].tolist() == [1, 1]


def test_nor_in_those_around_a_bubble(tmp_path):
    start = "0.5 + 0.5 * tanh((hypot(x - 0.5, y - 0.5) - 0.22) / (2 * width))"
    case = BOX.updated({"boundary.all.contact_angle": 155, "initial.expression": start})
    last = fe_nlac.run(case, tmp_path, quiet=True).snapshot("last")
    assert last["phi"][abs(last.points[:, :2] - 0.5).min(axis=1) > 0.4].min() > 0.99


def test_nor_with_several_phases(tmp_path):
    phases = {"oil": {"drops": [{"center": [0.27, 0.27], "radius": 0.11}]}, "air": {}}
    case = BOX.updated({"phases": phases, "initial": {}, "time.end": 0.02})
    case = case.updated({"boundary.all.contact_angle": 10})
    assert fe_nlac.drops(fe_nlac.run(case, tmp_path, quiet=True), times=["last"])["drop"].size == 2


@pytest.mark.parametrize(("angle", "is_sharp"), [(5, 1), (44, 1), (52, 0), (128, 0), (136, 1)])
def test_a_right_angle_is_sharp_by_concus_and_finn(angle, is_sharp):
    fine = {"boundary.all.contact_angle": angle, "domain.cells": [80, 80]}
    assert bool(flattened(BOX.updated(fine))) == is_sharp


@pytest.mark.parametrize(("angle", "is_sharp"), [(53, 1), (61, 0)])
def test_so_is_the_corner_of_a_cube(angle, is_sharp):
    domain = {"size": [0.3] * 3, "cells": [24] * 3, "cell": "hexahedron"}
    changes = {"boundary.all.contact_angle": angle, "initial": {"expression": 0}}
    assert bool(flattened(BOX.updated(changes | {"domain": domain}))) == is_sharp


@pytest.mark.parametrize(("angle", "is_sharp"), [(68, 1), (80, 0)])
def test_and_a_wedge_of_30_degrees(tmp_path, angle, is_sharp):
    domain = {"mesh": wedge(tmp_path / "wedge.vtu", 30), "refine": 1}
    changes = {"domain": domain, "boundary.all.contact_angle": angle}
    assert bool(flattened(BOX.updated(changes))) == is_sharp


@pytest.mark.parametrize("angle", [0, 15, 180])
@pytest.mark.parametrize("backend", ["fem", "fd"])
def test_a_floor_between_mirror_planes_has_none(angle, backend):
    changes = {"boundary": {"ymin": {"contact_angle": angle}}, "space.backend": backend}
    assert not flattened(BOX.updated(changes))


@pytest.mark.parametrize(("angle", "spreads"), [(25, True), (65, False)])
def test_a_filament_spreads_along_a_sharp_wedge(angle, spreads):
    wall = {"contact_angle": angle}
    case = BOX.updated(
        {
            "domain": {"size": [0.45, 0.45, 1.2], "cells": [15, 15, 40], "cell": "hexahedron"},
            "boundary": {"xmin": wall, "ymin": wall, "all": {}},
            "initial.drops": [{"center": [0, 0, 0], "radius": 0.35}],
            "time.end": 0.25,
        }
    )
    phi = simulate(case)[0]
    heights = phi.function_space.tabulate_dof_coordinates()[values(phi) > 0.5, 2]
    assert (heights.max() > 1.1) == spreads


def test_ranks_find_the_same_corners(tmp_path):
    case = BOX.updated({"initial.drops": [{"center": [0.3, 0.1], "radius": 0.3}]})
    case = case.updated({"time": {"end": 0.005, "step": 1e-3}})
    done = call("run", write_case(tmp_path / "a.toml", case), "--out", tmp_path / "3", ranks=3)
    assert done.returncode == 0, done.stderr
    alone = fe_nlac.run(case, tmp_path / "1", quiet=True)
    assert fe_nlac.compare(alone, tmp_path / "3")["max"].max() < 1e-7


@pytest.mark.parametrize(
    ("name", "energy"), [("corner", -0.06440293423615628), ("phases", -0.06296211419642361)]
)
def test_a_checkpoint_keeps_the_energy_of_its_walls(tmp_path, name, energy):
    """Both were written, and run on to that energy, by commit 87a9880. Never write them again."""
    old = fe_nlac.load(shutil.copytree(FIXTURES / "walls1" / name, tmp_path / "old"))
    for end in 0.03, 0.04:
        with pytest.warns(fe_nlac.CaseWarning, match="begun by a version whose walls"):
            later = fe_nlac.run(old.case.updated({"time.end": end}), old.folder, resume=True)
    assert later.diagnostics["energy"][-1] == pytest.approx(energy, rel=1e-7)
