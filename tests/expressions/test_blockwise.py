"""An expression has the same values on a lattice, in blocks and all at once."""

import numpy as np
import pytest

from fe_nlac.expressions.blockwise import in_blocks
from fe_nlac.expressions.parser import Definitions
from fe_nlac.geometry.extent import Lattice

SOURCES = ["where(x < y, cos(3 * x) * sin(y), max(z, t, 0.2))", "y", "2 * t"]


@pytest.mark.parametrize("cells", [(70_000,), (300, 250), (1, 5000), (30, 40, 50), (200, 190, 2)])
@pytest.mark.parametrize("moved", [None, 0, 1, 2])
def test_the_values_are_those_of_one_evaluation(cells, moved):
    points = Lattice((0.0,) * len(cells), tuple(1 / n for n in cells), cells).centres()
    if moved is not None:
        points[-7, moved] += 0.1
    for source in SOURCES:
        formula = Definitions({}).formula("key", source, "xyzt")
        plain = formula(dict(zip("xyz", points.T, strict=True)) | {"t": 0.4})
        assert abs(formula.finite_at(points, t=0.4) - plain).max() < 1e-15


def test_a_lattice_is_given_by_its_axes():
    points = Lattice((0.0,) * 3, (1.0,) * 3, (30, 20, 10)).centres()
    ((_, axes),) = in_blocks(np.empty(len(points)), points)
    assert [axis.size for axis in axes] == [30, 20, 10]
