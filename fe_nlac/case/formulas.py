"""A case's expressions, parsed, each with the variables that it may use."""

from collections.abc import Iterator
from typing import Protocol

from fe_nlac.errors import InputError
from fe_nlac.model.expressions import Definitions, Formula


class Written(Protocol):
    """A case, or what could be read of one: its sections are looked up by name."""

    definitions: dict[str, str | float]


_VARIABLES = {
    "initial.expression": ("x", "y", "z"),
    "model.mobility": ("x", "y", "z", "phi"),
    "model.potential": ("phi",),
    "model.source": ("x", "y", "z", "t"),
}
_MOST_MISTAKES = 10


def start_formula(case: Written) -> Formula | None:
    return _formula(case, "initial.expression")


def mobility_formula(case: Written) -> Formula:
    formula = _formula(case, "model.mobility")
    assert formula is not None
    return formula


def potential_formula(case: Written) -> Formula | None:
    return _formula(case, "model.potential")


def source_formula(case: Written) -> Formula | None:
    return _formula(case, "model.source")


def mistakes(case: Written) -> Iterator[str]:
    """One for each faulty expression. The case may lack the values that were refused."""
    sources, sound = _sources(case), True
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
    for key, variables in _VARIABLES.items():
        try:
            if (source := _source(case, key)) is not None:
                formula = definitions.formula(key, source, variables)
                if sound and not formula.variables:
                    formula.finite_at(None)
        except InputError as error:
            yield str(error)


def _formula(case: Written, key: str) -> Formula | None:
    if (source := _source(case, key)) is None:
        return None
    return Definitions(_sources(case)).formula(key, source, _VARIABLES[key])


def _source(case: Written, key: str) -> str | float | None:
    section, name = key.split(".")
    return getattr(getattr(case, section, None), name, None)


def _sources(case: Written) -> dict[str, str | float]:
    gammas = {name: _source(case, f"model.{name}") or 1.0 for name in ("gamma1", "gamma2")}
    return gammas | case.definitions
