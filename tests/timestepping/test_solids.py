"""Cut cells in time: their laws, their form in UFL, their units, and their slivers."""

import numpy as np
import pytest
import solids
from common import CUT, CUT_SOLID, SHARP, ends_of_both_solvers, identity_defect, in_pairs, simulate
from mixtures import CUT_PAIR

import fe_nlac
from fe_nlac.running.time_driver import TimeDriver

pytestmark = pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")
FEATURES = {
    "plain": {},
    "axis": {"domain.axisymmetric": True},
    "periodic": {"domain.periodic": ["x"], "solids.plate.inside": "y < 0.113"},
    "diffuse": {"model.width": 0.06},
    "value": {"boundary.disk": {"value": 0}},
    "moving": {"boundary.plate.contact_angle": "70 + 30 * sin(40 * t)"},
}


@in_pairs(method=["eq", "sav"], constraint=["none", "penalty", "lagrange", "drops"], name=FEATURES)
def test_the_energy_law_and_the_volume_hold(method, constraint, name):
    changes = {"scheme.method": method, "model.constraint": constraint, "time.end": 0.02}
    rows = simulate(CUT.updated(FEATURES[name] | changes))[1]
    assert identity_defect(rows) < 1e-10
    assert np.all(rows["dissipation"][1:] > 0)
    drift = abs(rows["volume"] / rows["volume"][0] - 1).max()
    assert drift < 1e-12 if constraint in ("lagrange", "drops") else drift > 1e-5


@pytest.mark.parametrize(
    "case",
    [
        CUT.updated(FEATURES["axis"] | {"scheme.method": "eq"}),
        CUT.updated(FEATURES["diffuse"]),
        CUT_SOLID,
        CUT_PAIR.updated(
            {
                "phases": {n: CUT_PAIR.model_dump()["phases"][n] for n in ("air", "oil")},
                "boundary": {"plate": {"contact_angle": 50}},
            }
        ),
    ],
    ids=["axis", "diffuse", "solid", "phases"],
)
def test_the_fast_path_is_the_form(case):
    ends = ends_of_both_solvers(case, 0.006)
    assert ends[0] == pytest.approx(ends[1], abs=1e-6 if case.phases else 1e-8)


def test_a_solid_along_the_cells_is_a_side_of_the_box():
    plain = SHARP.updated({"boundary": {"ymin": {"contact_angle": 50}}, "time.end": 0.02})
    plain = plain.updated({"initial": {"drops": [{"center": [0.5, 0.1], "radius": 0.4}]}})
    lower = {"size": [1.3, 1.1], "origin": [0, -0.2], "spacing": 0.05}
    floor = {"solids.floor.inside": "y < 0", "boundary": {"floor": {"contact_angle": 50}}}
    one, other = (simulate(case) for case in (plain, plain.updated({"domain": lower} | floor)))
    assert other[0].x.array == pytest.approx(one[0].x.array, abs=1e-7)
    assert other[1]["energy"] == pytest.approx(one[1]["energy"], rel=1e-9)


def test_the_cut_stiffness_is_exact_for_a_linear_field():
    with TimeDriver.start(CUT_SOLID.updated({"domain.periodic": []})) as loop:
        slope, space = np.array([0.3, -0.2, 0.4]), loop.space
        assert space.dirichlet_integral(space.nodes() @ slope)[0] == pytest.approx(
            slope @ slope * space.measure
        )
        assert space.measure == pytest.approx(0.24 - 0.26 * 0.15 * 0.21, rel=2e-4)


def test_the_units_and_the_origin_do_not_matter():
    length, tension, x0 = 3e-6, 0.07, 2e-5
    x, y = f"((x - {x0}) / {length})", f"(y / {length})"
    other = CUT.updated(
        {
            "model.tension": 0.9 * tension,
            "model.interface_mobility": 0.7 * length**2 / tension,
            "model.density": 1.5 * tension / length**2,
            "domain": {"size": [1.3 * length, 0.87 * length], "spacing": 0.05 * length},
            "domain.origin": [x0, 0],
            "solids.plate.inside": f"{y} < 0.113 + 0.1 * {x}",
            "solids.disk": {
                "inside": f"hypot({x}, {y}) < 0.17",
                "shift": [0.8 * length, 0.79 * length],
            },
            "boundary.plate.contact_angle": f"60 + 20 * {x}",
            "initial.expression": f"hypot(0.8 * ({x} - 0.43), {y} - 0.2) < 0.41",
        }
    )
    assert simulate(other)[0].x.array == pytest.approx(simulate(CUT)[0].x.array, abs=1e-6)


def test_slivers_do_not_shorten_the_steps():
    small = {"domain": {"size": [26, 18, 26], "origin": [-13, -6, -13], "spacing": 1}}
    small |= {"initial.drops[0].radius": 7, "model.interface_mobility": 1}
    cases = (
        solids.on_a_slope(3, tilt, 60, offset) for tilt, offset in ((0, 0), (0, 0.999), (20, 0.3))
    )
    whole, *cut = (
        simulate(c.updated(small | {"time": {"end": 30, "tolerance": 1e-3}}))[1] for c in cases
    )
    for rows in cut:
        assert rows["step"].size < 1.3 * whole["step"].size
        assert rows["iterations"].mean() < 1.5 * whole["iterations"].mean()


@pytest.mark.parametrize("height", [0.871, 0.8999, 0.851])
def test_a_side_need_not_be_a_whole_number_of_cells(tmp_path, height):
    case = fe_nlac.Case(
        model={"tension": 1.0},
        domain={"size": [1.51, height], "spacing": 0.05},
        boundary={"ymax": {"contact_angle": 50}},
        initial={"drops": [{"center": [0, height], "radius": 0.6}]},
    )
    result = fe_nlac.settle(case, tmp_path, quiet=True)
    assert (result.case.model.width, result.info["measure"]) == pytest.approx(
        (0.025, 1.51 * height), 1e-3
    )
    assert result.snapshot("last").bounds[:4] == pytest.approx((0, 1.51, 0, height))
    assert fe_nlac.shape(result)["ymax.angle"][-1] == pytest.approx(50, abs=1)
