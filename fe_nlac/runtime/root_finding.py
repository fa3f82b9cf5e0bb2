"""The root of a function of one number. SciPy's takes longer to import than a small run takes."""

import math
from collections.abc import Callable

Point = tuple[float, float]
"""An argument, and the function's value there."""


def root(function: Callable[[float], float], one: Point, other: Point, tolerance: float) -> float:
    """Find a root between two points whose values differ in sign, by Chandrupatla's method.

    It interpolates the inverse function by a parabola where that is monotonic, and else bisects.
    """
    (a, fa), (b, fb), share = one, other, 0.5
    while True:
        x = a + share * (b - a)
        value = function(x)
        if (value > 0) == (fa > 0):
            c, fc = a, fa
        else:
            c, fc, b, fb = b, fb, a, fa
        a, fa = x, value
        best = a if abs(fa) < abs(fb) else b
        slack = tolerance / 2 + 2 * math.ulp(best)
        if fa == 0 or abs(b - a) <= 2 * slack:
            return best
        along, rise, share = (a - b) / (c - b), (fa - fb) / (fc - fb), 0.5
        if rise * rise < along and (1 - rise) * (1 - rise) < 1 - along:
            share = fa / (fb - fa) * fc / (fb - fc)
            share += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        least = slack / abs(b - a)
        share = min(max(share, least), 1 - least)
