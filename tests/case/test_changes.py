"""`--set`, with entries of lists and with names that need quotes."""

import pytest
from common import LOPSIDED, write_case

import fe_nlac
from fe_nlac.case.files import parse_change


def changed(folder, *settings):
    case = LOPSIDED.updated({"initial.drops": [{"center": [0.5, 0.5], "radius": 0.2}]})
    return fe_nlac.read_case(write_case(folder / "a.toml", case), dict(map(parse_change, settings)))


def test_an_entry_of_a_list(tmp_path):
    case = changed(tmp_path, "Domain.size[1]=2", "initial.drops[0].center[1] = 0.7")
    assert (case.domain.size, case.initial.drops[0].center) == ((1.3, 2), (0.5, 0.7))
    assert case.updated({"domain.cells[0]": 9}).domain.cells == (9, 14)
    with pytest.raises(fe_nlac.InputError, match=r"In place of \[2\], write one of \[0\], \[1\]"):
        changed(tmp_path, "domain.size[2]=2")


@pytest.mark.parametrize("written", ['"y=0"', "'y=0.5'", "wall[1]", '"a.b[0]=c"', "bob's"])
def test_a_name_stays_text(tmp_path, written):
    case = changed(tmp_path, f"boundary.{written}.contact_angle=where(x >= 1, 30, 60)")
    name = written[1:-1] if written[0] in "\"'" else written
    assert case.boundary[name].contact_angle == "where(x >= 1, 30, 60)"


def test_there_is_no_viscosity(tmp_path):
    with pytest.raises(fe_nlac.InputError, match=r"there is no flow.*model\.mobility"):
        changed(tmp_path, "model.viscosity=1e-3")
