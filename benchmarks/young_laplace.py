"""Axisymmetric surfaces of tension 1, from the Young–Laplace equation alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar, root


class Sessile(NamedTuple):
    volume: float
    pressure: float
    """At the floor."""
    height: float
    base: float
    area: float


def _from_the_apex(curvature: float, weight: float, angle: float) -> Sessile:
    """By the tangent's angle ψ, along which the depth z below the apex and the radius r grow."""

    def rates(psi: float, state: np.ndarray) -> list[float]:
        r, z, *_ = state
        arc = 1 / (curvature + weight * z - np.sin(psi) / r)
        dr, dz = arc * np.cos(psi), arc * np.sin(psi)
        return [dr, dz, np.pi * r * r * dz, 2 * np.pi * r * arc]

    first = 1e-5
    start = [2 * first / curvature, first**2 / curvature, 0.0, 0.0]
    r, z, volume, area = solve_ivp(rates, (first, angle), start, rtol=1e-10, atol=1e-13).y[:, -1]
    return Sessile(volume, curvature + weight * z, z, r, area)


def sessile(degrees: float, weight: float) -> Sessile:
    """A drop of volume 1, where `weight` is Δρ g."""
    angle = np.radians(degrees)
    curvature = brentq(lambda c: _from_the_apex(c, weight, angle).volume - 1, 0.01, 20, xtol=1e-13)
    return _from_the_apex(curvature, weight, angle)


def largest_pendant(nozzle: float) -> float:
    """The greatest volume that hangs from a rim of that radius, where Δρ g is 1."""

    def volume(curvature: float) -> float:
        """Up to where the surface last passes the rim's radius, below any second bulge."""

        def rates(_: float, state: np.ndarray) -> list[float]:
            r, z, psi, _ = state
            return [
                np.cos(psi),
                np.sin(psi),
                curvature - z - np.sin(psi) / r,
                np.pi * r * r * np.sin(psi),
            ]

        first = 1e-6
        start, events = [first, 0.0, curvature * first / 2, 0.0], lambda _, state: state[0] - nozzle
        path = solve_ivp(rates, (first, 6.0), start, events=events, rtol=1e-10, atol=1e-13)
        return max((held for *_, held in path.y_events[0][:3]), default=0.0)

    curvatures = np.linspace(1.6, 4.0, 25)
    best = curvatures[np.argmax([volume(curvature) for curvature in curvatures])]
    return -minimize_scalar(lambda c: -volume(c), bounds=(best - 0.1, best + 0.1)).fun


def bridge(degrees: float, gap: float, volume: float) -> tuple[float, float]:
    """The pressure and the attraction of a weightless bridge between two like plates."""

    def half(neck: float, pressure: float) -> np.ndarray:
        def rates(_: float, state: np.ndarray) -> list[float]:
            r, slope, _ = state
            stretch = np.hypot(1, slope)
            return [slope, stretch**3 * (1 / (r * stretch) - pressure), 2 * np.pi * r * r]

        return solve_ivp(rates, (0, gap / 2), [neck, 0, 0], rtol=1e-11, atol=1e-13).y[:, -1]

    def misses(guess: np.ndarray) -> list[float]:
        _, slope, held = half(*guess)
        return [np.arctan(slope) - np.radians(90 - degrees), held / volume - 1]

    radius = np.sqrt(volume / (np.pi * gap))
    found = root(misses, [radius, 1 / radius - 2 * np.cos(np.radians(degrees)) / gap])
    assert found.success, found.message
    neck, pressure = found.x
    return pressure, 2 * np.pi * neck - np.pi * neck**2 * pressure


class Bridge(NamedTuple):
    volume: float
    pressure: float
    force: float
    """The attraction."""
    area: float


def _from_a_rim(radius: float, height: float, tilt: float) -> Bridge:
    """A weightless bridge that is mirrored in a plane, from a rim at that height above it.

    The surface leaves the rim downward, turned outward from the vertical by `tilt`. The volume is
    that between the planes of the two rims.
    """

    def half(pressure: float) -> np.ndarray:
        def rates(_: float, state: np.ndarray) -> list[float]:
            r, turn, *_ = state
            down = np.cos(turn)
            return [
                np.sin(turn),
                down / r - pressure,
                down,
                2 * np.pi * r * r * down,
                4 * np.pi * r,
            ]

        def level(_: float, state: np.ndarray) -> float:
            return min(height - state[2], np.pi / 2 + 0.3 - abs(state[1]))

        level.terminal = True
        start = [radius, tilt, 0.0, 0.0, 0.0]
        return solve_ivp(rates, (0, 9 * height), start, events=level, rtol=1e-11, atol=1e-13).y[
            :, -1
        ]

    circle = np.cos(tilt) / radius + np.sin(tilt) / height
    pressure = brentq(lambda p: half(p)[1], circle - 1 / radius, circle + 1 / radius, xtol=1e-13)
    neck, _, _, volume, area = half(pressure)
    return Bridge(volume, pressure, 2 * np.pi * neck - np.pi * neck**2 * pressure, area)


