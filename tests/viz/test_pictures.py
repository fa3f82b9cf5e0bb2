"""What the pictures show, read back from their pixels."""

import os
import shutil
import subprocess
import time

import imageio_ffmpeg
import matplotlib
import numpy as np
import pores
import pytest
from common import BOXES, ROOT, assert_refused, call, command, lopsided, need, on_mesh, write_case
from PIL import Image, ImageGrab, ImageSequence
from scipy import ndimage

import fe_nlac
from fe_nlac.viz import datasets, opengl, scene_3d, style

pytestmark = pytest.mark.filterwarnings("ignore:pyvista found no OpenGL")

# One drop, off centre in a wide box. Left free, it has vanished by the last snapshot.
DROP = fe_nlac.Case(
    model={"gamma1": 0.02, "gamma2": 25, "constraint": "none"},
    domain={"size": [1.6, 1.0], "cells": [96, 60], "origin": [-0.6, 2.0]},
    initial={"drops": [{"center": [-0.15, 2.6], "radius": 0.25}]},
    time={"end": 2.0, "step": 2e-3},
    output={"times": [0.5, 1.0]},
)
COLOURS = matplotlib.colormaps["viridis"](np.arange(256), bytes=True)[:, :3].astype(int)
HEADLESS = {key: value for key, value in os.environ.items() if key != "DISPLAY"}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures")
    fe_nlac.run(DROP, folder / "free", quiet=True)
    fe_nlac.run(DROP.updated({"model.constraint": "lagrange"}), folder / "_held $", quiet=True)
    return folder


@pytest.fixture(params=["pyvista", "matplotlib"])
def renderer(request, monkeypatch):
    if request.param == "pyvista":
        need(opengl.can_render(), "OpenGL")
    else:
        monkeypatch.setattr(opengl, "can_render", lambda: False)


def pixels(figure):
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())[..., :3]


def shown_phi(figure, axes, points):
    """The values that the colours at these points stand for."""
    image = pixels(figure)
    column, row = axes.transData.transform(points).T.astype(int)
    colours = image[len(image) - 1 - row, column]
    return abs(colours[:, None] - COLOURS).sum(axis=2).argmin(axis=1) / 255


def patch(image, phi):
    """The rows and columns of the largest patch whose colour is near that of φ."""
    near = abs(np.asarray(image)[..., :3] - COLOURS[round(255 * phi)]).max(axis=2) < 60
    labels, count = ndimage.label(near)
    return np.nonzero(labels == 1 + np.bincount(labels.ravel())[1:].argmax()) if count else ([], [])


@pytest.mark.parametrize("unit", [1, 1e-6])
@pytest.mark.parametrize("backend", ["fem", "fd"])
def test_the_colours_are_the_field_in_its_place(tmp_path, renderer, backend, unit):
    ramp = f"0.5 * (x / {unit} + 0.6) / 1.6 + 0.45 * (y / {unit} - 2)^2"
    changes = {"initial.expression": ramp, "time.end": 1e-3, "output.times": []}
    changes["space.backend"] = backend
    changes |= {"domain.size": [1.6 * unit, unit], "domain.origin": [-0.6 * unit, 2 * unit]}
    result = fe_nlac.run(DROP.updated(changes | {"model.gamma1": unit**2}), tmp_path, quiet=True)
    figure = fe_nlac.plot_snapshots(result, times=[0])
    u, v = np.random.default_rng(0).uniform(0.02, 0.98, (2, 300))
    exact = 0.5 * u + 0.45 * v**2
    shown = shown_phi(figure, figure.axes[0], unit * np.column_stack([1.6 * u - 0.6, v + 2]))
    assert abs(shown - exact)[abs(exact - 0.5) > 0.02].max() < 0.012


