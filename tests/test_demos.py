"""Each demo of the gallery, coarsely, with a check of its physics."""

import beads
import constraints
import numpy as np
import own_loop
import polycrystal
import pytest
import ripening
import sweeps
import tifffile
import wulff
import young_laplace
from common import ROOT, call
from PIL import Image

import fe_nlac


def driven(name, folder, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    case = fe_nlac.read_case(ROOT / f"demos/{name}.toml", {"time.tolerance": 1e-2} | changes)
    return fe_nlac.run(case, folder, quiet=True)


def coarse(name, folder, **changes):
    result = driven(name, folder, **changes)
    volumes, energies = (result.diagnostics[name] for name in ("volume", "modified_energy"))
    assert np.ptp(volumes) < 1e-13 * min(1.0, 10 * volumes[0])
    assert np.diff(energies).max() < 1e-13 * min(1.0, 10 * abs(energies).max())
    return result


def test_only_a_constraint_keeps_the_four_drops(tmp_path):
    changes = {"time.tolerance": 1e-2, "domain.cells": [100, 100]}
    results = constraints.simulate(tmp_path, fe_nlac.read_case(constraints.FILE, changes))
    free, *held = (fe_nlac.drops(result, times=[8])["radius"] for result in results)
    assert free.size == 0
    # Four of radius 0.2045 make one of twice that, less what the bulk takes up.
    assert np.concatenate(held) == pytest.approx([0.409 - 0.01 / (12 * np.pi * 0.409**2)] * 2, 0.02)


def test_the_pendant_drop_drips_near_its_greatest_volume(tmp_path):
    changes = {"domain__spacing": 2e-4, "time__end": 3.6}
    result = driven("pendant", tmp_path, **changes)
    drops = fe_nlac.drops(result)
    # Tate's weight, times Harkins and Brown's factor, falls; and some more stays on the nozzle.
    falls = 0.68 * 2 * np.pi * 1.5e-3 * 0.072 / (997 * 9.81)
    first = np.flatnonzero(drops["drop"] == 2)[0] - 1
    assert falls < drops["volume"][first] < 1.35 * falls
    assert drops["y"][drops["drop"] == 1][-1] < drops["y"][first]


def test_the_bridge_pulls_until_it_breaks(tmp_path):
    table = fe_nlac.shape(driven("bridge", tmp_path, domain__spacing=5e-5))
    assert table["ymax.force_y"][10] < 0 < table["ymin.force_y"][10]
    assert (table["ymax.wetted"][-1], table["ymax.force_y"][-1]) == (0, 0)
    assert table["ymin.angle"][-1] == pytest.approx(45, abs=2)


def test_the_bridge_has_the_force_of_theory_up_to_rupture(tmp_path):
    gaps = np.array([0.5, 0.8, 1.0, 1.5])
    table = sweeps.rupture(tmp_path, 1e-3 * gaps)
    exact = [0.072e-3 * young_laplace.bridge(60, gap, 1.0)[1] for gap in gaps[:3]]
    assert table["ymin.force_y"] == pytest.approx([*exact, 0], rel=0.02, abs=1e-12)
    assert len(sweeps.draw_force(table).axes) == 1


def test_the_drop_advances_and_recedes_at_the_angles_of_its_stripes(tmp_path):
    table = sweeps.hysteresis(tmp_path, np.linspace(0.2e-6, 0.8e-6, 7))
    up, down = table["ymin.wetted"][:7], table["ymin.wetted"][:5:-1]
    assert (down > up - 1e-8).all()
    assert (down - up).max() > 0.1e-3
    assert 100 < table["ymin.angle"][:7].max() < 112
    assert 58 < table["ymin.angle"][7:].min() < 70
    assert len(sweeps.draw_angles(table).axes) == 2


def test_the_fibre_has_a_barrel_with_carrolls_pressure(tmp_path):
    case = fe_nlac.read_case(ROOT / "demos/fibre.toml")
    row = fe_nlac.shape(fe_nlac.settle(case, tmp_path, quiet=True), times=["last"])
    exact = young_laplace.barrel(20, row["ymax"][0] / 1e-4)[0] * 0.03 / 1e-4
    assert row["pressure"][0] == pytest.approx(exact, rel=0.01)


def test_the_tilted_plate_bears_the_weight_of_its_drop(tmp_path):
    case = fe_nlac.read_case(ROOT / "demos/tilted.toml", {"domain.spacing": 2e-4})
    row = fe_nlac.shape(fe_nlac.settle(case, tmp_path, quiet=True), times=["last"])
    weight = 997 * 9.81 * row["volume"][0]
    assert row["zmin.force_x"][0] == pytest.approx(weight * np.sin(np.radians(20)), rel=0.02)
    assert 69 < row["zmin.angle_min"][0] < row["zmin.angle_max"][0] - 10 < 92


def test_the_scans_are_what_their_script_makes():
    assert np.array_equal(beads.with_oil(beads.pack()), tifffile.imread(ROOT / "demos/beads.tif"))
    assert np.array_equal(beads.sand(), tifffile.imread(ROOT / "demos/sand.tif"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")
def test_the_sand_lets_its_slivers_of_water_go_as_it_imbibes(tmp_path):
    table = sweeps.drainage(tmp_path, [1500, 2500, 4000, 2000, 1250, 750, 0])
    assert not any(table["error"])
    assert table["trapped_inner"][-1] > 0.05 > table["trapped_outer"][-1]


def test_the_label_map_and_its_table_are_what_their_script_makes():
    assert np.array_equal(polycrystal.label_map(), Image.open(ROOT / "demos/polycrystal.png"))
    assert polycrystal.table() == (ROOT / "demos/polycrystal.csv").read_text()


def test_the_drop_lengthens_along_the_stripes(tmp_path):
    result = coarse("stripes", tmp_path)
    table = fe_nlac.shape(result)
    assert table["ymax"][-1] > 1.4 * table["xmax"][-1]
    assert table["xmin"] == pytest.approx(-table["xmax"], rel=1e-3)


def test_ripening_follows_the_growth_law(tmp_path):
    radii = ripening.radii_by_time(ripening.simulate(tmp_path, count=50, end=300))
    assert radii[0].size == 50
    assert ripening.growth_rate(radii) == pytest.approx(0.5, rel=0.15)
    assert len(ripening.against_theory(radii).axes) == 2


def test_a_drop_beads_up_on_the_grooves(tmp_path):
    result = coarse("grooves", tmp_path, domain__refine=2, model__width=0.0125, time__end=2)
    drop = fe_nlac.drops(result, times=[0.1, 2])
    assert drop["x"] == pytest.approx([0.75, 0.75], abs=0.01)
    assert drop["y"][1] > drop["y"][0] + 0.01


def test_the_wetting_phase_coats_the_grains(tmp_path):
    changes = {
        "domain__refine": 2,
        "model__width": 0.018,
        "model__tension": 0.19,
        "time__end": 0.15,
        "output__times": [],
    }
    snapshot = coarse("porous", tmp_path, **changes).snapshot(0.15)
    walls = snapshot.extract_feature_edges(feature_edges=False, manifold_edges=False)
    x, y, _ = walls.points.T
    on_grains = (abs(x - 0.75) < 0.74) & (abs(y - 0.5) < 0.49)
    assert walls["phi"][on_grains].min() > 0.5 > walls["phi"][~on_grains].mean()


def test_the_dumbbell_pinches_off_under_mpirun(tmp_path):
    changes = "domain.spacing=0.032", "time.tolerance=1e-2"
    words = ROOT / "demos/dumbbell.toml", "--out", tmp_path, *(f"--set={c}" for c in changes)
    assert call("run", *words, ranks=2).returncode == 0
    drops = fe_nlac.drops(tmp_path, times=[0, 0.6])
    assert drops["drop"].tolist() == [1, 1, 2]
    assert drops["x"][1:] == pytest.approx([-0.45, 0.45], abs=0.04)


def test_domains_on_the_sphere_end_as_hemispheres(tmp_path):
    changes = {"domain__refine": 2, "model__width": 0.05, "time__end": 100, "output__times": []}
    result = coarse("sphere", tmp_path, **changes)
    assert result.diagnostics["energy"][-1] == pytest.approx(
        np.pi * result.case.model.tension, 0.03
    )
    assert fe_nlac.drops(result, times=[100])["volume"] == pytest.approx([np.pi / 2], rel=0.03)


def test_the_snowflake_becomes_a_disk_of_its_area(tmp_path):
    result = coarse("picture", tmp_path, domain__cells=[100, 100])
    with Image.open(ROOT / "demos/picture.png") as picture:
        radius = np.sqrt(np.mean(picture) / 255 / np.pi)
    assert fe_nlac.drops(result, times=[6])["radius"] == pytest.approx([radius], rel=0.02)
    length = result.diagnostics["energy"][-1] / result.case.model.tension
    assert length == pytest.approx(2 * np.pi * radius, rel=0.02)


def test_drops_find_their_places_in_the_channel():
    runs = [own_loop.follow(angle, cells=20, width=0.025) for angle in own_loop.ANGLES]
    # The channel's walls would meet at x = −0.8, and the drop's area is 0.225.
    filled = np.sqrt(0.8**2 + 0.225 / 0.125)
    wedge = 2 / 3 * (filled**3 - 0.8**3) / (filled**2 - 0.8**2) - 0.8
    cut = np.pi - np.radians(own_loop.ANGLES[1])
    radius = np.sqrt(0.225 / (np.pi - 2 * cut + np.sin(2 * cut)))
    circle = radius * np.cos(cut) / np.sin(np.arctan(0.125)) - 0.8
    assert [track[-1, 1] for track, _ in runs] == pytest.approx([wedge, circle], abs=0.06)
    assert len(own_loop.draw(runs).axes) == 4


def test_an_anisotropic_drop_takes_wulffs_shape():
    found, theory = wulff.radii(field := wulff.settle())
    assert np.ptp(theory) > 0.09 * theory.mean()
    assert found == pytest.approx(theory, rel=0.01)
    assert len(wulff.draw(field).axes) == 3
