"""Starts that are shaped to a volume, and what is said of drops before and during a run."""

import re
import warnings

from mpi4py import MPI

import numpy as np
import pytest
from common import ROOT, both_backends, simulate, values
from dolfinx import mesh

import fe_nlac
from fe_nlac.running.time_driver import TimeDriver

FAULTS = ROOT / "tests/fixtures/cases"
DISK = "hypot(x - 0.5, y - 0.4) < 0.25"
LINEAR = {"model__volume_measure": "phi"}


def square(space="nodal", /, **changes):
    case = fe_nlac.Case(
        model={"tension": 0.7, "width": 0.02},
        domain={"size": [1.0, 0.8], "cells": [60, 48]},
        initial={"drops": [{"center": [0.5, 0.4], "radius": 0.25}]},
        space={"backend" if space == "fd" else "quadrature": space},
        time={"end": 0.3, "tolerance": 3e-3},
    )
    return case.updated({key.replace("__", "."): value for key, value in changes.items()})


def said(case, own_mesh=None, run=False):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with fe_nlac.Simulation(case, own_mesh) as simulation:
            if run:
                simulation.run()
    return " ".join(str(warning.message) for warning in caught)


@both_backends
@pytest.mark.parametrize("radius", [0.12, 0.24, 0.36])
@pytest.mark.parametrize(
    "start",
    [
        {"drops": [{"center": [0.5, 0.4], "radius": 5.0}]},
        {"expression": DISK},
        {"expression": "0.5 + 0.5 * tanh((0.25 - hypot(x - 0.5, y - 0.4)) / (2 * width))"},
    ],
)
def test_the_start_is_grown_or_shrunk_to_the_volume(space, radius, start):
    volume = np.pi * radius**2
    with TimeDriver.start(square(space, initial=start, model__volume=volume)) as loop:
        distances = np.linalg.norm(loop.space.nodes() - (0.5, 0.4, 0), axis=1)
        assert loop.diagnostics.volume == pytest.approx(volume, rel=1e-13)
        profile = 0.5 + 0.5 * np.tanh((radius - distances) / 0.04)
        assert abs(loop.stepper.values() - profile).max() < 0.15


def test_a_start_grows_across_a_periodic_seam():
    start = {"expression": "hypot(x - 0.15, y - 0.4) < 0.1"}
    case = square("fd", initial=start, model__volume=0.3, domain__periodic=["x"])
    with fe_nlac.Simulation(case) as simulation:
        around = np.roll(simulation.phi, 21, axis=0)
    assert abs(around - around[::-1]).max() < 1e-9


@both_backends
@pytest.mark.parametrize("more", [{}, {"initial__noise": 0.1}, {"model__wells": [-1, 1]}])
def test_zeros_and_ones_keep_their_volume(space, more, tmp_path):
    result = fe_nlac.run(square(space, initial__expression=DISK, **more), tmp_path, quiet=True)
    # That of the nodes inside the disk, each with its cell.
    x, y = (np.mgrid[:60, :48] + (0.5 if space == "fd" else 0)) / 60
    volume = np.count_nonzero(np.hypot(x - 0.5, y - 0.4) < 0.25) / 60**2
    assert result.diagnostics["volume"] == pytest.approx(volume, rel=0.005)
    assert fe_nlac.drops(result, times=[0.3])["volume"] == pytest.approx([volume], rel=0.015)


def test_a_reservoir_fills_an_empty_tube():
    tube = {"domain__size": [0.05, 0.8], "domain__cells": [3, 64], "initial__expression": 0}
    driven = {"model__constraint": "none", "model__pressure": 3.0, "boundary__ymin__value": 1}
    case = square(**tube, **driven, time__end=1.0)
    history = simulate(case)[1]
    late = history["time"] > 0.5
    speed = np.polyfit(history["time"][late], history["volume"][late] / 0.05, 1)[0]
    assert speed == pytest.approx(case.model.gamma1 * 3.0 / 0.7, rel=0.02)


def test_a_drop_that_misses_the_domain_is_doubted_with_a_volume_too():
    drops = [{"center": [500, 400], "radius": 250}]
    assert "outside the domain" in said(square("fd", initial__drops=drops, model__volume=0.2))


def test_a_drop_that_shrinks_to_the_width_is_doubted():
    case = square("fd", model__volume="0.2 * 0.002^(t / 0.3)")
    assert re.search("as small as the interface is wide.*model.width", said(case, run=True))


def test_pictures_and_earlier_runs_follow_the_wells(tmp_path):
    first = fe_nlac.run(square("fd", time__end=0.01), tmp_path / "first", quiet=True)
    picture = np.asarray(first.snapshot("last")["phi"]).reshape(48, 60)
    for name, array in ("shades", picture), ("phi", 2 * picture - 1):
        np.save(tmp_path / name, array)
    for start in {"result": first.folder}, *({"image": path} for path in tmp_path.glob("*.npy")):
        with fe_nlac.Simulation(square("fd", initial=start, model__wells=[-1, 1])) as simulation:
            assert values(simulation.phi) == pytest.approx(2 * picture.ravel() - 1, abs=1e-9)


