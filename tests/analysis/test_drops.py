"""The drops of a result, against those that its start was given."""

import itertools
import subprocess

import numpy as np
import pytest
from common import ROOT, assert_refused, call, command, write_case

import fe_nlac

pytestmark = pytest.mark.filterwarnings("ignore::fe_nlac.errors.CaseWarning")

ORIGIN, SIZE, SIDE = np.array([-0.7, 2.1, 0.3]), np.array([1.5, 1.0, 1.0]), 1 / 16
# The first lies across the corner of a periodic box.
CENTRES, RADII = ORIGIN + np.array([[1.47, 0.06, 0.95], [0.71, 0.52, 0.43]]), [0.3, 0.21]
CELLS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
KINDS = [*itertools.product(CELLS, ["fem", "cubic"]), *((c, "fd") for c in [*CELLS][::2])]


def case(cell="triangle", kind="fem", **changes):
    axes, degree = slice(CELLS[cell]), 3 if kind == "cubic" else 1
    box = {"origin": [*ORIGIN[axes]], "size": [*SIZE[axes]], "cell": cell}
    box |= {"cells": [*SIZE[axes] / SIDE / (2 if degree > 1 else 1)], "periodic": [*"xyz"[axes]]}
    return fe_nlac.Case(
        model={"gamma1": 2 * 0.04**2, "gamma2": 1},
        domain=box,
        initial={
            "drops": [
                {"center": [*c[axes]], "radius": r} for c, r in zip(CENTRES, RADII, strict=True)
            ]
        },
        space={"backend": "fd" if kind == "fd" else "fem", "degree": degree},
        time={"end": 1e-3, "step": 1e-3},
    ).updated({key.replace("__", "."): value for key, value in changes.items()})


def at_the_start(case, folder):
    table = fe_nlac.drops(fe_nlac.run(case, folder, quiet=True), times=[0])
    return table, np.column_stack([table[axis] for axis in "xyz"])


@pytest.mark.parametrize(("cell", "kind"), KINDS)
def test_radii_and_centres_across_seams(tmp_path, cell, kind):
    table, centres = at_the_start(case(cell, kind), tmp_path)
    assert table["drop"].tolist() == [1, 2]
    assert table["radius"] == pytest.approx(RADII, abs=SIDE / 10)
    assert centres == pytest.approx(CENTRES * (np.arange(3) < CELLS[cell]), abs=SIDE / 10)


@pytest.mark.parametrize(("cell", "kind"), KINDS)
def test_a_flat_interface_is_cut_exactly(tmp_path, cell, kind):
    """Its region is endless along the periodic axes, and has the box's middle there."""
    dimension = CELLS[cell]
    slab = {"initial__expression": "0.3 - x / 2", "domain__periodic": [*"yz"[: dimension - 1]]}
    table, centres = at_the_start(case(cell, kind, **slab), tmp_path)
    assert table["volume"] == pytest.approx([0.3], rel=1e-12)
    assert centres[0, :dimension] == pytest.approx([-0.55, 2.6, 0.8][:dimension], rel=1e-12)


@pytest.mark.parametrize("kind", ["fem", "fd"])
def test_walls_part_what_a_seam_would_join(tmp_path, kind):
    halves = [{"center": [x, 2.6], "radius": 0.3} for x in (0.8, -0.7)]
    table, centres = at_the_start(
        case(kind=kind, domain__periodic=[], initial__drops=halves), tmp_path
    )
    assert table["radius"] == pytest.approx([0.3 / np.sqrt(2)] * 2, abs=SIDE / 10)
    inward = 4 * 0.3 / (3 * np.pi)
    assert sorted(centres[:, 0]) == pytest.approx([-0.7 + inward, 0.8 - inward], abs=SIDE / 10)


def test_a_cap_on_a_curved_surface(tmp_path):
    sphere = {"domain": {"mesh": ROOT / "meshes/sphere.msh"}, "initial__expression": "0.3 + z"}
    result = fe_nlac.run(case(**sphere), tmp_path, quiet=True)
    radius, table = result.snapshot(0).bounds[5], fe_nlac.drops(tmp_path)
    # Archimedes: a zone's area goes as its height.
    assert table["volume"][0] == pytest.approx(2 * np.pi * radius * (radius - 0.2), rel=5e-3)
    assert table["z"][0] == pytest.approx((radius + 0.2) / 2, rel=5e-3)


def test_equal_drops_keep_their_order_on_any_rank_count(tmp_path):
    changes = {"domain.cells": [40, 40], "model.gamma1": 0.2, "time.end": 2e-4, "output": {}}
    changes["definitions.r"] = "hypot(abs(x - 0.5) - 0.25, abs(y - 0.5) - 0.25)"
    path = write_case(
        tmp_path / "a.toml", fe_nlac.read_case(ROOT / "demos/four_drops.toml", changes)
    )
    tables = []
    for ranks in 1, 3:
        assert call("run", path, "--out", tmp_path / str(ranks), ranks=ranks).returncode == 0
        header, *rows = call("drops", tmp_path / str(ranks)).stdout.splitlines()
        assert header == "time,drop,volume,radius,x,y,z,area,pressure"
        tables.append(np.loadtxt(rows, delimiter=","))
    assert tables[0][:, 1].tolist() == [1, 2, 3, 4] * 2
    assert tables[1] == pytest.approx(tables[0], abs=1e-7)


def test_no_drop_gives_no_row_and_a_plot(tmp_path):
    result = fe_nlac.run(case(kind="fd", initial__expression=0.1), tmp_path, quiet=True)
    assert fe_nlac.drops(result)["radius"].size == 0
    assert fe_nlac.plot_curves(result).axes[3].lines[0].get_ydata().tolist() == [0, 0]
    assert_refused(call("drops", tmp_path, "--times", "7"), "no snapshot at t = 7")
    with subprocess.Popen(command("drops", tmp_path), stdout=-1, stderr=-1) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_the_curves_show_the_count_and_the_mean_radius(tmp_path):
    *_, count, radius = fe_nlac.plot_curves(fe_nlac.run(case(), tmp_path, quiet=True)).axes
    assert count.lines[0].get_xydata().tolist() == [[0, 2], [1e-3, 2]]
    assert radius.lines[0].get_ydata() == pytest.approx([np.mean(RADII)] * 2, abs=SIDE / 10)
