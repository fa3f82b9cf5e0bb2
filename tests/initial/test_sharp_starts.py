"""A sharp start has its profile, and is measured and drawn by its depth."""

import math

import numpy as np
import pytest

import fe_nlac
from fe_nlac.physics.interface import depth_in_widths
from fe_nlac.viz import datasets

RADIUS = 10.3


def ball(dimension=2, spacing=1.0, **initial):
    return fe_nlac.Case(
        model={"tension": 1.0},
        domain={"size": [16] * dimension, "spacing": spacing},
        initial=initial or {"drops": [{"center": [0] * dimension, "radius": RADIUS}]},
        time={"end": 1e-9, "step": 1e-9},
    )


def worst_depth(case):
    """In cells, the error of the depth of the nodes within two cells of the surface."""
    with fe_nlac.Simulation(case) as simulation:
        points, phi = simulation.phi.function_space.tabulate_dof_coordinates(), simulation.phi
        unit = (phi.x.array - case.model.wells[0]) / np.diff(case.model.wells)
        exact = (RADIUS - np.linalg.norm(points, axis=1)) / case.domain.spacing
        return abs(depth_in_widths(unit) / 2 - exact)[abs(exact) < 2].max()


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("wells", [[0, 1], [1, -1]])
def test_a_test_is_resolved_within_the_cells(dimension, wells):
    case = ball(dimension, expression=f"hypot(x, y, z) < {RADIUS}").updated({"model.wells": wells})
    assert worst_depth(case) < (0.2 if dimension == 3 else 0.07)


def test_a_test_that_jumps_at_a_periodic_seam_has_its_volume():
    case = ball(expression="x < 7.3").updated({"domain.periodic": ["x"]})
    with fe_nlac.Simulation(case) as simulation:
        assert simulation.diagnostics.volume == pytest.approx(7.3 * 16, rel=0.002)


def test_a_picture_gets_the_profile(tmp_path):
    centres = np.arange(16) + 0.5
    np.save(tmp_path / "a.npy", np.hypot(centres, centres[::-1, None]) < RADIUS)
    assert worst_depth(ball(image=tmp_path / "a.npy")) < 0.5**0.5  # Half of a pixel's diagonal.


@pytest.mark.parametrize("width", [None, 1.5])
def test_a_result_gives_the_profile_of_the_new_width(tmp_path, width):
    fe_nlac.run(ball().updated({"model.width": width}), tmp_path, quiet=True)
    assert worst_depth(ball(spacing=0.4, result=tmp_path)) < 0.15


@pytest.mark.parametrize(("dimension", "slice_at"), [(2, None), (3, None), (3, "z=0.5")])
def test_measures_and_pictures_are_smooth(tmp_path, dimension, slice_at):
    result = fe_nlac.run(ball(dimension), tmp_path, quiet=True)
    row = fe_nlac.drops(result, times=[0])
    area = math.pi / 2 * RADIUS ** (dimension - 1)
    assert (row["area"], row["volume"]) == pytest.approx((area, area * RADIUS / dimension), 0.006)
    points = datasets.interface(datasets.drawable(result, 0.0, datasets.View(slice_at))).points
    radius = math.sqrt(RADIUS**2 - 0.25 * bool(slice_at))
    assert abs(np.linalg.norm(points, axis=1) - radius).max() < 0.03
