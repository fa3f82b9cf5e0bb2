"""A case's expressions, parsed, each with the variables that it may use."""

from typing import TYPE_CHECKING

from fe_nlac.model.expressions import Definitions, Formula

if TYPE_CHECKING:
    from fe_nlac.case.schema import Case


def start_formula(case: "Case") -> Formula | None:
    return _formula(case, "initial.expression", case.initial.expression, "x", "y", "z")


def mobility_formula(case: "Case") -> Formula:
    return _definitions(case).formula("model.mobility", case.model.mobility, ("x", "y", "z", "phi"))


def potential_formula(case: "Case") -> Formula | None:
    return _formula(case, "model.potential", case.model.potential, "phi")


def source_formula(case: "Case") -> Formula | None:
    return _formula(case, "model.source", case.model.source, "x", "y", "z", "t")


def _formula(case: "Case", key: str, source: str | float | None, *names: str) -> Formula | None:
    return None if source is None else _definitions(case).formula(key, source, names)


def _definitions(case: "Case") -> Definitions:
    return Definitions(
        {"gamma1": case.model.gamma1, "gamma2": case.model.gamma2} | case.definitions
    )
