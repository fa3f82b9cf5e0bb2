"""Several phases against what geometry and the single field say."""

import arcs
import foams
import numpy as np
import pytest
from common import ROOT
from mixtures import last_rows, on
from scipy import integrate

import fe_nlac
from fe_nlac.physics.moelans import coupling


def settled(case, folder):
    result = fe_nlac.settle(case, folder, quiet=True, overwrite=True)
    assert result.info["stable"]
    return result


@pytest.mark.parametrize("share", [0.26, 0.6, 1.0])
def test_a_flat_film_has_its_tension_and_no_third_phase(tmp_path, share):
    """The third phase starts inside the film, where the tensions all but let it spread."""
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": 0.004},
        domain={"size": [1.0], "cells": [500]},
        space={"degree": 4},
        phases={"a": {"expression": "x < 0.495"}, "b": {"expression": "x > 0.505"}, "c": {}},
        tensions={"a": {"b": share, "c": 0.55 if share == 1 else 1.0}},
    ).updated({"phases.b.volume": "free", "tensions.b.c": 0.55 if share == 1 else 1.0})
    result = settled(case, tmp_path)
    assert 2 in result.snapshot(0)["phase"]
    assert result.diagnostics["energy"][-1] == pytest.approx(share, rel=2e-4)
    end = result.snapshot("last")
    assert end["eta"][end["phases"] == 2].max(initial=0) < 1e-5


@pytest.mark.parametrize("share", [0.25, 0.45, 0.7, 0.9, 1.0])
def test_a_coupling_gives_its_tension_by_collocation(share):
    """Half of a flat interface, from where both fields are equal into the bulk of the first."""
    gamma = coupling(share)

    def slopes(_, y):
        a, b, da, db = y
        return [da, db, *(u * (u * u - 1 + 2 * gamma * v * v) / 2 for u, v in ((a, b), (b, a)))]

    def ends(near, far):
        return [near[0] - near[1], near[2] + near[3], far[0] - 1, far[1]]

    s = np.linspace(0, 120, 600)
    guess = [1 - np.exp(-s / 2) / 2, np.exp(-s / 4) / 2, 0 * s, 0 * s]
    found = integrate.solve_bvp(slopes, ends, s, guess, tol=1e-8, max_nodes=20_000)
    assert found.success
    # The gradient's energy equals the wells', and there are two halves.
    tension = 6 * integrate.simpson((found.y[2:] ** 2).sum(axis=0), x=found.x)
    assert tension == pytest.approx(share, abs=1e-3)


@pytest.mark.parametrize(
    ("tensions", "volumes"),
    [((1, 1, 1), (1.0, 1.0)), ((1, 0.7, 0.5), (1.0, 0.5)), ((0.6, 1, 0.8), (1.0,))],
)
@pytest.mark.sampled(2)
def test_double_bubbles_and_lenses_are_arcs(tmp_path, tensions, volumes):
    exact = arcs.double_bubble(tensions, volumes) if volumes[1:] else arcs.lens(tensions, 1.0)
    found = arcs.measured(settled(arcs.case_of(tensions, volumes, 0.02, 2.0), tmp_path))
    assert found.pressures == pytest.approx(exact.pressures, rel=0.005)
    assert found.angles == pytest.approx(exact.angles, abs=2)


def test_two_phases_become_the_single_field(tmp_path):
    """A heavy drop that spreads on a floor, on its way and not at rest."""
    drops, gaps = [{"center": [0.0, 0.2], "radius": 0.45}], []
    for width in 0.04, 0.02:
        one = fe_nlac.Case(
            model={"tension": 1.0, "width": width, "mobility": 1 / (6 * width), "volume": 0.25},
            domain={"size": [1.0, 0.8], "cells": [round(0.75 / width), round(0.6 / width)]},
            boundary={"ymin": {"contact_angle": 60}},
            initial={"drops": drops},
            time={"end": 0.15, "tolerance": 3e-4},
        ).updated({"domain.cell": "quadrilateral", "space.degree": 2})
        phases = {"drop": {"drops": drops, "volume": 0.25, "density": 5.0}, "air": {"density": 1.0}}
        two = one.updated(
            {"phases": phases, "initial": {}, "model.volume": None, "model.gravity": [0, -1]}
        )
        one = one.updated({"model.gravity": [0, -1], "model.density": 4.0})
        ends = []
        for case in one, two:
            table = fe_nlac.drops(
                fe_nlac.run(case, tmp_path, quiet=True, overwrite=True), times=[0.15]
            )
            ends.append([table[name][-1] for name in ("x", "y", "area", "pressure")])
        gaps.append(abs(np.divide(*ends) - 1).max())
    assert gaps[1] < min(0.6 * gaps[0], 0.01)