def test_a_drop_evaporates_as_it_is_told(tmp_path):
    case = square("fd", model__volume="0.2 * (1 - 2 * t)", output__every=0.1)
    table = fe_nlac.shape(fe_nlac.run(case, tmp_path, quiet=True))
    assert table["volume"] == pytest.approx([0.2, 0.16, 0.12, 0.08], rel=1e-12)
    radii = np.sqrt(table["volume"] / np.pi)
    assert table["area"] == pytest.approx(2 * np.pi * radii, rel=0.015)
    # The pressure is Laplace's, less what it takes to pull the interface in.
    speeds = 0.4 / (2 * np.pi * radii) / case.model.gamma1
    assert table["pressure"][1:] == pytest.approx(0.7 * (1 / radii - speeds)[1:], abs=0.1)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"initial__expression": DISK},
        {"initial__drops": [{"center": [0.5, 0], "radius": 0.35}], "model__wells": [-1, 1]},
        {"initial__expression": "abs(x - 0.5) < 0.1", "boundary__all__contact_angle": 60},
        {"initial__expression": "y < 0.2", "model__gravity": [0, -1], "model__density": 9.0},
    ],
)
def test_the_change_under_phi_is_foretold(changes, tmp_path):
    case = square("fd", **LINEAR, **changes, time__end=0.4)
    verb, percent = re.search(r"will (gain|lose) about (\d+)%.*\"phase\"", said(case)).groups()
    before, after = fe_nlac.shape(fe_nlac.run(case, tmp_path, quiet=True))["volume"]
    # A sharp start also loses some (w/R)² to its profile's curvature.
    foretold = int(percent) / (100 if verb == "gain" else -100)
    assert after / before - 1 == pytest.approx(foretold, rel=0.15, abs=0.02)
    assert said(case.updated({"model.volume_measure": "phase"})) == ""


@both_backends
def test_a_fine_box_has_as_good_a_forecast(space, tmp_path):
    case = square(space, initial__expression=DISK, domain__cells=[250, 200], **LINEAR)
    before, after = fe_nlac.shape(fe_nlac.run(case, tmp_path, quiet=True))["volume"]
    percent = re.search(r"lose about (\d+)%", said(case))[1]
    assert int(percent) / 100 == pytest.approx(1 - after / before, rel=0.2)


def test_a_penalty_that_yields_is_foretold():
    case = square("fd", model__constraint="penalty", model__eta=400.0)
    volumes = simulate(case)[1]["volume"]
    assert f"by about {1 - volumes[-1] / volumes[0]:.0%}, since a penalty" in said(case)


def test_nothing_is_said_where_phi_serves():
    assert said(fe_nlac.read_case(ROOT / "demos/four_drops.toml", {"space.backend": "fd"})) == ""
    for start in {"expression": "y < 0.2"}, {"expression": 0.3, "noise": 0.2}:
        assert said(square("fd", initial=start, **LINEAR)) == ""
    assert said(square("fd", model__constraint="none", **LINEAR)) == ""


@both_backends
@pytest.mark.parametrize(
    "changes",
    [
        {"model__constraint": "none", "model__pressure": 20.0},
        {"model__volume": 0.003},
        {"model__gravity": [0, -10.0], "model__density": 5.0},
    ],
)
def test_a_pressure_near_the_limit_names_the_width(space, changes):
    assert re.search(
        "The pressure across the interface reaches .*model.width", said(square(space, **changes))
    )


@both_backends
def test_a_pressure_that_rises_to_the_limit_names_the_width(space):
    shrinking = said(
        square(space, model__volume="0.2 * 0.01^(t / 0.3)", model__mobility=30), run=True
    )
    assert re.search("at t = 0.2.*model.width", shrinking)
    rising = square(space, model__constraint="none", model__pressure="3 + 2000 * t")
    with (
        pytest.warns(fe_nlac.CaseWarning, match="model.width"),
        pytest.raises(fe_nlac.RunError, match=r"at t = 0\.01.*model\.width"),
    ):
        simulate(rising)


def test_a_high_pressure_does_no_harm_where_it_keeps_a_phase_as_it_is():
    tall = {
        "domain__size": [0.5, 8.0],
        "domain__cells": [30, 480],
        "initial__expression": "y < 0.3",
    }
    assert said(square("fd", model__gravity=[0, -1], model__density=9.0, **tall), run=True) == ""


