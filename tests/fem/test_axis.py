"""Integrals over a body of revolution, on a mesh file with distorted cells."""

import meshio
import numpy as np
import pytest
import ufl
from common import DROP_FEATURES, PHASE, lopsided, on_mesh, simulate, values

import fe_nlac


@pytest.fixture
def cone(tmp_path):
    """Its radius falls from 1 at y = 0 to ½ at y = 1."""
    s, y = np.mgrid[:13, :13].reshape(2, -1) / 12
    y = y + 0.1 * s * y * (1 - y)
    cells = np.arange(169).reshape(13, 13)[:12, :12].reshape(-1, 1) + np.array([0, 13, 14, 1])
    points = np.column_stack([s * (1 - y / 2), y, 0 * y])
    meshio.write_points_cells(tmp_path / "cone.vtu", points, [("quad", cells)])
    return tmp_path / "cone.vtu"


@pytest.mark.parametrize("rule", ["nodal", "gauss"])
def test_volume_gradient_and_wall_are_those_of_the_body(cone, rule):
    def start(expression, **more):
        changes = {"domain__axisymmetric": True, "space__quadrature": rule, "model__gamma1": 0.1}
        case = on_mesh(cone, initial__expression=expression, **changes, **more)
        with fe_nlac.Simulation(case) as simulation:
            return simulation.diagnostics, case.model

    volume, skin = 7 * np.pi / 12, np.pi * (1.25 + 1.5 * np.hypot(0.5, 1))
    row, model = start(1.0, boundary__all__contact_angle=60)
    assert (row.volume, row.energy) == pytest.approx((volume, -model.tension * skin / 2), rel=1e-12)
    row, model = start("0.3 * x + 0.4 * y", model__potential=0)
    assert row.energy == pytest.approx(model.gamma1 / 2 * 0.25 * volume, rel=1e-12)


@pytest.mark.parametrize("kind", ["iterative", "direct"])
def test_an_own_energy_sees_the_axis_and_the_wells(kind):
    def weight(phi):
        unit, y = (2 - phi) / 3, ufl.SpatialCoordinate(phi.function_space.mesh)[1]
        return 0.2 * y * unit**2 * (3 - 2 * unit) * ufl.dx

    changes = {**PHASE, **DROP_FEATURES["axis"], **DROP_FEATURES["wells"], "solver__kind": kind}
    own = simulate(lopsided(space="gauss", **changes), energy=weight)
    ours = simulate(lopsided(space="gauss", **changes, **DROP_FEATURES["gravity"]))
    assert abs(values(own[0]) - values(ours[0])).max() < 1e-6
    assert own[1]["energy"] == pytest.approx(ours[1]["energy"], rel=1e-7)
