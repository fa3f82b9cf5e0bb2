"""A case's expressions, parsed, each with the variables that it may use."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

from fe_nlac.case.model import PAIRS, Model, double_well_coefficients
from fe_nlac.case.sections import has_a_volume
from fe_nlac.errors import InputError
from fe_nlac.expressions.parser import Definitions, Formula


class PartialCase(Protocol):
    """A case, or what could be read of one: its sections are looked up by name."""

    definitions: dict[str, str | float]
    model: Model


_PLACE = "x", "y", "z"
_VARIABLES = {
    "initial.expression": _PLACE,
    "model.mobility": (*_PLACE, "phi"),
    "model.interface_mobility": _PLACE,
    "model.potential": ("phi",),
    "model.source": (*_PLACE, "t"),
    "model.pressure": (*_PLACE, "t"),
    "model.volume": ("t",),
}
_ON_WALLS = {
    "contact_angle": (*_PLACE, "t"),
    **dict.fromkeys(["value", "advancing", "receding"], _PLACE),
}
_MOST_MISTAKES = 10


def formula_of(case: PartialCase, key: str) -> Formula | None:
    """Parse the expression of a dotted key, if the case has it."""
    phase = key.removeprefix("phases.").rpartition(".")[0]
    if (found := _expressions(case, [phase]).get(key)) is None:
        return None
    return Definitions(_sources(case, key)).formula(key, *found)


def mobility_formula(case: PartialCase) -> Formula:
    """Return the formula of the mobility M, from `model.mobility` or `model.interface_mobility`.

    An interface's speed is Mγ₁κ and its pressure σκ, so M is the interface's mobility times σ/γ₁.
    """
    if given := formula_of(case, "model.interface_mobility"):
        factor = case.model.tension / (case.model.gamma1 or 1.0)  # The width may be missing.
        return replace(given, evaluate=lambda values: factor * given(values))
    formula = formula_of(case, "model.mobility")
    assert formula is not None
    return formula


def vector_of(case: PartialCase, key: str) -> tuple[float, ...]:
    """Evaluate a list of expressions, such as `model.gravity`. It is empty if the case has none."""
    entries: list[float] = []
    while formula := formula_of(case, f"{key}[{len(entries)}]"):
        entries.append(float(formula.finite_at(None)[0]))
    # Entries at round-off, such as the cosine of a right angle, become exactly 0.
    return tuple(x * (abs(x) > 1e-15 * max(map(abs, entries))) + 0.0 for x in entries)


def gravity_of(case: PartialCase) -> tuple[float, ...]:
    return vector_of(case, "model.gravity")


def potential_formula(case: PartialCase) -> Formula | None:
    return formula_of(case, "model.potential")


def time_dependent_keys(case: PartialCase) -> list[str]:
    """Return the keys whose expressions depend on the time."""
    texts = (key for key, (source, _) in _expressions(case).items() if isinstance(source, str))
    return [key for key in texts if (found := formula_of(case, key)) and "t" in found.variables]


def keys_that_use(case: PartialCase, name: str) -> list[str]:
    """Return the keys whose expressions need a definition."""
    found = (formula_of(case, key) for key in _expressions(case))
    return [formula.key for formula in found if formula and name in formula.names]


def mistakes(case: PartialCase) -> Iterator[str]:
    """Yield a message for each faulty expression.

    The case may lack the values that were refused.
    """
    sources, sound = _sources(case, ""), True
    for _ in range(_MOST_MISTAKES):
        try:
            definitions = Definitions(sources)
            break
        except InputError as error:
            yield str(error)
            # With a number in its place, the others can be judged.
            named = (n for n in sources if str(error).startswith(f"definitions.{n} "))
            if (name := next(named, None)) is None:
                return
            if sources.pop(name) != 1.0:
                sources[name], sound = 1.0, False
    else:
        return
    for key, (source, variables) in _expressions(case).items():
        try:
            formula = definitions.formula(key, source, variables)
            if sound and not formula.variables:
                formula.finite_at(None)
        except InputError as error:
            yield str(error)


def _expressions(
    case: PartialCase, of_phases: list[str] | None = None
) -> Mapping[str, tuple[str | float, tuple[str, ...]]]:
    """Return each key's expression and allowed variables. `of_phases` limits the phases read."""
    found = {}
    for key, variables in _VARIABLES.items():
        section, name = key.split(".")
        given = getattr(getattr(case, section, None), name, None)
        found[key] = None if isinstance(given, tuple) else given, variables
    for wall, table in getattr(case, "boundary", {}).items():
        for name, variables in _ON_WALLS.items():
            key, given = f"boundary.{wall}.{name}", getattr(table, name)
            each = given if isinstance(given, dict) else {None: given}
            found |= {key if p is None else f"{key}.{p}": (each[p], variables) for p in each}
    vectors = {"model.gravity": getattr(getattr(case, "model", None), "gravity", None)}
    for name, solid in (getattr(case, "solids", None) or {}).items():
        found[f"solids.{name}.inside"] = solid.inside, _PLACE
        vectors |= {f"solids.{name}.shift": solid.shift, f"solids.{name}.load": solid.load}
    for key, entries in vectors.items():
        found |= {f"{key}[{k}]": (entry, ()) for k, entry in enumerate(entries or ())}
    phases = getattr(case, "phases", None) or {}
    for name in filter(phases.__contains__, of_phases or phases):
        found[f"phases.{name}.expression"] = phases[name].expression, _PLACE
        if has_a_volume(phases[name]):
            found[f"phases.{name}.volume"] = phases[name].volume, ("t",)
    return {key: (given, names) for key, (given, names) in found.items() if given is not None}


def _sources(case: PartialCase, key: str) -> dict[str, str | float]:
    coefficients = dict.fromkeys([*PAIRS[0], *PAIRS[1]], 1.0)
    with suppress(AttributeError, TypeError, ArithmeticError):  # Some were refused.
        coefficients = double_well_coefficients(case.model)
        if key != "model.potential":  # The true tension and width follow from the potential.
            coefficients |= {n: getattr(case.model, n) or coefficients[n] for n in PAIRS[1]}
    return {
        name: v if 0 < v < 1e308 else 1.0 for name, v in coefficients.items()
    } | case.definitions
