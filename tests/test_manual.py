"""The manual's commands and snippets run as they stand, and what it lists is true."""

import re
import subprocess

import case_keys
import pytest
from common import ROOT, call, need
from pages import blocks, follow

import fe_nlac
from fe_nlac.case.files import case_as_written

PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), ROOT / "meshes/README.md"]


def test_the_readme(tmp_path):
    (_, first), *others = blocks("README.md")
    # The second is what runs this test.
    assert [line.split("#")[0].strip() for line in first.splitlines()] == ["make demo", "make test"]
    subprocess.run(["make", "demo", f"OUT={tmp_path}/demo"], cwd=ROOT, check=True)
    assert fe_nlac.drops(tmp_path / "demo", times=[0, 8])["drop"].tolist() == [1, 2, 3, 4, 1]
    done = follow(others, tmp_path)
    assert done.returncode == 0, done.stderr
    assert "time,volume,area,pressure" in done.stdout
    assert len([*tmp_path.glob("demo/*.png"), *tmp_path.glob("runs/mine/runs/sessile/*.png")]) == 4
    (shown,) = re.findall(r"(?s)```toml\n(.*?)```", PAGES[0].read_text("utf-8"))
    written = fe_nlac.read_case(tmp_path / "runs/mine/sessile.toml")
    assert case_as_written(shown, tmp_path) == written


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
    result = fe_nlac.load(tmp_path / "runs/pores/runs/trapped")
    start, end = (fe_nlac.drops(result, times=[time]) for time in result.times)
    assert len(end["drop"]) == result.info["drops"] > 1
    assert end["held"] == pytest.approx(start["held"], rel=1e-10, abs=0)
    assert end["pressure"] == pytest.approx(2 * 0.03 / end["radius"], rel=0.15)


def test_the_page_of_phases(tmp_path):
    done = follow(blocks("docs/phases.md"), tmp_path)
    assert (done.returncode, "warning: The" in done.stderr) == (0, False), done.stderr
    assert done.stdout.count(",big,2,") == 2
    assert fe_nlac.load(tmp_path / "runs/phases/runs/foam").info["stable"]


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


@pytest.mark.parametrize(("share", "count"), [(0.85, 0), (1.1, 1)])
def test_the_radius_below_which_a_drop_dissolves(tmp_path, share, count):
    radius = share * 0.52 * 0.01 ** (1 / 3)
    case = fe_nlac.Case(
        model={"gamma1": 0.02, "gamma2": 100},
        domain={"size": [1, 1], "cells": [128, 128]},
        initial={"drops": [{"center": [0.5, 0.5], "radius": radius}]},
        space={"backend": "fd"},
        time={"end": 5, "tolerance": 1e-3},
    )
    radii = fe_nlac.drops(fe_nlac.run(case, tmp_path, quiet=True), times=[5])["radius"]
    assert radii.size == count
    assert all(0.6 * radius < left < 0.9 * radius for left in radii)


def test_every_public_name_loads_and_is_in_the_manual():
    page = (ROOT / "docs/python.md").read_text("utf-8")
    for name in fe_nlac.__all__:
        assert getattr(fe_nlac, name).__name__ == name
        assert f"`{name}" in page


def test_the_python_page_runs(tmp_path):
    page = (ROOT / "docs/python.md").read_text("utf-8")
    (tmp_path / "page.py").write_text("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)))
    assert call("new", "four_drops", cwd=tmp_path).returncode == 0
    done = call("page.py", program="python", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert fe_nlac.load(tmp_path / "runs/drops").status == "finished"


def test_the_table_of_keys_is_that_of_the_code():
    assert case_keys.PAGE.read_text("utf-8") == case_keys.page(), "Run tools/case_keys.py."


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_the_gallery_is_small_and_shows_all_its_pictures():
    pictures, text = list(ROOT.glob("docs/gallery/*")), "".join(p.read_text("utf-8") for p in PAGES)
    assert sum(path.stat().st_size for path in pictures) < 3e6
    assert [path.name for path in pictures if path.name not in text] == []
