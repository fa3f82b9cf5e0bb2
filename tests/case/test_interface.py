"""Which interface a case has, the keys that follow from its mesh, and what a sharp one refuses."""

import re

import pytest
from common import LOPSIDED, ROOT, SHARP, assert_refused, call, write_case
from mixtures import SHARP_PAIR

import fe_nlac
from fe_nlac.case.files import to_toml


def test_a_tension_without_a_width_is_sharp_and_follows_the_mesh():
    assert (SHARP.space.interface, SHARP.domain.cell) == ("sharp", "quadrilateral")
    assert (SHARP.domain.cells, SHARP.model.width) == ((26, 18), pytest.approx(0.025))
    finer = SHARP.updated({"domain.cells": [52, 36]})
    assert (finer.domain.spacing, finer.model.width) == (None, pytest.approx(0.0125))
    assert finer.updated({"domain.spacing": 0.05}) == SHARP
    assert not re.search("width|cell|^mobility", to_toml(SHARP), re.MULTILINE)


def test_a_section_that_two_cases_share_follows_each():
    finer = fe_nlac.Case(**dict(SHARP) | {"domain": {"size": [1.3, 0.9], "spacing": 0.01}})
    assert (SHARP.model.width, finer.model.width) == pytest.approx((0.025, 0.005))
    assert finer.model.gamma1 == pytest.approx(6 * 0.9 * 0.005)


def test_a_width_or_a_pair_of_gammas_is_diffuse():
    with_width = SHARP.updated({"model.width": 0.1, "domain.spacing": 0.06})
    assert (with_width.domain.cells, with_width.domain.cell) == ((22, 15), None)
    assert with_width.space.interface == LOPSIDED.space.interface == "diffuse"


def test_one_mobility_replaces_the_other():
    assert SHARP.updated({"model.mobility": 2.0}).model.interface_mobility is None
    assert LOPSIDED.updated({"model.interface_mobility": 2.0}).model.interface_mobility == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain.cells": [26, 20]}, r"0.05 by 0.045, .* squares. Set domain.cells = \[26, 18\]"),
        ({"domain.spacing": 0.06, "domain.periodic": ["x", "y"]}, "Set domain.spacing = 0.05"),
        (
            {"domain.size": [1.3, 0.93], "domain.periodic": ["x", "y"]},
            r"Set domain.size = \[1.3, 0.95\] and domain.spacing = 0.05",
        ),
        ({"model.width": 0.02, "space.interface": "sharp"}, "0.4 cells.* Raise it to 0.025"),
        ({"space.interface": "diffuse"}, "model.width is missing"),
        ({"space.backend": "fd"}, 'space.backend = "fd" does not work .* add model.width'),
        ({"space.degree": 2}, "space.degree = 2 does not work with the sharp"),
        ({"space.quadrature": "gauss"}, "space.quadrature .* does not work with the sharp"),
        ({"domain.cell": "triangle"}, "domain.cell .* squares or cubes"),
        ({"model.potential": "phi^2 * (1 - phi)^2"}, "model.potential does not work with the sh"),
        ({"domain": {"mesh": ROOT / "meshes/throat.msh"}}, "domain.mesh .* model.width is missing"),
        ({"domain": None}, "needs a box"),
        ({"model": {"gamma1": 1, "gamma2": 9}, "space.interface": "sharp"}, "Give model.tension"),
        ({"domain.spacing": 26}, "^domain.spacing = 26 is longer than the box"),
        ({"domain.spacing": 0.05, "domain.cells": [26, 18]}, "does not go with domain.cells"),
        ({"model.mobility": 1.0, "model.interface_mobility": 1.0}, "go with model.mobility"),
        ({"model.interface_mobility": "phi"}, "model.interface_mobility .*phi"),
    ],
)
def test_what_it_cannot_do_is_refused_with_a_cure(changes, message):
    with pytest.raises(fe_nlac.InputError, match=message):
        SHARP.updated(changes)


def test_unequal_tensions_are_refused_by_name():
    with pytest.raises(fe_nlac.InputError, match=r"unequal tensions, .* the sharp interface"):
        SHARP_PAIR.updated({"tensions.oil.wax": 0.7})


@pytest.mark.parametrize(
    "case",
    [
        SHARP.updated({"initial.drops": [{"center": [0.6, 0.4], "radius": 0.14}]}),
        SHARP.updated({"initial.drops": [{"center": [0.6, 0.4], "radius": 0.3}]}).updated(
            {"model.volume": 0.05}
        ),
        SHARP.updated({"model.volume": 0.012}),
        SHARP_PAIR.updated({"phases.oil.volume": 0.05}),
    ],
)
def test_a_drop_of_under_three_cells_is_refused(tmp_path, case):
    done = call("check", write_case(tmp_path / "a.toml", case))
    assert_refused(done, "a radius of 2.", "needs 3", "domain.spacing")


def test_a_small_drop_among_large_ones_is_only_warned_of():
    drops = [{"center": [0.3, 0.0], "radius": 0.4}, {"center": [1.0, 0.6], "radius": 0.1}]
    with pytest.warns(fe_nlac.CaseWarning, match=r"drops\[1\] has a radius of 2 cells"):
        fe_nlac.Simulation(SHARP.updated({"initial.drops": drops})).close()
