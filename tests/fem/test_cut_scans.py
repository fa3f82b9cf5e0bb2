"""A scan under the sharp interface: its smooth walls, its connections, and its minerals."""

import numpy as np
import pores
import pytest
import rocks
from common import SHARP_SPONGE, both_methods, ends_of_both_solvers, identity_defect, simulate
from scipy import ndimage

import fe_nlac
from fe_nlac.dofs.connected_components import ComponentLabeller
from fe_nlac.running.time_driver import TimeDriver

pytestmark = pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")


@pytest.mark.parametrize(("radius", "tilt", "angle"), [(3, 25, 150), (4, 40, 30), (6, 10, 125)])
def test_a_slug_has_its_pressure_and_its_angle(tmp_path, radius, tilt, angle):
    assert abs(rocks.slug(tmp_path, tilt, angle, radius)) < 0.05
    assert fe_nlac.shape(tmp_path / "run")["solid.angle"][-1] == pytest.approx(angle, abs=4)


def test_voxels_need_not_be_cubes(tmp_path):
    assert abs(rocks.slug(tmp_path, 25, 150, 4, depth=1.6)) < 0.05


def test_a_square_tube_has_its_entry_pressure_and_keeps_water_in_its_corners(tmp_path):
    entry, depth = rocks.square_tube(tmp_path, 14, 170, [0.94, 0.97, 1.03])
    assert entry == pytest.approx(1.0)  # It lies between the last two.
    assert 0.7 < depth < 1.3


@pytest.mark.parametrize(
    ("shape", "changes"),
    [
        ((31, 37), {}),
        ((31, 37), {"domain.refine": 1}),
        ((9, 11, 13), {}),
        ((9, 11, 13), {"domain.refine": 1}),
        ((9, 11, 13), {"domain.voxel": [1, 1.3, 2]}),
        ((9, 11, 13), {"domain.voxel": [2.7, 1, 1.1]}),
        ((31, 37), {"domain.voxel": [1.6, 1], "domain.refine": 1}),
    ],
    ids=str,
)
def test_pores_are_joined_just_as_the_voxels_are(tmp_path, shape, changes):
    """Random voxels have many walls and throats of one voxel, and pores that touch at an edge."""
    is_open = np.random.default_rng(5).random(shape) < (0.5 if len(shape) == 2 else 0.28)
    case = rocks.case_in(is_open, tmp_path, 90, "x < 5").updated({"time": {"end": 1, "step": 1}})
    with TimeDriver.start(case.updated(changes)) as loop:
        ones = np.ones_like(loop.stepper.values())
        found = ComponentLabeller(loop.stepper.space).components(ones, ones.astype(np.int32))
    assert found.peaks.size == ndimage.label(is_open)[1]


def test_each_mineral_has_its_own_angle(tmp_path):
    """A slug between a floor and a ceiling has the pressure −σ (cos θ₁ + cos θ₂) / gap."""
    labels = np.ones((60, 18))
    labels[:, :3], labels[:, 15:] = 0, 7
    changes = {"solids.clay.label": 7, "boundary.clay.contact_angle": 60}
    case = rocks.case_in(labels, tmp_path, 150, "abs(x - 30) < 12").updated(changes)
    result = fe_nlac.settle(case, tmp_path / "run", quiet=True)
    row = fe_nlac.shape(result, times=result.times[-1:])
    assert row["pressure"][0] == pytest.approx((0.75**0.5 - 0.5) / 12, rel=0.03)
    assert [row["solid.angle"][0], row["clay.angle"][0]] == pytest.approx([150, 60], abs=3)


@both_methods
def test_the_energy_law_holds_and_both_solvers_agree(method):
    case = SHARP_SPONGE.updated({"scheme.method": method})
    assert identity_defect(simulate(case)[1]) < 1e-10
    iterative, direct = ends_of_both_solvers(case, 0.01)
    assert iterative == pytest.approx(direct, abs=1e-7)


def test_several_phases_share_a_tube(tmp_path):
    is_open = np.hypot(*(pores.centres(36, 12, 12)[1:] - 6)) < 4.6
    phases = {"water": {}, "oil": {"expression": "abs(x - 18) < 7"}}
    case = fe_nlac.Case(
        model={"tension": 1.0},
        space={"interface": "sharp"},
        domain={"image": pores.saved(is_open, tmp_path / "a.npy"), "pores": 1},
        phases=phases,
        boundary={"solid": {"contact_angle": {"oil": 130}}},
    )
    result = fe_nlac.settle(case, tmp_path / "run", quiet=True)
    pressures = fe_nlac.shape(result, times=result.times[-1:])["pressure"]
    exact = -2 * np.cos(np.radians(130)) / np.sqrt(is_open[0].sum() / np.pi)
    assert np.ptp(pressures) == pytest.approx(exact, rel=0.05)
