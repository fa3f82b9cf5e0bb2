"""Distances to a cloud of points, against a comparison of every pair."""

import numpy as np
import pytest

from fe_nlac.geometry.distance import distances


@pytest.mark.parametrize("count", [0, 1, 8, 9, 700])
@pytest.mark.parametrize("sides", [[2.0, 0, 0], [1.3, 0.9, 0], [1.3, 0.9, 2]])
@pytest.mark.parametrize("periodic", [[0, 0, 0], [1, 0, 1], [1, 1, 1]])
@pytest.mark.parametrize("reach", [0.1, 10.0])
def test_the_nearest_point_within_reach(count, sides, periodic, reach):
    random, low, periods = (
        np.random.default_rng(0),
        np.array([-1, 2, 0.5]),
        np.multiply(sides, periodic),
    )
    points, cloud = (low + sides * random.random((n, 3)) for n in (300, count))
    offsets = abs(points[:, None] - cloud)
    offsets = np.where(periods, np.minimum(offsets, periods - offsets), offsets)
    nearest = np.linalg.norm(offsets, axis=2).min(axis=1, initial=np.inf)
    found = distances(points, cloud, np.array([low, low + sides]), periods, reach)
    assert found == pytest.approx(np.where(nearest < reach, nearest, np.inf), abs=1e-14)
