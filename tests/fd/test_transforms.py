"""SciPy's compiled transforms, called directly, against its public functions."""

import numpy as np
import pytest

from fe_nlac.fd import transforms
from fe_nlac.fd.grid import Grid
from fe_nlac.geometry.extent import Lattice


@pytest.mark.parametrize("periodic", [(), (0,), (1, 2), (0, 1, 2)])
def test_the_public_functions_stand_in_for_the_core(monkeypatch, periodic):
    grid = Grid(Lattice((0.0,) * 3, (1.0,) * 3, (7, 6, 5), periodic))
    field = np.random.default_rng(0).normal(size=grid.size)
    modes = grid.to_modes(field.copy())
    assert grid.to_field(modes.copy()) == pytest.approx(field, abs=1e-14)
    monkeypatch.setattr(transforms, "_core", lambda: None)
    assert grid.to_modes(field.copy()) == pytest.approx(modes, abs=1e-14)
    assert grid.to_field(modes) == pytest.approx(field, abs=1e-14)
