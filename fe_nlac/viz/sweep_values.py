"""A sweep's values as pictures show them: as an axis, as texts, and as rising or falling."""

import json
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fe_nlac.physics.units import Unit
from fe_nlac.results.sweeps import Sweep
from fe_nlac.runtime.compiled import Array, Flags
from fe_nlac.viz.quantities import unit_of
from fe_nlac.viz.style import LINE_COLOURS, number_text

DIRECTIONS = {True: ("rising", LINE_COLOURS[0], ">"), False: ("falling", LINE_COLOURS[1], "<")}


class Abscissa(NamedTuple):
    """A number for each of a sweep's values."""

    numbers: Array
    label: str
    is_counted: bool
    """Whether the values are no numbers, so that these only count them."""


def abscissa_of(sweep: Sweep, length: Unit) -> Abscissa:
    """Return the values as numbers. Of lists that differ in one place, that entry is taken."""
    if (found := _numbers(sweep, length)) is None:
        return Abscissa(np.arange(len(sweep.values), dtype=float), sweep.key, True)
    numbers, key, unit = found
    return Abscissa(numbers, unit.label(key), False)


def value_texts(sweep: Sweep, length: Unit) -> list[str]:
    """Return each value as a short text, with its unit if that is known."""
    if (found := _numbers(sweep, length)) is None:
        return [text[-24:] for text in sweep.values]
    numbers, _, (symbol, _) = found
    return [f"{number_text(x, 6)}{' ' * (symbol != '°')}{symbol}".rstrip() for x in numbers]


def ways_of(x: Array) -> Flags:
    """Flag the values that were reached from below. The first goes with the second."""
    rises = np.diff(x) >= 0
    return np.append(rises[:1] if rises.size else True, rises)


def directions(sweep: Sweep) -> list[str]:
    """Return what a title adds for each finished value, if they both rise and fall."""
    ways = ways_of(abscissa_of(sweep, Unit()).numbers[sweep.done])
    return [f", {DIRECTIONS[way][0]}" * bool(np.ptp(1 * ways)) for way in ways]


def _numbers(sweep: Sweep, length: Unit) -> tuple[Array, str, Unit] | None:
    values, key = np.empty(()), sweep.key
    with suppress(ValueError, TypeError):
        values = np.array([json.loads(text) for text in sweep.values], float)
    if values.ndim == 2 and (differing := np.flatnonzero(np.ptp(values, axis=0))).size == 1:
        values, key = values[:, differing[0]], f"{key}[{differing[0]}]"
    if values.ndim != 1:
        return None
    unit = unit_of(key, sweep.result(int(sweep.done.argmax())), length)
    return unit.factor * values, key, unit
