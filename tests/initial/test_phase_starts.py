"""The starts of several phases, and what is refused."""

import re

import numpy as np
import pytest
from common import ROOT, assert_refused, call, lopsided, write_case
from mixtures import FOAM, PAIR, last_rows, on

import fe_nlac
from fe_nlac.results.phase_records import phase_records_at

BOX = {"size": [1.0, 1.0], "cells": [80, 80]}


def started(case, folder):
    """The rows of `drops` at the start."""
    result = fe_nlac.run(case.updated({"time": {"end": 1e-9, "step": 1e-9}}), folder, quiet=True)
    return last_rows(result)


def named(folder, **phases):
    case = on(BOX, 0.015).updated({"initial": {}, "phases": phases | {"rest": {}}})
    return started(case, folder)


def drop(x, y, radius, **more):
    return {"drops": [{"center": [x, y], "radius": radius}], **more}


@pytest.mark.parametrize(
    ("domain", "width"),
    [
        (BOX, 0.015),
        (BOX | {"periodic": ["x", "y"]}, 0.015),
        ({"mesh": ROOT / "meshes/porous.msh", "refine": 1}, 0.026),
        ({"mesh": ROOT / "meshes/sphere.msh", "refine": 2}, 0.03),
    ],
)
def test_seeds_in_one_corner_still_give_round_equal_cells(tmp_path, domain, width):
    with fe_nlac.Simulation(on(domain, width)) as simulation:
        measure = simulation.diagnostics.volume
    seeds = 0.4 + np.random.default_rng(1).uniform(
        0, 0.01, (11, 3 if "sphere" in str(domain) else 2)
    )
    rows = started(on(domain, width, seeds.tolist(), model__volume=measure / 11), tmp_path)
    assert rows["phase"].tolist() == [*range(11)]
    assert rows["held"] == pytest.approx(measure / 11, rel=1e-11)
    assert rows["volume"] == pytest.approx(measure / 11, rel=0.02)
    assert (rows["area"] < 4.5 * np.sqrt(rows["volume"])).all()


def test_seeds_without_a_volume_keep_their_voronoi_cells(tmp_path):
    rows = started(on(BOX, 0.015, [[0.1, 0.5], [0.3, 0.5], [0.9, 0.5]]), tmp_path)
    assert rows["held"] == pytest.approx([0.2, 0.4, 0.4], rel=1e-3)
    assert rows["neighbours"].tolist() == [1, 2, 1]


@pytest.mark.parametrize("order", [1, -1])
def test_the_smaller_of_two_starts_counts_in_any_order(tmp_path, order):
    phases = {"core": drop(0.5, 0.5, 0.15), "shell": drop(0.5, 0.5, 0.35)}
    rows = named(tmp_path, **dict([*phases.items()][::order]))
    assert rows["phase"].tolist() == ["core", "rest", "shell"]
    assert rows["volume"][[0, 2]] == pytest.approx(np.pi * np.array([0.0225, 0.1]), rel=0.002)
    assert rows["neighbours"].tolist() == [1, 1, 2]


def test_equal_starts_divide_their_overlap(tmp_path):
    rows = named(tmp_path, a=drop(0.35, 0.5, 0.25), b=drop(0.65, 0.5, 0.25))
    assert rows["held"][0] == pytest.approx(rows["held"][1], rel=1e-3)