def test_panels_have_their_time_their_interface_and_one_colour_bar(runs, renderer):
    figure = fe_nlac.plot_snapshots(runs / "free")
    *panels, bar = figure.axes
    assert [axes.get_title() for axes in panels] == ["t = 0", "t = 0.5", "t = 1", "t = 2"]
    assert (bar.get_ylabel(), bar.get_ylim()) == (r"$\phi$", (0, 1))
    assert (panels[2].get_xlabel(), panels[2].get_ylabel()) == ("$x$", "$y$")
    for axes, moment in zip(panels, [0, 0.5, 1], strict=False):
        line = np.concatenate(axes.collections[-1].get_segments())
        radius = np.sqrt(0.25**2 - 2 * 0.02 * moment)
        assert np.hypot(*(line - (-0.15, 2.6)).T) == pytest.approx(radius, abs=0.005)
    centre = [shown_phi(figure, axes, [(-0.15, 2.6)])[0] for axes in panels]
    assert centre == pytest.approx([1, 1, 1, 0], abs=0.02)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_several_results_get_rows_and_overlaid_curves(runs):
    results = [fe_nlac.load(runs / name) for name in ("free", "_held $")]
    figure = fe_nlac.plot_snapshots(*results, times=[2])
    centre = [shown_phi(figure, axes, [(-0.15, 2.6)])[0] for axes in figure.axes[:2]]
    assert centre == pytest.approx([0, 1], abs=0.02)

    figure = fe_nlac.plot_curves(*results)
    pixels(figure)
    energy, drift, step, *_ = figure.axes
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert legend == ["free", r"_held \$", "modified energy"]
    for line, result in zip(energy.lines[::2], results, strict=True):
        assert np.array_equal(line.get_ydata(), result.diagnostics["energy"])
    assert [line.get_ydata()[-1] for line in drift.lines] == pytest.approx([1, 0], abs=1e-8)
    assert set(step.lines[0].get_ydata()) == {2e-3}
    assert all(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes)


def test_the_interface_of_noise_does_not_hide_the_field(tmp_path):
    changes = {"initial.expression": 0.5, "initial.noise": 0.05, "domain.cells": [240, 150]}
    result = fe_nlac.run(DROP.updated(changes | {"time.end": 1e-3, "output.times": []}), tmp_path)
    figure = fe_nlac.plot_snapshots(result, times=[0])
    image = pixels(figure)
    left, bottom, right, top = figure.axes[0].bbox.extents.astype(int)
    assert image[::-1][bottom:top, left:right].mean(axis=(0, 1)) == pytest.approx(
        COLOURS[128], abs=50
    )


@pytest.mark.parametrize("backend", ["fem", "fd"])
def test_one_dimension_is_a_curve(tmp_path, backend):
    result = fe_nlac.run(lopsided(space__backend=backend, **BOXES[1]), tmp_path, quiet=True)
    figure = fe_nlac.plot_snapshots(result, times=[0])
    (axes,) = figure.axes
    x, phi = axes.lines[0].get_data()
    assert (x[0], x[-1], axes.get_ylabel()) == (0, pytest.approx(1.3), r"$\phi$")
    u = np.pi * x[1:-1] / 1.3
    assert phi[1:-1] == pytest.approx(0.28 + 0.25 * np.cos(u) + 0.15 * np.cos(2 * u))
    assert fe_nlac.movie(result).stat().st_size > 1000


def ball(backend):
    changes = {"domain.size": [1.6, 1, 1], "domain.origin": [0, 0, 0], "domain.cells": [32, 20, 20]}
    changes |= {"initial.drops": [{"center": [1.1, 0.5, 0.6], "radius": 0.3}], "model.gamma2": 4}
    return DROP.updated(changes | {"space.backend": backend, "time.end": 0.01, "output.times": []})


@pytest.mark.parametrize("backend", ["fem", "fd"])
def test_three_dimensions_show_the_interface_in_its_place(tmp_path, renderer, backend):
    figure = fe_nlac.plot_snapshots(fe_nlac.run(ball(backend), tmp_path, quiet=True), times=[0])
    image = pixels(figure)[::-1].astype(int)
    blue = np.argwhere(image[..., 2] - image[..., 0] > 40)[:, ::-1] + 0.5
    seen = figure.axes[0].transData.inverted().transform(blue) * np.linalg.norm([1.6, 1, 1])
    centre = (scene_3d.VIEW @ [0.3, 0, 0.1])[:2]
    assert seen.mean(axis=0) == pytest.approx(centre, abs=0.01)
    assert np.hypot(*(seen - centre).T).max() == pytest.approx(0.3, abs=0.015)


