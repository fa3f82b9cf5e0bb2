"""What the manual lists is true, and its links lead somewhere."""

import json
import re

import case_keys
import pytest
from common import ROOT

import fe_nlac

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), ROOT / "meshes/README.md"]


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
    page = (ROOT / "docs/api.md").read_text("utf-8")
    for name in fe_nlac.__all__:
        assert getattr(fe_nlac, name).__name__ == name
        assert f"`{name}`" in page


def test_the_notebooks_are_stored_without_outputs():
    paths = [*ROOT.glob("docs/notebooks/*.ipynb")]
    cells = [cell for path in paths for cell in json.loads(path.read_bytes())["cells"]]
    assert len(paths) == 3
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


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
