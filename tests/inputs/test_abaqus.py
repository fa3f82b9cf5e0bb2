"""Abaqus's input files, as Abaqus/CAE and people write them."""

import numpy as np
import pytest
from common import on_mesh
from meshing import SAMPLES, measured

import fe_nlac
from fe_nlac.running.time_driver import TimeDriver

pytestmark = pytest.mark.filterwarnings("ignore:The interface has only")

ABAQUS = """\
*Heading
** Two squares.
*Part, name=P
*Node
 10, 0., 0.
 11, 1., 0.
 12, 2., 0.
 20, 0., 1.
 21, 1., 1.
 22, 2., 1.
*Element, type=CPE4R, elset=BODY
 1, 10, 11, 21, 20
 2, 11, 12, 22, 21
*End Part
*Nset, nset=Floor, generate
 10, 12, 1
*Surface, type=ELEMENT, name=Around
 BODY, S3
 2, S2
"""
ASSEMBLED = ABAQUS.partition("*Nset")[0] + "*Assembly\n*Instance, name=P-1, part=P\n*End Instance\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_abaqus_sets_and_surfaces(tmp_path, ending):
    (path := tmp_path / "part.inp").write_text(ABAQUS, newline=ending)
    assert measured(path, "Floor") == pytest.approx((2, 2))
    assert measured(path, "Around", domain__refine=1) == pytest.approx((2, 3))


def test_abaqus_in_utf_16_with_an_instance_that_is_shifted_and_turned(tmp_path):
    instance = "*Instance, name=I, part=P\n 1., 0., 0.\n 0, 0, 0, 0, 0, 1, 90.\n*End Instance\n"
    (path := tmp_path / "part.inp").write_text(ABAQUS + instance, "utf-16")
    with TimeDriver.start(on_mesh(path)) as loop:
        bounds = loop.space.extent.bounds
    assert bounds == pytest.approx(np.array([[-1, 1, 0], [0, 3, 0]]), abs=1e-12)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (ABAQUS.partition(" 2, 11")[0], "cut off before"),
        (ABAQUS.replace("*Node", "*Node, system=C"), "Cartesian"),
        (ABAQUS + 2 * "*Instance, part=P\n", "several instances"),
    ],
)
def test_abaqus_that_would_give_another_domain_is_refused(tmp_path, text, phrase):
    (path := tmp_path / "part.inp").write_text(text)
    with pytest.raises(fe_nlac.InputError, match=phrase):
        fe_nlac.Simulation(on_mesh(path))


@pytest.mark.parametrize(
    ("name", "wall", "expected"),
    [
        ("cae_edge_set", "Floor", (2, 2)),
        ("case_sets", "Floor", (2, 2)),
        ("dotted", "Top", (2, 1)),
        ("refpoint", "all", (2, 6)),
        ("continued", "all", (2, 6)),
        ("blank_field", "xmax", (2, 2)),
    ],
)
def test_samples(name, wall, expected):
    assert measured(SAMPLES / f"{name}.inp", wall) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("cards", "length"),
    [
        ("*Nset, nset=Wall, instance=P-1\n10, 11, 12, 22", 3),
        ("*Nset, nset=Wall\nP-1.10, P-1.20", 1),
        ("*Nset, nset=n, instance=P-1\n20, 21\n*Surface, type=NODE, name=Wall\nn, 1.", 1),
        ("*Elset, elset=_S1, internal, instance=P-1\n1, 2\n*Surface, name=Wall\n_S1, S1", 2),
        ("*Surface, name=Wall\nP-1.BODY,", 6),
        ('*Surface, name="a, b"\nP-1.2, S2\n*Surface, name=Wall, combine=union\n"a, b"', 1),
    ],
)
def test_the_sets_of_an_assembly(tmp_path, cards, length):
    (path := tmp_path / "a.inp").write_text(f"{ASSEMBLED}{cards}\n*End Assembly\n")
    assert measured(path, "Wall") == pytest.approx((2, length))


def test_a_surface_that_is_not_read_is_refused_when_used(tmp_path):
    cards = "*Surface, name=Wall, combine=difference\nAround, Other\n"
    (path := tmp_path / "a.inp").write_text(ABAQUS + cards)
    assert measured(path, "Floor") == pytest.approx((2, 2))
    with pytest.raises(fe_nlac.InputError, match="combine=DIFFERENCE"):
        measured(path, "Wall")


def test_included_files_are_read_and_kept(tmp_path):
    head, nodes, rest = ABAQUS.replace("*Element", "*Node\n*Element").split("*Node\n")
    (tmp_path / "more").mkdir()
    (tmp_path / "more/nodes.txt").write_text(nodes)
    (tmp_path / "rest.inp").write_text("*Node, input=more\\nodes.txt\n" + rest)
    (path := tmp_path / "a.inp").write_text(head + "*Include, input=rest.inp\n")
    result = fe_nlac.run(on_mesh(path), tmp_path / "run", quiet=True)
    (tmp_path / "more/nodes.txt").unlink()
    assert measured(result.case.domain.mesh, "Around") == pytest.approx((2, 3))
    with pytest.raises(fe_nlac.InputError, match=r"nodes\.txt is missing"):
        measured(path)


@pytest.mark.parametrize("keyword", ["Elgen", "Ngen", "Nfill", "Ncopy", "Nmap", "Elcopy"])
def test_keywords_that_make_or_move_cells_are_refused_by_name(tmp_path, keyword):
    text = (SAMPLES / "elgen.inp").read_text().replace("Elgen", keyword)
    (path := tmp_path / "a.inp").write_text(text)
    with pytest.raises(fe_nlac.InputError, match=rf"it has \*{keyword.upper()}"):
        measured(path)


def test_a_tie_gets_a_warning(tmp_path):
    (path := tmp_path / "a.inp").write_text(ABAQUS + "*Tie, name=T\nAround, Floor\n")
    with pytest.warns(fe_nlac.CaseWarning, match=r"joins nodes by \*TIE"):
        measured(path)