@pytest.mark.filterwarnings("ignore:The start.s φ runs")
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_a_field_of_higher_degree_is_drawn_smooth(tmp_path, cell):
    dimension = 3 if cell.endswith("hedron") else 2
    box = {"size": [1.0] * dimension, "cells": [2] * dimension, "cell": cell}
    start = {"initial__expression": "1 - x^2 - y^2 - z^2", "model__gamma1": 9, "time__end": 1e-3}
    case = lopsided(space=None, domain=box, space__degree=2, **start)
    shape = datasets.drawable(fe_nlac.run(case, tmp_path, quiet=True), 0)
    radii = np.linalg.norm(datasets.interface(shape).points, axis=1)
    assert radii == pytest.approx(0.5**0.5, abs=1e-3)
    assert datasets.outline(datasets.skin(shape)).length == pytest.approx(dimension**0.5)


def test_view_cuts_a_slice_through_a_solid(tmp_path):
    need(opengl.can_render(), "OpenGL")
    plotter = fe_nlac.view(fe_nlac.run(ball("fd"), tmp_path, quiet=True))
    cut, level = (plotter.actors[name].mapper.dataset for name in ("field", "interface"))
    assert cut.points[:, 1] == pytest.approx(0.5)
    assert cut.points[cut["phi"].argmax()] == pytest.approx([1.1, 0.5, 0.6], abs=0.03)
    assert np.linalg.norm(level.points - (1.1, 0.5, 0.6), axis=1) == pytest.approx(0.3, abs=0.005)
    plotter.close()


@pytest.fixture(scope="module")
def in_a_cavity(tmp_path_factory):
    """Half full, within a block of solid that is longest in x."""
    folder, is_open = tmp_path_factory.mktemp("cavity"), np.zeros((40, 24, 20))
    is_open[4:30, 8:20, 3:13] = 1
    case = pores.case_in(is_open, folder, 90, "17 - x").updated({"time": {"end": 0.1, "step": 0.1}})
    return fe_nlac.run(case, folder / "run", quiet=True)


def test_the_fluid_shows_through_the_solid(in_a_cavity, renderer):
    figure = fe_nlac.plot_snapshots(in_a_cavity, times=[0])
    image, (axes,) = pixels(figure).astype(int), figure.axes
    places = (np.array([[10, 14, 8], [36, 20, 3]]) - (20, 12, 10)) / np.linalg.norm([40, 24, 20])
    column, row = axes.transData.transform((places @ scene_3d.VIEW.T)[:, :2]).T.astype(int)
    (red, _, blue), grain = image[len(image) - 1 - row, column]
    assert blue > red + 30
    assert 240 > grain[0] >= grain[2]


def test_a_slice_shows_the_pores_in_their_place(in_a_cavity, renderer):
    figure = fe_nlac.plot_snapshots(in_a_cavity, times=[0], slice_at="y=10")
    axes = figure.axes[0]
    assert (axes.get_xlim(), axes.get_ylim(), axes.get_ylabel()) == ((0, 40), (0, 20), "$z$")
    assert shown_phi(figure, axes, [(6, 5), (28, 11)]) == pytest.approx([1, 0], abs=0.02)
    column, row = axes.transData.transform((35, 16)).astype(int)
    assert pixels(figure)[-1 - row, column] / 255 == pytest.approx(style.GRAIN_COLOUR, abs=0.01)


@pytest.mark.parametrize(
    ("where", "phrase"),
    [("w", "no plane"), ("z=1,5", "no plane"), ("z=21", "from 0 to 20"), ("z=1", "meets no cell")],
)
def test_a_slice_that_shows_nothing_is_refused(in_a_cavity, runs, where, phrase):
    with pytest.raises(fe_nlac.InputError, match=phrase):
        fe_nlac.plot_snapshots(in_a_cavity, slice_at=where)
    with pytest.raises(fe_nlac.InputError, match="three dimensions"):
        fe_nlac.movie(runs / "free", slice_at="z")