def test_the_mesh_is_judged_where_the_interface_is():
    graded = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (0.03, 1)], (2, 60))
    graded.geometry.x[:, 1] = 0.5 * graded.geometry.x[:, 1] + 6 * graded.geometry.x[:, 1] ** 6
    case = square(initial__expression="y < 0.1", time__end=2.0)
    assert said(case, graded, run=True) == ""
    assert "cells per width" in said(case.updated({"initial.expression": "y < 2"}), graded)
    rising = case.updated({"model.volume": "0.003 + 0.01 * t"})
    assert said(rising, graded) == ""
    assert re.search("at t = .* cells per width", said(rising, graded, run=True))


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"model__volume": 0.9}, "domain cannot hold: its own volume is 0.8"),
        ({"model__volume": "0.2 + 3 * t"}, r"at t = 0\.2.* cannot hold"),
        ({"model__volume": "0.2 - t"}, "Keep it above 0"),
        ({"model__volume": 0}, "model.volume must be greater than 0"),
        ({"model__volume": "0.1 + x"}, "model.volume may depend only on t"),
        ({"model__volume": "0.1 + t", "model__constraint": "none"}, "holds no volume"),
        ({"model__volume": "0.1 + t", "time__steady": 1e-4}, "steady.*model.volume"),
        ({"initial__expression": 0}, "no interface"),
        ({"model__gravity": [0, -1]}, "model.density is missing"),
        ({"model__density": 1}, "model.gravity is missing"),
        ({"model__gravity": [-1], "model__density": 1}, "one for each axis"),
        ({"model__gravity": [0, 0, -1], "model__density": 1}, "one for each axis"),
        ({"model__gravity": [1, 0], "model__density": 1, "domain__periodic": ["x"]}, "periodic"),
        ({"model__gravity": [1, 0], "model__density": 1, "domain__axisymmetric": True}, "across"),
        ({"model__pressure": 40, "model__constraint": "none"}, "model.width"),
        ({"model__pressure": "1 / x"}, "model.pressure is not finite"),
        ({"domain__axisymmetric": True, "domain__origin": [-0.1, 0]}, "crosses the axis"),
        ({"domain__axisymmetric": True, "domain__periodic": ["x"]}, "is the radius"),
        ({"domain": {"size": [1], "cells": [9], "axisymmetric": True}}, "two dimensions"),
        ({"domain": {"mesh": ROOT / "meshes/disk.msh", "axisymmetric": True}}, "crosses the axis"),
        ({"domain__axisymmetric": True, "boundary__xmin__value": 1}, "axis of symmetry is no wall"),
        ({"domain__axisymmetric": True, "space": {"backend": "fd"}}, "axisymmetric does not work"),
        ({"domain__axisymmetric": True, "space__degree": 2}, 'Use "gauss"'),
        ({"boundary__ymin": {"value": 1, "contact_angle": 90}}, "both a contact_angle and a value"),
        ({"boundary__ymin__value": 1, "space": {"backend": "fd"}}, "ymin.value does not work"),
        ({"boundary__ymin__value": "t"}, "may depend only on x, y, z"),
        ({"boundary__ymin__value": 60}, "far from the phases"),
        ({"boundary__ymin__contact_angle": "100 + 100 * x"}, "0 to 180 degrees.* at x = 0.8"),
        ({"boundary__ymin__contact_angle": "60 - 300 * t"}, "0 to 180 degrees.* at t = 0.3"),
    ],
)
def test_bad_input_is_refused_by_its_cause(changes, phrase):
    with pytest.raises(fe_nlac.InputError, match=phrase):
        fe_nlac.Simulation(square(**changes))


def test_an_axis_is_not_dropped_in_silence_with_a_users_mesh():
    with pytest.raises(fe_nlac.InputError, match="axisymmetric does not work with a mesh"):
        fe_nlac.Simulation(
            square(domain__axisymmetric=True), mesh.create_unit_square(MPI.COMM_WORLD, 3, 3)
        )


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("lone_drop", 'may dissolve.*volume_measure = "phase"'),
        ("slug", 'will gain.*volume_measure = "phase"'),
        ("wells_at_plus_minus_one", r"model.wells = \[-1, 1\]"),
        ("start_from_minus_one", "the phases are 0 and 1"),
        ("graded", "^(?!.*cells per width)"),
        ("flory_huggins", "Set model.gamma2 = 190"),
    ],
)
def test_the_known_faults_are_warned_of(name, phrase):
    assert re.search(phrase, said(fe_nlac.read_case(FAULTS / f"{name}.toml")))


@pytest.mark.parametrize(
    ("name", "changes", "volume"),
    [
        ("lone_drop", {}, np.pi * 0.12**2),
        ("slug", {}, 0.2),
        ("wells_at_plus_minus_one", {"model.wells": [-1, 1]}, np.pi * 0.3**2 / 2),
    ],
)
def test_the_known_faults_have_a_cure(name, changes, volume, tmp_path):
    case = fe_nlac.read_case(FAULTS / f"{name}.toml", {"model.volume_measure": "phase"} | changes)
    result = fe_nlac.run(case, tmp_path, quiet=True)
    assert fe_nlac.drops(result, times=["last"])["volume"] == pytest.approx([volume], rel=0.01)
