"""The tutorial runs as it stands, and gives the figures that it states."""

import re

import pytest
from common import ROOT, call, need
from pages import blocks, follow

import fe_nlac


def test_the_tutorial(tmp_path):
    need(call("-c", "import gmsh; gmsh.initialize()", program="python").returncode == 0, "Gmsh")
    page = (ROOT / "docs/tutorial.md").read_text("utf-8")
    done = follow(blocks("docs/tutorial.md"), tmp_path)
    assert (done.returncode, "warning" in done.stderr.replace("warning: pyvista", "")) == (
        0,
        False,
    ), done.stderr
    water = fe_nlac.shape(tmp_path / "runs/tutorial/water")
    table = re.findall(r"(?m)^\| `([\w.]+)` \|.*\| −?([\d.]+).*\| −?([\d.]+) \|$", page)
    for (name, value, exact), unit in zip(table, [1, 1e-3, 1e-6, 1, -1e-6], strict=True):
        assert water[name][-1] / unit == pytest.approx(float(value), rel=1e-3)
        assert float(value) == pytest.approx(float(exact), rel=5e-3)
    drops = fe_nlac.drops(tmp_path / "runs/tutorial/fibres", times=[0, 2, 8])
    assert drops["drop"].tolist() == [1, 2, 1, 2, 1]
    assert drops["volume"][3] < drops["volume"][1] < drops["volume"][0] < drops["volume"][4]
    assert (tmp_path / "runs/tutorial/areas.png").exists()
