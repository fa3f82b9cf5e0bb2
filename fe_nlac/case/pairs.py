"""The tension and the mobility of each pair of phases, from keys or from a file."""

import math
from collections.abc import Collection, Iterator
from typing import Protocol

from fe_nlac.case.interface import InterfaceSections, is_sharp, to_diffuse
from fe_nlac.case.pair_files import QUANTITIES, Pair, read_pairs
from fe_nlac.case.sections import Phase, Time
from fe_nlac.expressions.parser import nearest
from fe_nlac.physics.moelans import LEAST_SHARE
from fe_nlac.physics.pair_values import PairValues

_SECTIONS = {"tension": "tensions", "mobility": "mobilities"}
MOST_NAMED = 12
"""The most phases that one message lists."""


class PairSections(InterfaceSections, Protocol):
    """The sections of a case that give values to pairs of phases."""

    phases: dict[str, Phase] | None
    time: Time | None


def given_pairs(case: PairSections, quantity: str) -> list[Pair]:
    """Return the pairs that have their own "tension" or "mobility"."""
    rows = (getattr(case, section := _SECTIONS[quantity], None) or {}).items()
    found = [Pair(a, b, row[b], f"{section}.{a}.{b}") for a, row in rows for b in row]
    if path := case.model.pairs:
        found += read_pairs(path, getattr(case, "phases", None) is None)[quantity]
    return found


def tensions_of(case: PairSections, names: list[str]) -> PairValues:
    return _values(given_pairs(case, "tension"), names, case.model.tension)


def greatest_tension(case: PairSections) -> float:
    """Return the greatest tension, whose interface has the width `model.width`."""
    return max(pair.value for pair in _with_the_default(case))


def relative_mobilities(case: PairSections, names: list[str]) -> PairValues:
    """Return each pair's mobility M, as a factor on that of `mobility_formula`.

    An interface moves at Mγ₁κ, and γ₁ is set by the greatest tension. The factor makes that speed
    the pair's mobility times its own tension times κ.
    """
    if (default := case.model.interface_mobility) is None:
        return PairValues(len(names), 1.0)
    unit, greatest = 1.0 if isinstance(default, str) else default, greatest_tension(case)
    own = _values(given_pairs(case, "mobility"), names, unit)
    return own.times(tensions_of(case, names)).mapped(lambda values: values / (unit * greatest))


def unknown_names(case: PairSections, known: Collection[str]) -> Iterator[str]:
    """Yield a mistake for the first few names in pairs that are not among those known."""
    pairs = (pair for quantity in QUANTITIES for pair in given_pairs(case, quantity))
    names, firsts = set(known), dict[str, Pair]()
    for pair in pairs:
        for name in (name for name in pair[:2] if name not in names):
            firsts.setdefault(name, pair)
    for name, pair in [*firsts.items()][:MOST_NAMED]:
        if pair.is_from_file:
            subject = f'{pair.source}, with "{name}",'
        else:
            section, _, ends = pair.source.partition(".")
            subject = f"{section}.{name}" if ends.startswith(f"{name}.") else pair.source
        yield unknown_name(subject, name, known)


def unknown_name(subject: str, name: str, known: Collection[str]) -> str:
    guess = None if name.lstrip("-").isdigit() else nearest(name, known)
    listed = [*known]
    listed[MOST_NAMED - 1 : -1] = ["…"] if len(listed) > MOST_NAMED else []
    return (
        f"{subject} names no phase. "
        + (f"Did you mean {guess}? " if guess else "")
        + (f"The phases are: {', '.join(listed)}." if listed else "Name them in [phases].")
    )


def first_names(names: list[str]) -> str:
    """List the first few names for a message, with "and more" if any are left out."""
    return ", ".join(names[:MOST_NAMED]) + " and more" * (len(names) > MOST_NAMED)


def mistakes(case: PairSections) -> Iterator[str]:
    for quantity in QUANTITIES:
        yield from _repeated(given_pairs(case, quantity))
    mobility = case.model.interface_mobility
    for pair in given_pairs(case, "mobility")[:1]:
        if isinstance(mobility, str) or (case.time and mobility is None):
            yield (
                f"{_told(pair)} is the mobility of one pair, which needs model.interface_mobility "
                "as a number, for all others. Give that, in place of any model.mobility."
            )
    tensions = _with_the_default(case)
    least, most = (pick(tensions, key=lambda pair: pair.value) for pick in (min, max))
    if least.value < most.value and is_sharp(case):
        yield (
            f"{_told(least)} and {_told(most)} are unequal tensions, which do not work with the "
            f"sharp interface. {to_diffuse(case)}."
        )
    if least.value < (lowest := LEAST_SHARE * most.value) * (1 - 1e-12):
        unit = 10.0 ** (math.floor(math.log10(lowest)) - 3)
        yield (
            f"{_told(least)} is less than {LEAST_SHARE:g} of {_told(most)}. The model cannot "
            "resolve that ratio, since the weaker interface would be too wide. Raise it to "
            f"{math.ceil(lowest / unit - 1e-6) * unit:g} or more."
        )


def _with_the_default(case: PairSections) -> list[Pair]:
    """Return the given tensions, and `model.tension` unless all named pairs have their own."""
    given, names = given_pairs(case, "tension"), getattr(case, "phases", None) or {}
    distinct = {frozenset(pair[:2]) for pair in given if pair.a in names and pair.b in names}
    is_whole = 0 < sum(len(pair) == 2 for pair in distinct) == math.comb(len(names), 2)
    return given + [Pair("", "", case.model.tension, "model.tension")] * (not is_whole)


def _values(pairs: list[Pair], names: list[str], default: float) -> PairValues:
    places = {name: place for place, name in enumerate(names)}
    own = [pair for pair in pairs if pair.a in places and pair.b in places]
    ends = [(places[pair.a], places[pair.b]) for pair in own]
    return PairValues.of(len(names), default, ends, [pair.value for pair in own])


def _repeated(pairs: list[Pair]) -> Iterator[str]:
    seen: dict[frozenset[str], Pair] = {}
    for pair in pairs:
        if pair.a == pair.b:
            yield f"{_told(pair)} is between a phase and itself. Remove it."
        elif (first := seen.setdefault(frozenset(pair[:2]), pair)).value != pair.value:
            yield f"{_told(first)} and {_told(pair)} differ, but are of one pair. Remove one."


def _told(pair: Pair) -> str:
    if pair.is_from_file:
        return f"{pair.source}, with {pair.value:g} for {pair.a} and {pair.b},"
    return f"{pair.source} = {pair.value:g}"