def pinned(degrees: float, gap: float) -> Bridge:
    """Between two pads of radius 1, which it meets at that angle."""
    return _from_a_rim(1.0, gap / 2, np.radians(degrees - 90))


def between_spheres(degrees: float, gap: float, rim: float) -> Bridge:
    """They have the radius 1, and are wetted out to the radius `rim`."""
    cap = 1 - np.sqrt(1 - rim**2)
    whole = _from_a_rim(rim, gap / 2 + cap, np.radians(degrees - 90) + np.arcsin(rim))
    return whole._replace(volume=whole.volume - 2 * np.pi * cap**2 * (1 - cap / 3))


def in_a_bath(degrees: float, reach: float, height: float = 0.0) -> float:
    """The lift on a sphere of radius 1, with its centre that high above the free level.

    Δρ g is 1. The bath meets its wall, at the radius `reach`, at 90°.
    """

    def inward(outer: float) -> np.ndarray:
        def rates(_: float, state: np.ndarray) -> list[float]:
            r, y, slope = state
            return [-np.cos(slope), -np.sin(slope), np.sin(slope) / r - y]

        def touches(_: float, state: np.ndarray) -> float:
            return np.hypot(state[0], state[1] - height) - 1

        touches.terminal = True
        start = [reach, outer, 0.0]
        return solve_ivp(rates, (0, 2 * reach), start, events=touches, rtol=1e-11, atol=1e-16).y[
            :, -1
        ]

    def miss(outer: float) -> float:
        r, y, slope = inward(outer)
        return np.pi / 2 + slope - np.arctan2(y - height, r) - np.radians(degrees)

    # By the linear theory, the level at the wall is about e^(1 − reach) of that at the sphere.
    bound, middle = 0.55 * np.exp(1 - reach), 0.6 * height * np.exp(1 - reach)
    r, y, slope = inward(brentq(miss, middle - bound, middle + bound, xtol=1e-15))
    top = y - height
    return 2 * np.pi * r * np.sin(slope) + 2 * np.pi * (1 + top**3) / 3 - np.pi * r * r * height


def _from_a_waist(radius: float, pressure: float, ends: Callable[..., float]) -> np.ndarray:
    """Follow a weightless surface up from where it is parallel to the axis, until `ends` is 0.

    Return its radius, height and turn from the vertical there, and the volume within it.
    """

    def rates(_: float, state: np.ndarray) -> list[float]:
        r, _, turn, _ = state
        return [
            np.sin(turn),
            np.cos(turn),
            np.cos(turn) / r - pressure,
            np.pi * r * r * np.cos(turn),
        ]

    ends.terminal = True
    return solve_ivp(rates, (0, 50), [radius, 0, 0, 0], events=ends, rtol=1e-11, atol=1e-13).y[
        :, -1
    ]


def bridge_of_neck(degrees: float, volume: float, neck: float) -> tuple[float, float]:
    """The gap and the attraction of a bridge with that neck, between spheres of radius 1."""

    def meets(_: float, state: np.ndarray) -> float:
        return state[2] - np.radians(90 - degrees) + np.arcsin(min(state[0], 1.0))

    def gap_and_volume(pressure: float) -> tuple[float, float]:
        r, z, _, within = _from_a_waist(neck, pressure, meets)
        cap = 1 - np.sqrt(1 - r * r)
        return 2 * (z - cap), 2 * (within - np.pi * cap**2 * (1 - cap / 3))

    pressure = -30.0
    while gap_and_volume(pressure + 0.1)[1] < volume:
        pressure += 0.1 + max(0, -pressure - 2) / 4 * (gap_and_volume(0.7 * pressure)[1] < volume)
    pressure = brentq(lambda p: gap_and_volume(p)[1] - volume, -30, pressure + 0.1, xtol=1e-12)
    return gap_and_volume(pressure)[0], 2 * np.pi * neck - np.pi * neck**2 * pressure


def rupture_of_spheres(degrees: float, volume: float) -> tuple[float, float]:
    """The greatest gap of such a bridge, and its neck there."""
    size = np.cbrt(volume)
    bounds = 0.2 * size, 0.5 * size
    found = minimize_scalar(lambda neck: -bridge_of_neck(degrees, volume, neck)[0], bounds=bounds)
    return -found.fun, found.x


def barrel(degrees: float, radius: float) -> tuple[float, float]:
    """The pressure and the volume of a drop of that radius on a fibre of radius 1 (Carroll)."""
    pressure = 2 * (radius - np.cos(np.radians(degrees))) / (radius**2 - 1)
    _, length, _, within = _from_a_waist(radius, pressure, lambda _, state: state[0] - 1)
    return pressure, 2 * (within - np.pi * length)
