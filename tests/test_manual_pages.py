"""The commands and snippets of the manual's pages run as they stand."""

import re

import numpy as np
import pytest
from common import ROOT, call
from pages import blocks, follow

import fe_nlac


def test_the_page_of_equilibria(tmp_path):
    done = follow(blocks("docs/equilibria.md"), tmp_path)
    assert (done.returncode, "warning" in done.stderr.replace("warning: pyvista", "")) == (
        0,
        False,
    ), done.stderr
    home = tmp_path / "runs/equilibria/runs"
    assert [len([*home.glob(f"rupture_{kind}/*.png")]) for kind in ("sweep", "width")] == [2, 1]


def test_the_page_of_pores(tmp_path):
    done = follow(blocks("docs/pores.md"), tmp_path)
    assert (done.returncode, "warning" in done.stderr.replace("warning: pyvista", "")) == (
        0,
        False,
    ), done.stderr
    home = tmp_path / "runs/pores/runs/drainage_sweep"
    oil = np.genfromtxt(home / "sweep.csv", delimiter=",", names=True)["saturation"]
    assert oil[0] < oil[1] < oil[2] < oil[3]
    assert oil[5] > oil[1] + 0.05  # The same pressure, on the way down.
    assert (home / "curves.png").exists()


def test_the_page_of_solids(tmp_path):
    done = follow(blocks("docs/solids.md"), tmp_path)
    assert (done.returncode, "warning: The" in done.stderr) == (0, False), done.stderr
    pull = fe_nlac.shape(tmp_path / "runs/solids/runs/spheres")["upper.force_y"][-1]
    assert -2 * 3.14e-3 * 0.072 < pull < -3.14e-3 * 0.072 / 2  # Beads that touch have 2πRσ cos θ.


def test_the_page_of_phases(tmp_path):
    done = follow(blocks("docs/phases.md"), tmp_path)
    assert (done.returncode, "warning: The" in done.stderr) == (0, False), done.stderr
    assert done.stdout.count(",big,2,") == 2
    assert fe_nlac.load(tmp_path / "runs/phases/runs/foam").info["stable"]


def test_the_page_of_grains(tmp_path):
    done = follow(blocks("docs/grains.md"), tmp_path)
    assert (done.returncode, "warning: The" in done.stderr) == (0, False), done.stderr
    rows = np.genfromtxt(tmp_path / "runs/grains/grains.csv", delimiter=",", names=True)
    first, last = (set(rows["phase"][rows["time"] == time]) for time in (0, 30))
    assert last < first <= set(range(1, 121))


def test_the_page_of_exports(tmp_path):
    done = follow(blocks("docs/export.md"), tmp_path)
    assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr
    assert float(re.search(r"a volume of (\S+) mm³", done.stderr)[1]) == pytest.approx(10, rel=2e-3)
    first, again = (fe_nlac.shape(tmp_path / "runs/export/runs" / n) for n in ("sessile", "again"))
    assert again["pressure"][-1] == pytest.approx(first["pressure"][-1], rel=1e-4)


def test_the_page_of_figures(tmp_path):
    done = follow(blocks("docs/figures.md"), tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "runs/figures/tilted.pdf").exists()


def test_the_python_page_runs(tmp_path):
    page = (ROOT / "docs/python.md").read_text("utf-8")
    (tmp_path / "page.py").write_text("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)))
    assert call("new", "four_drops", cwd=tmp_path).returncode == 0
    done = call("page.py", program="python", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert fe_nlac.load(tmp_path / "runs/drops").status == "finished"