def test_starts_that_abut_leave_nothing_between_them(tmp_path):
    sides = {n: {"expression": f"(x {sign} 0.5) * (y < 0.6)"} for n, sign in ("a<", "b>")}
    rows = named(tmp_path, **sides)
    assert rows["neighbours"].tolist() == [2, 2, 2]
    assert rows["area"] == pytest.approx([1.1, 1.1, 1.0], rel=0.02)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_starts_have_their_true_volumes_at_any_degree(tmp_path, degree):
    """The test jumps on a line of nodes, and the drops are three widths apart."""
    phases = {
        "a": drop(0.245, 0.6, 0.23),
        "b": drop(0.735, 0.6, 0.23),
        "c": {"expression": "y < 0.25"},
    }
    box = {"size": [1.0, 1.0], "cells": [96 // degree] * 2, "cell": "quadrilateral"}
    case = on(box, 0.011, space__degree=degree).updated(
        {"initial": {}, "phases": phases | {"d": {}}}
    )
    rows = started(case, tmp_path)
    assert rows["held"][:3] == pytest.approx([np.pi * 0.23**2] * 2 + [0.25], rel=0.004)
    assert rows["area"][:3] == pytest.approx([2 * np.pi * 0.23] * 2 + [1.0], rel=0.004)


def test_phases_that_tile_the_domain_leave_no_filling_one(tmp_path):
    rows = named(tmp_path / "a", a={"expression": "x < 0.25"}, b={"expression": "x > 0.25"})
    assert rows["held"] == pytest.approx([0.25, 0.75], rel=1e-6)
    with pytest.raises(fe_nlac.InputError, match="must come from a free phase"):
        named(tmp_path / "b", a=drop(0.5, 0.5, 0.3, volume=0.2), b={"expression": 1})


def test_a_start_swells_far_to_its_volume_and_stays_round(tmp_path):
    rows = named(tmp_path, a=drop(0.5, 0.5, 0.06, volume=0.5))
    assert rows["held"][0] == pytest.approx(0.5, rel=1e-11)
    assert rows["area"][0] == pytest.approx(2 * np.sqrt(0.5 * np.pi), rel=0.01)


def test_labels_of_an_image_are_starts(tmp_path):
    picture = np.zeros((40, 40), int)
    picture[:, :10], picture[:20, 20:] = 3, 7
    np.save(path := tmp_path / "labels.npy", picture)
    phases = {"a": {"label": 3}, "b": {"label": 7}, "rest": {}}
    rows = started(
        on(BOX, 0.015).updated({"initial": {"image": path}, "phases": phases}), tmp_path / "r"
    )
    assert rows["volume"] == pytest.approx([0.25, 0.25, 0.5], rel=0.03)


@pytest.mark.parametrize("case", [PAIR, FOAM])
def test_a_result_is_a_start_on_a_finer_mesh(tmp_path, case):
    earlier = fe_nlac.run(case, tmp_path / "a", quiet=True)
    finer = {
        "domain.cells": [2 * n for n in case.domain.cells],
        "model.width": case.model.width / 2,
    }
    rows = started(case.updated(finer | {"initial.result": earlier.folder}), tmp_path / "b")
    for name in "volume", "area", "x":
        assert rows[name] == pytest.approx(last_rows(earlier)[name], rel=0.03)
    # Each holds what it held there, and not what the narrower interface makes of its shape.
    held = phase_records_at(earlier, case.time.end).volumes
    assert phase_records_at(fe_nlac.load(tmp_path / "b"), 0).volumes == pytest.approx(
        held, rel=1e-10
    )
    with pytest.raises(fe_nlac.InputError, match="has several phases, and this case has the one"):
        fe_nlac.Simulation(lopsided(initial__result=earlier.folder))


@pytest.mark.parametrize(
    ("case", "changes", "phrase"),
    [
        (PAIR, {"tensions.oil.wax": 0.25}, r"oil.wax = 0.25 is less than 0.25 of.*to 0.275"),
        (PAIR, {"tensions.wax.oil": 0.7}, "differ, but are of one pair"),
        (PAIR, {"tensions.oil.oil": 0.7}, "itself"),
        (PAIR, {"tensions.oil.wx": 0.7}, "oil.wx names no phase. Did you mean wax"),
        (PAIR, {"boundary.ymin.contact_angle.gas": 30}, "gas names no phase"),
        (PAIR, {"boundary.ymin.contact_angle.air": 30}, "the filling phase"),
        (PAIR, {"boundary.ymin.contact_angle.oil": 200}, "at most 180"),
        (PAIR, {"phases.wax.volume": 1.0}, "add up to 1.27, which exceeds the domain's 1.17"),
        (PAIR, {"phases.wax.volume": -1}, 'a number above 0, an expression, or "free"'),
        (PAIR, {"phases.wax.volume": "held"}, "phases.wax.volume uses held, which is not known"),
        (PAIR, {"phases.wax.volume": "0.2 + 20 * t"}, r"volumes at t = 0.035.*exceeds"),
        (PAIR, {"phases.wax.volume": "0.2 - 4.5 * t"}, "too small for the width: its volume at t"),
        (PAIR, {"phases.wax.volume": "0.2 + t", "model.constraint": "none"}, "holds no volume"),
        (PAIR, {"solver.petsc.pc_type": "nonsense"}, "solver.petsc.*refused"),
        (PAIR, {"model.pressure": 1.0}, "model.pressure does not work with phases"),
        (PAIR, {"boundary.xmin.value": 1.0}, "boundary.xmin.value does not work.*contact angles"),
        (FOAM, {"model.volume": "0.195 + t"}, "depends on t, which does not work"),
        (FOAM, {"boundary.all.contact_angle": 60}, "Like cells meet a wall at 90°"),
        (PAIR, {"phases.wax.volume": 0.02}, "phases.wax is too small for the width"),
        (PAIR, {"phases.wax": {}}, "only one phase can fill"),
        (PAIR, {"phases.wax.expression": "x > 9"}, "phases.wax starts nowhere"),
        (PAIR, {"phases.wax.label": 1}, "more than one of"),
        (PAIR, {"phases.wax.radius": 1}, "phases.wax.radius is not a known key"),
        (PAIR, {"phases.air.expression": "y > 0.5"}, "none that fills"),
        (PAIR, {"phases.air.volume": 0.5}, "phases.air.volume cannot be held"),
        (
            PAIR,
            {"phases.oil.drops": [{"center": [0], "radius": 1}]},
            r"oil.drops\[0\].center has 1",
        ),
        (PAIR, {"model.gravity": None}, "phases.oil.density does nothing"),
        (PAIR, {"model.volume": 0.3}, "phases.NAME.volume"),
        (PAIR, {"initial.cells": 5}, "initial.cells does not go with phases"),
        (PAIR, {"scheme.method": "eq"}, 'scheme.method = "eq" does not work with phases'),
        (PAIR, {"space.backend": "fd"}, 'space.backend = "fd" does not work with phases'),
        (PAIR, {"space.degree": 2}, "space.degree = 2, on a triangle, does not work"),
        (PAIR, {"model.constraint": "penalty"}, '"penalty" does not work'),
        (PAIR, {"model.potential": "phi^2 * (1 - phi)^2"}, "model.potential does not work"),
        (PAIR, {"model.mobility": "1 + phi"}, "depends on phi"),
        (PAIR, {"boundary.ymin.contact_angle.oil": "70 - 3000 * t"}, "from 0 to 180"),
        (FOAM, {"initial.cells": 200}, "too small for the width.*use fewer cells"),
        (FOAM, {"initial.cells": 1}, "a count or a list of 2 to"),
        (FOAM, {"initial.cells": [[0.1, 0.2], [1.4, 0.2]]}, r"\[0\] and \[1\] are one point"),
        (FOAM, {"initial.cells": [[0.1, 0.2], [0.5]]}, r"initial.cells\[1\] has 1 coordinates"),
        (FOAM, {"model.volume": 0.3}, "exceeds the domain's 1.17.*give each 0.195"),
        (FOAM, {"model.volume": 0.1}, "does not fill"),
        (FOAM, {"initial.cells": 7, "solver.kind": "direct"}, "6 phases at most"),
        (lopsided(), {"tensions.a.b": 1.0}, r"names no phase. Name them in \[phases\]"),
        (lopsided(), {"boundary.all.contact_angle": {"a": 60}}, "names no phase"),
    ],
)
def test_bad_input_is_refused_with_its_cause(case, changes, phrase):
    with pytest.raises(fe_nlac.InputError, match=phrase):
        fe_nlac.Simulation(case.updated(changes))


def test_every_rank_refuses_and_one_says_why(tmp_path):
    words = "settle", write_case(tmp_path / "a.toml", PAIR), "--set", "phases.wax.volume=1"
    assert_refused(call(*words, ranks=2, cwd=tmp_path), "exceeds the domain's")
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("case", "changes", "phrase"),
    [
        (PAIR, {"tensions.oil.air": 1.65, "boundary": {}, "model.width": 0.02}, "nearly spreads"),
        (PAIR, {"boundary.ymin.contact_angle": {"oil": 20, "wax": 150}}, "oil would meet wax"),
        (PAIR, {"model.gravity": [0, -70], "time.end": 0.1}, "pressure of phases.* above phases"),
        (PAIR, {"domain.cells": [20, 14]}, "cells per width"),
        (PAIR, {"phases.wax.expression": "0.7 < y < 0.75", "phases.wax.volume": 0.2}, "torn"),
        (FOAM, {"model.volume": 0.196, "time.end": 0.002}, "Each gets 0.195"),
        (FOAM, {"initial.cells": 2, "time.end": 0.002}, "own image"),
    ],
)
def test_what_the_model_will_not_give_is_told(case, changes, phrase):
    with (
        pytest.warns(fe_nlac.CaseWarning) as caught,
        fe_nlac.Simulation(case.updated(changes)) as run,
    ):
        run.run()
    assert any(re.search(phrase, str(warning.message)) for warning in caught)
