"""Plane double bubbles and lenses, which are arcs of circles: their cases and their exact figures.

An arc on a chord 2c is known by θ, its angle with the chord, which is positive if it bulges to
the right. Tensions and angles are listed for the left film, the middle one and the right one.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import optimize

import fe_nlac
from fe_nlac.analysis.phase_regions import PhaseMesh

Three = tuple[float, float, float]


class Figures(NamedTuple):
    pressures: np.ndarray
    angles: np.ndarray
    """In degrees, within each of the three phases."""


def _segment(theta: np.ndarray, c: float) -> np.ndarray:
    return c**2 * (theta - np.sin(theta) * np.cos(theta)) / (np.sin(theta) ** 2 + 1e-300)


def neumann(tensions: Three) -> np.ndarray:
    """The angles within a, b and air, for the tensions a|air, a|b and b|air."""
    left, middle, right = tensions
    sides = (left, middle, right), (middle, right, left), (right, left, middle)
    return np.degrees([np.arccos((c * c - a * a - b * b) / (2 * a * b)) for a, b, c in sides])


def double_bubble(tensions: Three, volumes: tuple[float, float]) -> Figures:
    angles = neumann(tensions)
    turns = np.radians([-angles[0], 0.0, angles[1]])

    def excess(middle: float) -> float:
        left, right = np.diff(_segment(middle + turns, 1.0))
        return left * volumes[1] - right * volumes[0]

    thetas = turns + optimize.brentq(excess, -np.pi - turns[0] + 1e-6, np.pi - turns[2] - 1e-6)
    c = np.sqrt(volumes[0] / np.diff(_segment(thetas, 1.0))[0])
    return Figures(abs(np.sin(thetas) * tensions / c)[[0, 2]], angles)


def lens(tensions: Three, volume: float) -> Figures:
    """Of a, which floats on the flat surface of b, without gravity."""
    angles = neumann(tensions)
    thetas = np.radians(180 - angles[[2, 1]])
    c = np.sqrt(volume / _segment(thetas, 1.0).sum())
    return Figures(np.array([tensions[0] * np.sin(thetas[0]) / c]), angles)


def case_of(
    tensions: Three, volumes: tuple[float, ...], width: float, nodes: float
) -> fe_nlac.Case:
    """The upper half of a double bubble, or with one volume, the right half of a lens.

    It has so many nodes in a width.
    """
    radii = np.sqrt(np.array(volumes) / np.pi)
    phases = {"a": {"volume": volumes[0] / 2}, "b": {"expression": "y < 0"}, "air": {}}
    if len(volumes) == 2:
        phases["b"] = {"volume": volumes[1] / 2}
        for name, x, radius in zip("ab", (-0.8, 0.8), radii, strict=True):
            phases[name]["drops"] = [{"center": [x * radius, 0.0], "radius": radius}]
        origin, size = (
            [-2.2 * radii[0] - 0.3, 0.0],
            [2.2 * radii.sum() + 0.6, 1.5 * radii.max() + 0.3],
        )
    else:
        phases["a"]["drops"] = [{"center": [0.0, 0.0], "radius": radii[0]}]
        origin, size = [0.0, -1.6 * radii[0]], [3.2 * radii[0], 3.2 * radii[0]]
    cells = [round(side * nodes / width / 2) for side in size]
    return fe_nlac.Case(
        model={"tension": tensions[0], "width": width},
        domain={"size": size, "origin": origin, "cells": cells, "cell": "quadrilateral"},
        space={"degree": 2},
        phases=phases,
        tensions={"b": {"a": tensions[1], "air": tensions[2]}},
    )


def measured(result: fe_nlac.Result) -> Figures:
    """The angles are between circles that are fitted to the films, where these meet."""
    table = fe_nlac.drops(result, times=result.times[-1:])
    pressures = dict(zip(table["phase"], table["pressure"], strict=True))
    _, _, films, sides, normals = PhaseMesh(result, result.times[-1]).partition
    films = {
        pair: (films.centres()[own, :2], normals[own, :2])
        for pair in itertools.combinations(range(3), 2)
        if (own := (sides == pair).all(axis=1)).any()
    }
    one, other = films[0, 1][0], films[0, 2][0]
    junction = one[np.linalg.norm(one[:, None] - other, axis=2).min(axis=1).argmin()]
    circles = []
    for points, _ in films.values():  # As A |x|² + B·x + C = 0, which may be a line.
        x = (
            points[np.linalg.norm(points - junction, axis=1) > 8 * result.case.model.width]
            - junction
        )
        circles.append(np.linalg.svd(np.c_[(x**2).sum(axis=1), x, np.ones(len(x))], False)[2][-1])
    circles = np.array(circles) / np.linalg.norm(np.array(circles)[:, 1:3], axis=1)[:, None]
    meeting = optimize.least_squares(lambda x: circles @ [x @ x, *x, 1.0], np.zeros(2)).x
    ways = []
    for (a, *b, _), (points, _) in zip(circles, films.values(), strict=True):
        way = (2 * a * meeting + b)[::-1] * (1, -1)
        near = np.argsort(np.linalg.norm(points - junction, axis=1))[: len(points) // 4]
        ways.append(
            way / np.linalg.norm(way) * np.sign(way @ (points[near] - junction).sum(axis=0))
        )
    angles = np.degrees([np.arccos(ways[i] @ ways[j]) for i, j in ((0, 1), (0, 2), (1, 2))])
    is_lens = result.case.phases["b"].expression is not None
    return Figures(np.array([pressures[name] for name in ("a" if is_lens else "ab")]), angles)