def test_view_shows_the_solid(in_a_cavity):
    need(opengl.can_render(), "OpenGL")
    plotter = fe_nlac.view(in_a_cavity)
    assert 0 < plotter.actors["solid"].prop.opacity < 0.5
    assert plotter.actors["field"].bounds[:2] == pytest.approx((4, 30), abs=0.5)
    plotter.close()


@pytest.mark.sampled(1)
def test_two_ranks_leave_no_seam(runs, tmp_path, renderer):
    done = call("run", write_case(tmp_path / "a.toml", DROP), "--out", tmp_path / "two", ranks=2)
    assert done.returncode == 0
    one, two = (pixels(fe_nlac.plot_snapshots(f)) for f in (runs / "free", tmp_path / "two"))
    assert abs(one.astype(int) - two).max() <= 3


def test_plot_writes_quietly_with_no_display_and_no_dolfinx(runs, tmp_path):
    need(opengl.can_render(), "OpenGL")
    script = "import sys; sys.modules.update(dolfinx=None, mpi4py=None); import fe_nlac.__main__"
    done = call("-c", script, "plot", "free", program="python", cwd=runs, env=HEADLESS)
    assert done.stderr == "Wrote free/snapshots.png and free/curves.png\n"
    assert len(patch(Image.open(runs / "free/snapshots.png"), 1)[0]) > 10_000


def test_plot_writes_pdf(runs, tmp_path):
    done = call("plot", "free", "_held $", "--format", "pdf", "--out", tmp_path / "new", cwd=runs)
    assert done.returncode == 0
    snapshots, curves = ((tmp_path / f"new/{n}.pdf").read_bytes() for n in ("snapshots", "curves"))
    assert snapshots.startswith(b"%PDF") and curves.startswith(b"%PDF")
    assert snapshots.count(b"/Subtype /Image") >= 8
    assert b"/Subtype /Image" not in curves


def test_without_opengl_plot_still_draws_and_names_the_package(runs, tmp_path):
    no_driver = {"__EGL_VENDOR_LIBRARY_DIRS": str(tmp_path)}
    no_driver["VTK_DEFAULT_OPENGL_WINDOW"] = "vtkEGLRenderWindow"
    done = call("plot", runs / "free", "--out", tmp_path, env=HEADLESS | no_driver)
    if done.returncode == 0 and "warning" not in done.stderr:
        pytest.skip("this machine has an OpenGL that cannot be hidden")
    assert (done.returncode, done.stderr.count("apt install libegl1")) == (0, 1)
    assert len(patch(Image.open(tmp_path / "snapshots.png"), 1)[0]) > 10_000


@pytest.mark.parametrize("ending", ["mp4", "gif"])
def test_a_movie_shows_the_drop_shrink_under_a_fixed_camera(runs, tmp_path, ending):
    path = tmp_path / f"a b.{ending}"
    assert call("movie", runs / "free", "--out", path, env=HEADLESS).returncode == 0
    if ending == "gif":
        frames = [np.array(f.convert("RGB")) for f in ImageSequence.Iterator(Image.open(path))]
    else:
        facts, *raw = imageio_ffmpeg.read_frames(path)
        frames = [np.frombuffer(f, np.uint8).reshape(*facts["size"][::-1], 3) for f in raw]
    assert len(frames) == 4
    boxes = [np.percentile(patch(frame, 0), [0, 100], axis=1) for frame in frames]
    assert np.ptp(boxes, axis=0).max() <= 2
    (top, left), (_, right) = boxes[0].astype(int)
    radii = [np.sqrt(len(patch(f[:, :right], 1)[0]) / np.pi) * 1.6 / (right - left) for f in frames]
    assert np.diff(radii[:3]) == pytest.approx([-0.044, -0.056], abs=0.006)
    assert radii[3] == 0
    titles = np.array([frame[: top - 3] for frame in frames], int)
    assert all((abs(change) > 100).sum() > 50 for change in np.diff(titles, axis=0))
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["plot", "."], "Results nearby: _held $, free"),
        (["movie", "absent"], "holds: _held $, free"),
        (["view", "free/snapshots"], "is not a result folder"),
        (["plot", "free", "--times", "0", "0.7"], "Its times: 0, 0.5, 1, 2."),
        (["plot", "free", "--out", "figure.pdf"], "--format pdf"),
        (["plot", "free", "--out", "free/run.json"], "cannot be written"),
        (["movie", "free", "--out", "a.avi"], ".mp4 or a .gif"),
        (["movie", "free", "--fps", "0"], "--fps"),
        (["view", "free"], "fe-nlac plot free"),
    ],
)
def test_bad_input(runs, arguments, phrase):
    assert_refused(call(*arguments, cwd=runs, env=HEADLESS), phrase)


