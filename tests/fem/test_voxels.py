"""The open voxels of an image as a domain: their numbering, their walls, and what is measured."""

import math

import numpy as np
import pores
import pytest
from common import BOXES, QUADRATURES, SPONGE, both_methods, identity_defect, lopsided, simulate
from lattice_checks import assert_voxels_as_assembled
from scipy import ndimage

import fe_nlac
from fe_nlac.geometry.scans import Scan
from fe_nlac.runtime.parallel import Ranks

pytestmark = pytest.mark.filterwarnings("ignore:.* of the pore space is narrower")


def scan_of(is_open):
    return Scan(
        lambda planes: np.where(is_open[planes], -1, 0),
        np.array(is_open.shape[::-1]),
        np.ones(is_open.ndim),
        np.zeros(is_open.ndim),
        ["solid"],
    )


@pytest.mark.parametrize("refine", [0, 1])
@pytest.mark.parametrize("shape", [(9, 13), (1, 4), (5, 6, 7)])
def test_the_matrix_is_that_of_the_form_and_joins_only_faces(shape, refine):
    for share in 0.35, 0.65, 1.0:
        is_open = np.random.default_rng(1).random(shape) < share
        assert assert_voxels_as_assembled(scan_of(is_open), refine) == ndimage.label(is_open)[1]


@pytest.mark.parametrize("axes", [2, 3])
def test_an_open_image_is_a_box(tmp_path, axes):
    counts, cell = [13, 9, 5][:axes], ["quadrilateral", "hexahedron"][axes - 2]
    walls = {"all": {"contact_angle": "60 + 10 * x"}, "ymax": {"value": "0.3 * x"}}
    case = lopsided(**BOXES[axes], boundary=walls)
    box = {"size": [n / 10 for n in counts], "cells": [2 * n for n in counts], "cell": cell}
    path = pores.saved(np.ones(counts), tmp_path / "open.npy")
    image = {"image": path, "pores": 1, "voxel": 0.1, "refine": 1}
    one, other = (simulate(case.updated({"domain": domain}))[1] for domain in (box, image))
    for column in "energy", "volume", "multiplier":
        assert one[column] == pytest.approx(other[column], rel=1e-7)


@both_methods
@pytest.mark.parametrize("quadrature", QUADRATURES)
@pytest.mark.sampled(2)
def test_the_voxel_boundary_equals_its_form(method, quadrature):
    case = SPONGE.updated({"scheme.method": method, "space.quadrature": quadrature})
    (one, rows), (other, _) = (
        simulate(case.updated({"solver.kind": kind})) for kind in ("iterative", "direct")
    )
    assert abs(one.x.array - other.x.array).max() < 1e-7
    assert identity_defect(rows) < 1e-10


@pytest.mark.parametrize("angle", pores.ANGLES)
@pytest.mark.parametrize("tilt", pores.TILTS)
def test_a_tilted_wall_has_its_angle(tmp_path, tilt, angle):
    found = pores.on_a_wall(tmp_path, 2, tilt, angle, 30)
    assert [found["fitted"], found["reported"]] == pytest.approx([angle] * 2, abs=3.5)


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("tilt", [10, 27, 40])
def test_the_wetted_area_is_that_of_the_smooth_wall(tmp_path, tilt, axes):
    normal = pores.tilted(tilt, axes)
    heights = (
        np.tensordot(normal, pores.centres(*[40] * (axes - 1), 60) - 20.0, 1) - 10 * normal[-1]
    )
    case = pores.case_in(heights > 0, tmp_path, 60, "99").updated({"model.constraint": "none"})
    result = fe_nlac.run(
        case.updated({"time": {"end": 1, "step": 1}}), tmp_path / "run", quiet=True
    )
    area = 40 ** (axes - 1) / normal[-1]
    assert fe_nlac.shape(result)["solid.wetted"] == pytest.approx(area, rel=0.015)
    assert result.diagnostics["energy"] == pytest.approx(-area / 2, rel=0.015)


def test_a_tilted_wall_has_its_angle_in_3d(tmp_path):
    found = pores.on_a_wall(tmp_path, 3, 30, 60, 14)
    assert [found["fitted"], found["reported"]] == pytest.approx([60] * 2, abs=3.5)
    assert abs(found["wetted"]) < 0.03


