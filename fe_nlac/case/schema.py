"""A whole case, the rules that span its sections, and the defaults that depend on the domain."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, Self

from pydantic import Field, PrivateAttr, model_validator

from fe_nlac.case.base import Section
from fe_nlac.case.sections import (
    CELL_SHAPES,
    Domain,
    ExpressionSource,
    Initial,
    Model,
    Output,
    Scheme,
    Solver,
    Space,
    Time,
    needs_fem,
)
from fe_nlac.errors import InputError
from fe_nlac.model.expressions import Definitions, Evaluator
from fe_nlac.model.interface import REST_DEPTH

MAX_SNAPSHOTS = 100_000

# Keys of which a case has at most one, so that changing one drops the others.
_ALTERNATIVES = ({"initial.expression", "initial.drops"}, {"output.times", "output.every"})


@dataclass(frozen=True)
class _Provenance:
    """The SHA-256 of each file that a case was read from. Cases are equal whatever it holds."""

    hashes: dict[str, str] = field(default_factory=dict, compare=False)


class Case(Section):
    """Everything that a run needs to know. Its parts are the sections of a case file."""

    definitions: dict[str, ExpressionSource] = Field(
        default={}, description="a table of numbers and expressions that expressions may use"
    )
    model: Model = Field(description="the section with gamma1 and gamma2")
    domain: Domain | None = Field(default=None, description="the section with size and cells")
    initial: Initial = Field(description="the section with expression or drops")
    scheme: Scheme = Scheme()
    space: Space = Space()
    solver: Solver = Solver()
    time: Time = Field(description="the section with end and step")
    output: Output = Output()

    _provenance: _Provenance = PrivateAttr(default_factory=_Provenance)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        start_formula(self)
        if self.space.backend == "fd" and self.solver.petsc:
            raise needs_fem("solver.petsc", "does not use PETSc")
        every, times = self.output.every, self.output.times
        if (self.time.end / every if every else len(times or ())) > MAX_SNAPSHOTS:
            raise InputError(
                f"output.{'every' if every else 'times'} asks for more than {MAX_SNAPSHOTS:,} "
                "snapshots. Space them further apart."
            )
        if self.domain is not None:
            require_drop_dimension(self, len(self.domain.size))
            _require_c0(self, box_measure(self.domain))
            if max(map(abs, self.domain.origin or [0])) > 1e10 * box_spacing(self.domain):
                raise InputError(
                    "domain.origin is so far from 0 that round-off would distort the cells. "
                    "Move the box nearer."
                )
        return self

    def updated(self, changes: Mapping[str, Any]) -> "Case":
        """A validated copy with some dotted keys changed, such as `{"time.end": 2.0}`."""
        case = Case(**with_changes(self.model_dump(exclude_none=True), changes))
        input_hashes(case).update(input_hashes(self))
        return case


def input_hashes(case: Case) -> dict[str, str]:
    return case._provenance.hashes


def with_changes(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    changed = copy.deepcopy(dict(tables))
    for key, value in changes.items():
        *parents, name = key.split(".")
        table = changed
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"{key} cannot be set: {parent} is not a table. Set it whole.")
        for other in (k for keys in _ALTERNATIVES if key in keys for k in keys - set(changes)):
            table.pop(other.rpartition(".")[2], None)
        table[name] = value
    return changed


def start_formula(case: Case) -> Evaluator | None:
    definitions = Definitions(case.definitions)
    if case.initial.expression is None:
        return None
    return definitions.formula("initial.expression", case.initial.expression, "xyz")


def box_measure(domain: Domain) -> float:
    measure = math.prod(domain.size)
    if not 1e-150 < measure < 1e150:
        raise InputError(f"domain.size = {list(domain.size)} is out of range. Use other units.")
    return measure


def box_spacing(domain: Domain) -> float:
    """The longest side of a cell."""
    return max(side / count for side, count in zip(domain.size, domain.cells, strict=True))


def require_drop_dimension(case: Case, dimension: int) -> None:
    for index, drop in enumerate(case.initial.drops or ()):
        if len(drop.center) != dimension:
            raise InputError(
                f"initial.drops[{index}].center has {len(drop.center)} coordinates, and the "
                f"domain has {dimension}. Give one for each axis."
            )


def filled(case: Case, measure: float) -> Case:
    """The case with every default written out, on a domain of the given measure."""
    _require_c0(case, measure)
    defaults: dict[str, Any] = {
        "model.eta": 100 * case.model.gamma2 / measure,
        "scheme.c0": 100 * _c0_unit(case, measure),
        "space.quadrature": "nodal",
        # The grid is the reference, and its preconditioner makes digits cheap.
        "solver.rtol": 1e-12 if case.space.backend == "fd" else 1e-8,
    }
    if case.domain is not None:
        defaults["domain.origin"] = (0.0,) * len(case.domain.size)
        if case.space.backend == "fem":
            defaults["domain.cell"] = CELL_SHAPES[len(case.domain.size)][0]
    if case.output.every is None:
        defaults["output.times"] = ()
    return case.updated({k: v for k, v in defaults.items() if attrgetter(k)(case) is None})


def _c0_unit(case: Case, measure: float) -> float:
    """C₀ is an energy for `sav`, and an energy density for `eq`."""
    return case.model.gamma2 * (measure if case.scheme.method == "sav" else 1.0)


def _require_c0(case: Case, measure: float) -> None:
    unit, c0 = _c0_unit(case, measure), case.scheme.c0
    if c0 is not None and c0 <= REST_DEPTH * unit * (1 + 1e-12):
        bound = "27 γ₂ |Ω| / 16" if case.scheme.method == "sav" else "27 γ₂ / 16"
        raise InputError(
            f"scheme.c0 = {c0:g} is too small to keep the square root of {case.scheme.method} "
            f"real. Make it greater than {bound} = {REST_DEPTH * unit:g}, "
            f"or leave it out to get {100 * unit:g}."
        )