def test_view_returns_a_plotter(runs):
    need(opengl.can_render(), "OpenGL")
    plotter = fe_nlac.view(runs / "free")
    field = plotter.actors["field"].mapper.dataset
    assert np.array_equal(field["phi"], fe_nlac.load(runs / "free").snapshot(0)["phi"])
    plotter.close()


@pytest.fixture
def screen():
    need(shutil.which("Xvfb") and shutil.which("xdotool"), "Xvfb and xdotool")
    words = [
        "Xvfb",
        "-displayfd",
        "1",
        "-screen",
        "0",
        "1024x768x24",
        "-nolisten",
        "tcp",
        "-noreset",
    ]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        yield ":" + server.stdout.readline().strip()
        server.terminate()


def test_the_window_follows_its_slider_and_keys(runs, screen):
    environment = os.environ | {"DISPLAY": screen}

    def drive(words):
        subprocess.run(["xdotool", *words.split()], env=environment, check=True)

    def drop_area(wanted):
        for _ in range(300):
            image = np.asarray(ImageGrab.grab(xdisplay=screen))[:, :850]
            area = len(patch(image, 1)[0])
            if len(patch(image, 0)[0]) > 100_000 and wanted(area):
                return area
            time.sleep(0.2)
        pytest.fail(f"the drop still covers {area} pixels")

    with subprocess.Popen(command("view", runs / "free"), env=environment) as window:
        try:
            full = drop_area(lambda area: area > 10_000)
            drive("mousemove 500 300 sleep 0.5 key Right")
            drop_area(lambda area: 0.5 * full < area < 0.75 * full)
            drive("mousemove 392 706 mousedown 1 sleep 0.3 mousemove 900 706 sleep 0.3 mouseup 1")
            drop_area(lambda area: area == 0)
            drive("key q")
            assert window.wait(60) == 0
        finally:
            window.kill()


def test_a_pipes_outline_is_its_two_rims(tmp_path):
    case = on_mesh(ROOT / "meshes/throat.msh", model__gamma1=0.3, time__end=0.02)
    shape = datasets.drawable(fe_nlac.run(case, tmp_path, quiet=True), 0)
    outline = datasets.outline(datasets.skin(shape))
    assert outline.compute_cell_sizes()["Length"].sum() == pytest.approx(1.6 * np.pi, rel=1e-3)


def test_pictures_show_both_halves_and_follow_the_wells(tmp_path):
    drop = {"drops": [{"center": [0, 0.4], "radius": 0.35}]}
    changes = {"domain__axisymmetric": True, "model__wells": [-1, 1], "time__end": 0.02}
    result = fe_nlac.run(lopsided(initial=drop, **changes), tmp_path, quiet=True)
    outline = datasets.interface(datasets.drawable(result, 0))
    assert outline.bounds[:4] == pytest.approx([-0.35, 0.35, 0.05, 0.75], abs=0.005)
    panel, *_, bar = fe_nlac.plot_snapshots(result).axes
    assert (*panel.get_xlim(), *bar.get_ylim()) == pytest.approx([-1.3, 1.3, -1, 1])