def test_a_slug_has_laplaces_pressure_and_wets_the_smooth_tube(tmp_path):
    assert abs(pores.slug(tmp_path, 30, 135, 9)) < 0.02
    row = fe_nlac.shape(tmp_path / "run")
    volume, turn = row["volume"][-1], math.radians(45)
    cap = math.pi * (9 / math.cos(turn)) ** 3 * (1 - math.sin(turn)) ** 2 * (2 + math.sin(turn)) / 3
    assert row["solid.wetted"][-1] == pytest.approx(2 * (volume - 2 * cap) / 9, rel=0.05)
    assert row["saturation"][-1] == volume / fe_nlac.load(tmp_path / "run").info["measure"]


def test_a_throat_holds_until_its_entry_pressure(tmp_path):
    assert abs(pores.entry(tmp_path, 20, 135, 8, np.array([0.9, 0.96, 1.04]))) < 0.01


@pytest.mark.parametrize("constraint", ["lagrange", "drops"])
@pytest.mark.parametrize("time", [None, {"end": 300, "tolerance": 1e-3}], ids=["settle", "run"])
def test_closed_pores_do_no_harm(tmp_path, constraint, time):
    """Their walls are wet by the drop's phase, which could fill them at a distance."""
    plain = np.zeros((90, 44), bool)
    plain[:, 20:] = True
    holed = plain.copy()
    holed[5, 5] = holed[6, 6] = holed[12:18, 3:9] = holed[50:80, 4] = True
    ends = []
    for is_open in plain, holed:
        case = pores.case_in(is_open, tmp_path, 40, "14 - hypot(x - 45, y - 20)")
        case = case.updated({"model.constraint": constraint, "time": time})
        job = fe_nlac.run if time else fe_nlac.settle
        ends.append(job(case, tmp_path / "run", quiet=True, overwrite=True).diagnostics)
    snapshot = fe_nlac.load(tmp_path / "run").snapshot("last")
    assert abs(snapshot["phi"][snapshot.points[:, 1] < 15]).max() < 1e-4
    assert ends[0]["multiplier"][-1] == pytest.approx(ends[1]["multiplier"][-1], rel=1e-3)


def test_pores_that_touch_at_a_corner_share_nothing(tmp_path):
    labels = np.zeros((40, 40))
    labels[:20, :20], labels[20:, 20:], labels[8:20, 8:20] = 1, 1, 2
    path = pores.saved(labels, tmp_path / "scan.npy")
    case = pores.case_in(labels > 0, tmp_path / "unused", 90, "0").updated(
        {"domain.image": path, "domain.pores": [1, 2], "initial": {"image": path, "label": 2}}
    )
    snapshot = fe_nlac.settle(case, tmp_path / "run", quiet=True).snapshot("last")
    at_the_corner = snapshot["phi"][(snapshot.points[:, :2] == 20).all(axis=1)]
    assert sorted(at_the_corner) == pytest.approx([0, 1], abs=0.01)


def test_the_units_do_not_matter():
    scale, model = 1e-6, SPONGE.model
    changes = {
        "domain.voxel": scale * SPONGE.domain.voxel,
        "model.gamma1": model.gamma1 * scale**2,
        "model.eta": None,
        "initial.expression": f"0.4 + 0.3 * sin((3 * x + 5 * y + 2 * z) / {scale})",
    }
    one, other = (simulate(case)[0].x.array for case in (SPONGE, SPONGE.updated(changes)))
    assert one == pytest.approx(other, abs=1e-7)


def test_what_is_narrower_than_the_interface():
    is_open = np.zeros((150, 9, 7), bool)
    is_open[2:6] = is_open[20:27] = is_open[62:67] = is_open[100:140] = True
    slits = scan_of(is_open)
    assert [slits.narrow_share(4 * w, Ranks()) * 56 for w in (1, 1.5, 1.7, 3, 20)] == pytest.approx(
        [0, 4, 9, 16, 56]
    )
    is_open[10, 4, 3] = True
    assert slits.pieces() == (5, 1)