def test_each_phase_meets_the_wall_at_its_own_angle(tmp_path):
    """Two quarter drops in opposite corners, each with its own tension against the air."""
    corners, volume = {"a": ([0.0, 0.0], 1.0, 60), "b": ([2.4, 0.0], 0.7, 125)}, 0.2
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": 0.015},
        domain={"size": [2.4, 0.9], "cells": [104, 39], "cell": "quadrilateral"},
        space={"degree": 2},
        phases={
            n: {"drops": [{"center": c[0], "radius": 0.5}], "volume": volume}
            for n, c in corners.items()
        }
        | {"air": {}},
        tensions={"b": {"air": 0.7}},
        boundary={"ymin": {"contact_angle": {name: c[2] for name, c in corners.items()}}},
    )
    rows = last_rows(settled(case, tmp_path))
    for name, (_, tension, degrees) in corners.items():
        angle = np.radians(degrees)
        radius = np.sqrt(2 * volume / (angle - np.sin(angle) * np.cos(angle)))
        assert rows["pressure"][rows["phase"] == name] == pytest.approx(tension / radius, rel=0.006)


def test_grains_follow_von_neumann_and_mullins(tmp_path):
    result = fe_nlac.run(foams.grains_case(9, 240, 1.0, 0), tmp_path, quiet=True)
    sides, rates = foams.rates_of_grains(result)
    assert np.ptp(sides) >= 2
    assert np.polyfit(sides - 6, rates, 1) == pytest.approx([np.pi / 3, 0], abs=0.05)


@pytest.mark.parametrize("count", [4, 6, 12])
def test_equal_cells_on_a_sphere_are_platonic(tmp_path, count):
    changes = {"domain.scale": 2.0, "domain.refine": 2, "model.width": 0.07, "initial.cells": count}
    case = fe_nlac.read_case(ROOT / "demos/tiling.toml", changes | {"solver.max_steps": 100})
    rows = last_rows(fe_nlac.settle(case, tmp_path, quiet=True))
    assert rows["area"].sum() / 2 == pytest.approx(foams.PERIMETERS[count], rel=0.005)
    assert set(rows["neighbours"]) == {{4: 3, 6: 4, 12: 5}[count]}


@pytest.mark.parametrize("interface", ["sharp", "diffuse"])
@pytest.mark.sampled(1)
def test_weaire_and_phelan_beat_kelvin(tmp_path, interface):
    areas = {}
    for name, cells, faces in ("kelvin", 32, [14] * 16), ("weaire_phelan", 26, [12] * 2 + [14] * 6):
        changes = {"solver.residual": 1e-3}
        if interface == "diffuse":
            changes |= {"domain.cells": [cells] * 3, "domain.cell": "hexahedron"}
            changes |= {"model.width": 0.08}
        rows = last_rows(settled(fe_nlac.read_case(ROOT / f"demos/{name}.toml", changes), tmp_path))
        areas[name] = rows["area"].mean()
        assert rows["neighbours"].tolist() == faces
    assert areas == pytest.approx(foams.AREAS, rel=0.002)
    assert areas["weaire_phelan"] < 0.998 * areas["kelvin"]


def test_a_foam_does_not_creep_across_the_mesh(tmp_path):
    """As a whole it is free to slide, but for the faint pull of the nodes."""
    box = {"size": [1.0, 1.0], "cells": [128, 128], "periodic": ["x", "y"]}
    case = on(box, 1.16 / 128, 30, initial__seed=1, solver__max_steps=60)
    assert last_rows(settled(case, tmp_path))["neighbours"].mean() == 6


def test_settle_leaves_four_films_that_meet(tmp_path):
    """Plateau's rule: they part into two junctions of three."""
    seeds = [[x, y] for x in (0.25, 0.75) for y in (0.25, 0.75)]
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": 0.02},
        domain={"size": [1.0, 1.0], "cells": [64, 64], "cell": "quadrilateral"},
        initial={"cells": seeds},
    )
    result = settled(case, tmp_path)
    assert fe_nlac.drops(result, times=[0])["neighbours"].tolist() == [2] * 4
    assert sorted(last_rows(result)["neighbours"]) == [2, 2, 3, 3]
