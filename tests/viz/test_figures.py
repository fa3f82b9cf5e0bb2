"""What a figure needs for a paper: units, a scale, mirror images and titles."""

import re
import warnings

import numpy as np
import pytest
from common import call
from exported import CASES, RADIUS

import fe_nlac
from fe_nlac.viz import datasets
from fe_nlac.viz.style import number_text

pytestmark = pytest.mark.filterwarnings("ignore:pyvista found no OpenGL|--unit takes|--mirror .max")

DROP = fe_nlac.Case(
    model={"tension": 0.07, "volume": 1e-15},
    domain={"size": [2e-5, 2e-5], "cells": [40, 40], "axisymmetric": True},
    boundary={"ymin": {"contact_angle": 70}},
    initial={"drops": [{"center": [0, 0], "radius": 8e-6}]},
)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    return folder, fe_nlac.sweep(
        DROP, "model.volume", np.arange(1, 10) * 2e-16 + 8e-16, folder, quiet=True
    )


def test_an_equilibrium_has_its_name_and_its_axes_a_unit(swept):
    start, end = fe_nlac.plot_snapshots(swept[0] / "value_000", unit="µm").axes[:2]
    assert (start.get_title(), end.get_title()) == ("start", "equilibrium")
    assert (start.get_xlabel(), start.get_ylabel()) == ("$x$ (µm)", "$y$ (µm)")
    assert end.get_xlim() == pytest.approx((-20, 20))
    plain = fe_nlac.plot_snapshots(swept[0] / "value_000").axes[0]
    assert (plain.get_xlabel(), plain.get_xticklabels()[-1].get_text()) == ("$x$", "2×10⁻⁵")
    assert [*map(number_text, (-0.0, -0.25, 1.5e12))] == ["0", "−0.25", "1.5×10¹²"]
    curves = fe_nlac.plot_curves(swept[0] / "value_000", unit="um").axes
    assert (curves[0].get_ylabel(), curves[4].get_ylabel()) == ("energy (J)", "mean radius (µm)")
    assert curves[4].lines[0].get_ydata()[-1] == pytest.approx(np.cbrt(750 / np.pi), rel=0.01)


def test_the_curves_of_a_sweep_are_in_the_unit(swept):
    folder, table = swept
    panels = {axes.get_ylabel(): axes for axes in fe_nlac.plot_curves(folder, unit="um").axes}
    for label, factor in ("area (µm²)", 1e12), ("ymax (µm)", 1e6), ("pressure (Pa)", 1):
        x, y = panels[label].lines[0].get_data()
        assert y == pytest.approx(factor * table[label.split()[0]])
        assert (panels[label].get_xlabel(), x[0]) == ("model.volume (µm³)", pytest.approx(1000))


def test_outlines_differ_in_their_dashes_as_in_their_colours(swept):
    (axes,) = (figure := fe_nlac.plot_snapshots(swept[0], unit="um")).axes
    figure.canvas.draw()
    assert all(figure.bbox.contains(*corner) for corner in axes.get_tightbbox().corners())
    *named, rest = axes.collections
    texts = [text.get_text() for text in axes.get_legend().get_texts()]
    assert (texts[0], texts[-2], len(rest.get_segments())) == ("1000 µm³", "2600 µm³", 2)
    assert len({str(lines.get_linestyle()) for lines in named}) == 7
    assert len({str(lines.get_color()) for lines in named}) == 7
    # Dashes would start anew on each of many loose segments.
    assert {len(lines.get_segments()) for lines in named} == {1}


def test_the_scale_bar_has_the_length_that_it_states(sample):
    (axes,) = fe_nlac.plot_snapshots(
        sample("octant"), times=[0], mirror="xmin ymin zmin", unit="mm"
    ).axes
    stated = float(re.fullmatch(r"(\d+) mm", axes.texts[-1].get_text())[1])
    if not axes.images:
        pytest.skip("needs OpenGL")
    pixels, (left, right, *_) = axes.images[0].get_array().astype(int), axes.images[0].get_extent()
    across = np.count_nonzero((pixels[..., 2] > pixels[..., 0] + 20).any(axis=0))
    diameter = across / pixels.shape[1] * (right - left)
    bar = np.ptp(axes.lines[-1].get_xdata())
    assert diameter / bar * stated == pytest.approx(2e3 * RADIUS, rel=0.02)


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("line", "far away")])
def test_a_mirror_doubles_what_is_drawn(sample, name):
    def measure(shape):
        if tiles := datasets.tiles(shape):
            x = tiles.faces
            return np.linalg.norm(np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]), axis=1).sum()
        sizes = datasets.interface(shape).compute_cell_sizes()
        return sizes["Area"].sum() + sizes["Length"].sum()

    result = sample(name)
    half = datasets.drawable(result, 0)
    axis = 2 if datasets.kind(half) == "solid" else 1
    whole = datasets.drawable(result, 0, datasets.View.of(None, "xyz"[axis] + "max", "cm"))
    assert datasets.sides(whole) == pytest.approx(
        datasets.sides(half) * (1 + np.eye(3)[axis]) * 100
    )
    power = 1 if axis == 1 and not datasets.tiles(half) else 2
    lost = 0.3 if name == "cells" else 0.01  # Cells lose their faces on the plane.
    assert 1 - lost < measure(whole) / measure(half) / 2 / 100**power < 1.001


def test_the_commands_take_a_mirror_and_a_unit(sample, tmp_path):
    folder, options = sample("phases on a solid").folder, ["--mirror", "ymin", "--unit", "mm"]
    for words in (
        ["plot", "--slice", "x=0.2", "--times", "last"],
        ["movie", "--out", tmp_path / "a.gif"],
    ):
        out = ["--out", tmp_path, "--format", "svg"] * (words[0] == "plot")
        with warnings.catch_warnings(action="always"):
            done = call(words[0], folder, *words[1:], *out, *options)
        assert done.returncode == 0, done.stderr
        assert "so its domain to be 1 m across" in done.stderr
    assert "at $x$ = 200 mm" in (tmp_path / "snapshots.svg").read_text("utf-8")
    assert "without its mirror images" in (tmp_path / "curves.svg").read_text("utf-8")


@pytest.mark.parametrize(("where", "height"), [("y", 0), ("y=-0.4", 0.4), ("y=0.4", 0.4)])
def test_a_slice_is_one_of_the_mirrored_whole(sample, where, height):
    section = datasets.drawable(sample("octant"), 0, datasets.View.of(where, "xmin ymin", None))
    points = datasets.interface(section).points
    assert np.allclose(np.hypot(*points.T[:2]), np.sqrt(RADIUS**2 - height**2), rtol=5e-3)
    assert points[:, 0].min() == pytest.approx(-points[:, 0].max())


def test_a_pdf_has_no_fonts_of_type_3(swept, tmp_path):
    fe_nlac.plot_snapshots(swept[0], unit="um").savefig(path := tmp_path / "a.pdf")
    assert (b"/Type3" in path.read_bytes(), b"/FontFile2" in path.read_bytes()) == (False, True)


def test_the_side_that_cuts_the_drop_is_suggested(sample):
    with pytest.warns(RuntimeWarning, match="--mirror xmax: no interface .* meets xmin"):
        datasets.drawable(sample("octant"), 0, datasets.View.of(None, "xmax", None))


def test_a_wall_is_no_mirror(swept):
    with pytest.warns(RuntimeWarning, match="--mirror ymin: that side has a contact angle"):
        fe_nlac.plot_snapshots(swept[0] / "value_000", mirror="ymin")
