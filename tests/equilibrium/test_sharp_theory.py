"""The sharp interface at rest, against the Young–Laplace equation and the limits of stability."""

import math

import numpy as np
import pytest
import sharp_drops
import young_laplace

import fe_nlac


@pytest.mark.parametrize("degrees", sharp_drops.ANGLES)
@pytest.mark.parametrize("weight", sharp_drops.WEIGHTS)
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.sampled(6)
def test_a_sessile_drop_of_fifteen_cells(degrees, weight, dimension):
    found = sharp_drops.errors(degrees, weight, 15, dimension)
    limits = {"pressure": 0.3, "height": 0.7, "base": 1.5 if degrees > 90 else 0.5, "angle": 1.5}
    assert {name: found[name] for name in limits if not abs(found[name]) < limits[name]} == {}


def test_the_errors_fall_as_the_mesh_is_refined():
    heights = [abs(sharp_drops.errors(45, 2.0, cells, 2)["height"]) for cells in (7.5, 15, 30)]
    assert np.all(np.diff(np.log2(heights)) < -1.5)


@pytest.mark.parametrize(("degrees", "cells"), [(15, 15), (160, 45)])
def test_extreme_angles_hold_where_the_cells_resolve_them(degrees, cells):
    assert abs(sharp_drops.errors(degrees, 0.0, cells, 2)["angle"]) < 0.5


def test_an_angle_that_the_cells_cannot_resolve_is_warned_of():
    with pytest.warns(fe_nlac.CaseWarning, match="170° .* lift off.*cells of .*domain.spacing"):
        fe_nlac.Simulation(
            sharp_drops.sessile(170, 0.0, 15, 2).updated({"time": {"end": 1, "step": 1}})
        ).close()


@pytest.mark.parametrize("share", [0.95, 1.05])
@pytest.mark.parametrize(("dimension", "cells"), [(2, 15), (2, 15.3), (2, 15.6), (3, 15)])
@pytest.mark.filterwarnings("ignore:Much of the interface")
@pytest.mark.sampled(4)
def test_a_cylinder_breaks_beyond_the_rayleigh_plateau_limit(share, dimension, cells):
    """About the axis all of it lies along the cells, and is pinned."""
    row = sharp_drops.settled(sharp_drops.cylinder(share, dimension, cells))
    assert row["stable"]
    assert bool(row["saddles"]) == (share > 1)
    assert (row["xmax"] > 1.2 * cells) == (share > 1)


def test_a_cylinder_about_the_axis_is_warned_of_and_the_cure_holds(tmp_path):
    case = sharp_drops.cylinder(0.5, 2, 10)
    exact = math.sqrt(math.pi * case.domain.size[1] / case.model.volume)
    with pytest.warns(fe_nlac.CaseWarning, match=r"nearly a cylinder.* model.width = .*0.8 cells"):
        table = fe_nlac.converge(case, "width", tmp_path)
    assert abs(table["pressure"][-1] - exact) < table["pressure_error"][-1]
    cured = case.updated({"space.interface": "sharp", "model.width": 0.8})
    assert sharp_drops.settled(cured)["pressure"] == pytest.approx(exact, rel=0.005)


def test_a_free_drop_stays_where_a_wider_one_would_be_drawn_to_a_wall(tmp_path):
    case = fe_nlac.Case(
        model={"tension": 1.0},
        domain={"size": [70, 80], "spacing": 1.0, "periodic": ["y"]},
        initial={"drops": [{"center": [34.2, 3.1], "radius": 30.0}]},
    )
    result = fe_nlac.settle(case, tmp_path, quiet=True)
    assert (result.info["stable"], result.info["saddles"]) == (True, [])
    assert fe_nlac.drops(result, times=["last"])["x"] == pytest.approx(34.2, abs=1)


@pytest.mark.parametrize("degrees", [30, 135])
def test_two_named_phases_wet_a_wall_as_one_field_does(degrees):
    row = sharp_drops.settled(sharp_drops.as_phases(sharp_drops.sessile(degrees, 0.0, 15, 2)))
    assert row["pressure"] == pytest.approx(young_laplace.sessile(degrees, 0).pressure, rel=0.005)
    assert row["ymin.angle"] == pytest.approx(degrees, abs=1.5)


@pytest.mark.parametrize("refine", ["space", "width"])
def test_converge_halves_the_cells_with_the_width(tmp_path, refine):
    table = fe_nlac.converge(sharp_drops.sessile(45, 2.0, 7.5, 2), refine, tmp_path)
    assert table["width"][:3] == pytest.approx(table["h"][:3] / 2)
    assert table["h"][:3] * 2 ** np.arange(3) == pytest.approx(sharp_drops.RADIUS / 7.5)
    exact = young_laplace.sessile(45, 2.0)
    for name, value in {"pressure": exact.pressure, "ymax": exact.height}.items():
        assert abs(table[name][-1] - value) < table[f"{name}_error"][-1] < 0.004 * value


def test_a_sweep_over_the_spacing_starts_from_the_last_profile(tmp_path):
    case = sharp_drops.sessile(70, 0.0, 10, 2)
    side = case.domain.spacing
    table = fe_nlac.sweep(case, "domain.spacing", [side, side / 2], tmp_path, quiet=True)
    assert table["pressure"] == pytest.approx(young_laplace.sessile(70, 0).pressure, rel=0.003)
    rows = fe_nlac.load(tmp_path / "value_001").diagnostics
    # With the profile of the last width, its energy would be a quarter too great.
    assert rows["energy"][0] == pytest.approx(rows["energy"][-1], rel=0.02)
