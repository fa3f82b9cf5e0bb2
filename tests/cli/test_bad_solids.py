"""Solids and pairs of angles that are refused, each by its cause."""

import pytest
import pyvista
from common import CUT, assert_refused, call, write_case

import fe_nlac

PAIR = "boundary.plate.advancing=100", "boundary.plate.receding=70"
REFUSED = {
    ('solids.disk.inside="hypot(x, y - 9) < 1"',): "solids.disk misses the box",
    ('solids.disk.inside="x > -9"',): "solids.disk fills the box",
    ('solids.disk.inside="abs(x - 0.02) < 0.005"',): "solids.disk is thinner than the cells",
    ('solids.disk.inside="abs(x + 0.2 * y) < 0.02"',): "solids.disk is thinner than the cells",
    ('solids.disk.inside="hypot(x, y) - 0.2"',): "must be true or false",
    ('solids.disk.inside="1 < 2"',): "does not depend on x, y or z",
    ('solids.disk.inside="x < t"',): "may depend only on x, y, z",
    ('solids.disk.shift=["x", 0]',): "may depend only on the definitions",
    ("solids.disk.shift=[1]",): "Give one for each axis",
    ("solids.disk.scale=2",): "is a factor on a file's coordinates",
    ("solids.disk.load=[0, 1]",): "does nothing to a fixed solid",
    ('solids.disk.free=["y"]',): "solids.disk.free does not work in a run",
    ('solids.disk.free=["y"]', "solids.disk.load=[1, 0]"): "has no part along solids.disk.free",
    ('solids.disk.inside="hypot(x, y - 0.03) < 0.0225"',): "is thinner than the cells",
    ('solids.disk.free=["z"]',): "Choose from x, y",
    ('solids.disk.free="x"', "domain.axisymmetric=true"): "is the radius",
    ("solids.disk.insde=1",): "Did you mean solids.NAME.inside?",
    ("solids.disk.file=none.stl",): "cannot be read",
    ('solids.xmin.inside="x < 0.1"',): "the name of a wall of the box",
    ("model.width=0.1", "space.backend=fd"): "has no cut cells",
    ("model.width=0.1", "space.degree=2"): "space.degree = 2 does not work with solids",
    ("model.width=0.1", "domain.cell=triangle"): "cuts rectangular cells",
    ("boundary.plate.advancing=60", PAIR[1]): "receding is 70, above the advancing",
    ('boundary.plate.advancing="100 - 50 * x"', PAIR[1]): "above the advancing",
    PAIR[:1]: "boundary.plate.receding is missing",
    (*PAIR, "boundary.plate.contact_angle=80"): "does not go with advancing and receding",
    ('model.gravity=["sin(tilt)", 0]',): "model.gravity[0] uses tilt",
}


@pytest.mark.parametrize("settings", REFUSED, ids=" ".join)
def test_it_is_refused_by_its_cause(tmp_path, settings):
    words = (f"--set={setting}" for setting in settings)
    assert_refused(
        call("run", write_case(tmp_path / "a.toml", CUT), *words, cwd=tmp_path), REFUSED[settings]
    )
    assert not (tmp_path / "runs").exists()


def test_every_rank_ends_if_one_finds_a_thin_solid(tmp_path):
    thin = CUT.updated({"solids.disk": {"inside": "abs(y - 0.7) < 0.02 and x < 0.5"}})
    assert_refused(
        call("check", write_case(tmp_path / "a.toml", thin), ranks=2), "thinner than the cells"
    )


def test_a_drop_within_a_solid_is_refused():
    start = {
        "drops": [{"center": [0.3, 0.3], "radius": 0.2}, {"center": [0.8, 0.75], "radius": 0.1}]
    }
    with pytest.raises(fe_nlac.InputError, match=r"drops\[1\] lies wholly within solids\.disk"):
        fe_nlac.Simulation(CUT.updated({"initial": start}))


def test_a_thin_fin_gets_a_warning():
    fin = "y < 0.113 + 0.1 * x or (abs(x - 1.1) < 0.02 and y < 0.3)"
    with pytest.warns(fe_nlac.CaseWarning, match=r"% of solids.plate is thinner than the cells"):
        fe_nlac.Simulation(CUT.updated({"solids.plate.inside": fin})).close()


def test_two_angles_are_refused_with_phases():
    phases = {"air": {}, "oil": {"expression": "x < 0.5", "density": 1}}
    with pytest.raises(fe_nlac.InputError, match=r"boundary.plate.advancing does not work with"):
        CUT.updated(
            {
                "phases": phases,
                "initial": {},
                "model.density": None,
                "boundary.plate": {"advancing": 100, "receding": 70},
            }
        )


def test_check_lists_the_solids_and_a_result_keeps_their_files(tmp_path):
    pyvista.Box((-1, 1) * 3).triangulate().save(tmp_path / "my cube.stl")
    cube = {"file": tmp_path / "my cube.stl", "scale": 0.1, "shift": [1.0, 0.6]}
    file = write_case(tmp_path / "a.toml", CUT.updated({"solids": {"a/b.c": cube}, "boundary": {}}))
    assert "a/b.c: volume 0.04, area 0.8, within the box" in call("check", file).stdout
    assert call("run", file, "--set=time.end=0.004", "--quiet", cwd=tmp_path).returncode == 0
    (tmp_path / "my cube.stl").unlink()
    assert call("run", "runs/a", "--resume", "--set=time.end=0.008", cwd=tmp_path).returncode == 0
    assert fe_nlac.shape(tmp_path / "runs/a")["a/b.c.wetted"][-1] == 0
