"""A whole case, and the rules that span its sections."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from fe_nlac.case import formulas, interface, pairs, phases, solids
from fe_nlac.case.base import Mistakes, Positive, Section, brief_toml, rule
from fe_nlac.case.coefficients import physics_of
from fe_nlac.case.domain import CELL_SHAPES, HOW_TO_GIVE, Domain, cell_sides, lacks_a_box
from fe_nlac.case.domain_checks import (
    require_drop_dimension,
    require_gravity_fits,
    require_half_plane,
)
from fe_nlac.case.model import Model, double_well_coefficients, holds_the_total
from fe_nlac.case.overrides import with_changes
from fe_nlac.case.sections import (
    ONE_START,
    Boundary,
    Initial,
    Output,
    Phase,
    Scheme,
    Solver,
    Space,
    Time,
    has_hysteresis,
    needs_fem,
    wall_mistakes,
)
from fe_nlac.case.solids import Solid
from fe_nlac.case.value_types import ExpressionSource, off
from fe_nlac.errors import InputError
from fe_nlac.geometry.cell_shapes import SHAPES
from fe_nlac.geometry.extent import Extent
from fe_nlac.physics.interface import NONLINEAR_DEPTH
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.notebooks import html_listing

MAX_SNAPSHOTS = 100_000


@dataclass(frozen=True)
class _Provenance:
    """The SHA-256 of each file that a case was read from. Cases are equal whatever it holds."""

    hashes: dict[str, str] = field(default_factory=dict, compare=False)


class Case(Section):
    """Everything that a run needs to know, validated and frozen.

    Its arguments are the sections of a case file. Each is a `dict` of that section's keys, or an
    object such as `Model`. `read_case` reads one from TOML.
    """

    definitions: dict[str, ExpressionSource] = Field(
        default={}, description="a table of numbers and expressions that expressions may use"
    )
    model: Model = Field(description="the section with the tension")
    domain: Domain | None = Field(default=None, description="the section with a box or a mesh")
    boundary: dict[str, Boundary] = Field(
        default={}, description="a table of tables, such as [boundary.ymin]"
    )
    initial: Initial = Field(default=Initial(), description="the section with expression or drops")
    phases: dict[str, Phase] | None = Field(
        default=None, description="a table of tables, such as [phases.oil]"
    )
    tensions: dict[str, dict[str, Positive]] | None = Field(
        default=None, description="a table of the tensions between phases, as in oil.water = 0.03"
    )
    scheme: Scheme = Field(default=Scheme(), description="the section with the method in time")
    space: Space = Field(default=Space(), description="the section with the method in space")
    solver: Solver = Field(default=Solver(), description="the section with the linear solver")
    time: Annotated[Time | None, BeforeValidator(off)] = Field(
        default=None, description="the section with end, and step or tolerance"
    )
    output: Output = Field(default=Output(), description="the section with the snapshots' times")
    solids: dict[str, Solid] | None = Field(
        default=None, description="a table of tables, such as [solids.ball]"
    )

    mobilities: dict[str, dict[str, Positive]] | None = Field(
        default=None,
        description="a table of model.interface_mobility for pairs of phases, as in a.b = 0.01",
    )

    _provenance: _Provenance = PrivateAttr(default_factory=_Provenance)

    @field_validator("boundary", "phases", "solids", mode="before")
    @classmethod
    def _numbers_are_names(cls, tables: Any) -> Any:
        return {str(name): t for name, t in tables.items()} if isinstance(tables, dict) else tables

    @field_validator("tensions", "mobilities", mode="before")
    @classmethod
    def _pairs_have_names(cls, rows: Any) -> Any:
        rows = cls._numbers_are_names(rows)
        return (
            {a: cls._numbers_are_names(rows[a]) for a in rows} if isinstance(rows, dict) else rows
        )

    def _derive(self) -> None:
        vars(self).update(interface.completed(self))

    @rule
    def _interface_is_sound(self) -> None:
        if lines := list(interface.mistakes(self)):
            raise Mistakes(lines)

    @rule
    def _box_has_a_size(self) -> None:
        if self.domain and lacks_a_box(self.domain):
            if getattr(getattr(self, "initial", None), "cells", None) == "labels":
                return
            for name in (name for name in ("voxel", "crop") if getattr(self.domain, name)):
                raise InputError(f"domain.{name} is for an image. Give domain.image too.")
            raise InputError(f"domain.size is missing. {HOW_TO_GIVE}")

    @rule
    def _has_a_start(self) -> None:
        if self.phases is None and not self.initial.starts:
            raise InputError(
                ONE_START
                if "initial" in self.model_fields_set
                else "initial is missing. Add it. It is the section with expression or drops."
            )

    @rule
    def _gravity_has_a_density(self) -> None:
        model, is_plain = self.model, getattr(self, "phases", True) is None
        is_plain &= getattr(getattr(self, "initial", None), "cells", None) is None
        if is_plain and (model.gravity is None) != (model.density is None):
            has, lacks = ("gravity", "density")[:: 1 if model.gravity else -1]
            raise InputError(
                f"model.{lacks} is missing, without which model.{has} does nothing. Add it. "
                f"It is {Model.model_fields[lacks].description}."
            )

    @rule
    def _phases_are_sound(self) -> None:
        if lines := list(phases.mistakes(self)):
            raise Mistakes(lines)

    @rule
    def _pairs_are_sound(self) -> None:
        if lines := list(pairs.mistakes(self)):
            raise Mistakes(lines)

    @rule
    def _expressions_parse(self) -> None:
        if lines := list(formulas.mistakes(self)):
            raise Mistakes(lines)

    @rule
    def _can_settle(self) -> None:
        for key in self._driven() if self.time and self.time.steady else ():
            raise InputError(
                f"time.steady does not work with a {key} that depends on t, which may act "
                "after φ has settled. Remove time.steady."
            )

    @rule
    def _a_changing_volume_is_held(self) -> None:
        for key in () if holds_the_total(self.model) else self._driven():
            if key == "model.volume" or (key.startswith("phases.") and key.endswith(".volume")):
                raise InputError(
                    f'{key} depends on t, but model.constraint = "{self.model.constraint}" holds '
                    'no volume for it to set. Choose "lagrange", or give a number, which is then '
                    "only the volume of the start."
                )

    @rule
    def _trapping_has_a_reservoir(self) -> None:
        values = [wall.value for wall in self.boundary.values()]
        if self.model.constraint == "trapped" and all(value is None for value in values):
            outside, inside = self.model.wells
            raise InputError(
                'model.constraint = "trapped" needs a reservoir, which is a wall with a value. Add '
                f"an inlet and an outlet, such as boundary.xmin.value = {inside:g} and "
                f"boundary.xmax.value = {outside:g}. Or for drops that all keep their volumes, "
                'choose "drops".'
            )

    @rule
    def _walls_have_one_condition(self) -> None:
        walls = self.boundary.items()
        if lines := [
            line for name, wall in walls for line in wall_mistakes(wall, f"boundary.{name}")
        ]:
            raise Mistakes(lines)

    @rule
    def _friction_is_supported(self) -> None:
        for name in (name for name, wall in self.boundary.items() if has_hysteresis(wall)):
            if self.space.backend == "fd":
                raise needs_fem(f"boundary.{name}.advancing", "has no unknowns on the walls")
            if self.space.degree > 1 or self.space.quadrature == "gauss":
                raise InputError(
                    f"boundary.{name}.advancing needs space.degree = 1 and nodal quadrature, since "
                    "a contact line sticks at the wall's nodes. Remove those keys."
                )

    @rule
    def _solids_are_sound(self) -> None:
        if lines := list(solids.mistakes(self)):
            raise Mistakes(lines)

    @rule
    def _fd_is_flat(self) -> None:
        if self.space.backend == "fd" and is_axisymmetric(self):
            raise needs_fem("domain.axisymmetric", "needs cells of one volume")

    @rule
    def _fd_holds_no_values(self) -> None:
        for name, wall in self.boundary.items():
            if self.space.backend == "fd" and wall.value is not None:
                raise needs_fem(f"boundary.{name}.value", "has no unknowns on the walls")

    @rule
    def _fd_has_a_box(self) -> None:
        for name in "mesh", "image":
            if self.space.backend == "fd" and getattr(self.domain, name, None):
                raise needs_fem(f"domain.{name}", "runs on boxes alone")

    @rule
    def _voxels_are_linear(self) -> None:
        if self.domain and self.domain.image and self.space.degree > 1:
            raise InputError(
                f"space.degree = {self.space.degree} does not work with domain.image, whose walls "
                "are no more exact than its voxels. Remove it, and raise domain.refine."
            )

    @rule
    def _fd_has_no_options(self) -> None:
        if self.space.backend == "fd" and self.solver.petsc:
            raise needs_fem("solver.petsc", "does not use PETSc")

    @rule
    def _fd_has_no_forms(self) -> None:
        if self.space.backend == "fd" and self.solver.kind == "assembled":
            raise needs_fem('solver.kind = "assembled"', "has no forms")

    @rule
    def _few_enough_snapshots(self) -> None:
        every, times = self.output.every, self.output.times
        count = self.time.end / every if every and self.time else len(times or ())
        if count > MAX_SNAPSHOTS:
            raise InputError(
                f"output.{'every' if every else 'times'} asks for more than {MAX_SNAPSHOTS:,} "
                "snapshots. Space them further apart."
            )

    @rule
    def _drops_fit_the_box(self) -> None:
        if self.domain and self.domain.size:
            require_drop_dimension(self.initial, self.phases, len(self.domain.size))

    @rule
    def _gravity_fits_the_box(self) -> None:
        if self.domain and self.domain.size and self.model.gravity and self._parses():
            require_gravity_fits(formulas.gravity_of(self), self.domain, len(self.domain.size))

    @rule
    def _box_can_be_turned(self) -> None:
        if self.domain and (size := self.domain.size) and self.domain.axisymmetric:
            left = (self.domain.origin or (0.0,))[0]
            require_half_plane([left], [left + size[0]], len(size) == 2)

    @rule
    def _elements_fit_the_box(self) -> None:
        if self.domain and self.domain.size and self.domain.cells and self.space.backend == "fem":
            quadrature(self, box_shape(self.domain))
            if any(self.domain.cells[axis] < 3 for axis in self.domain.periodic_axes):
                raise InputError("domain.cells must be 3 or more along a periodic axis.")

    @rule
    def _c0_fits_the_box(self) -> None:
        if self.domain and self.domain.size and self.model.width:
            require_c0(self, box_measure(self.domain))

    @rule
    def _origin_is_near(self) -> None:
        box = self.domain
        if box and box.size and box.origin and max(map(abs, box.origin)) > 1e10 * box_spacing(box):
            raise InputError(
                "domain.origin is so far from 0 that round-off would distort the cells. "
                "Move the box nearer."
            )

    @model_validator(mode="after")
    def _with_true_coefficients(self) -> Self:
        """Derive the coefficients from the user's own potential, which may need the definitions."""
        answers = double_well_coefficients(self.model)
        if not all(1e-300 < value < 1e300 for value in answers.values()):
            raise InputError("model has coefficients that are out of range. Use other units.")
        if self.model.potential is not None:
            given = {name: answers[name] for name in self.model.model_fields_set & set(answers)}
            vars(self)["model"] = model = self.model.model_copy()
            vars(model).update(physics_of(self).answers() | given)
        return self

    def _parses(self) -> bool:
        return next(formulas.mistakes(self), None) is None

    def _driven(self) -> list[str]:
        with suppress(InputError):  # Another rule reports it.
            return formulas.time_dependent_keys(self)
        return []

    def updated(self, changes: Mapping[str, Any]) -> "Case":
        """Return a validated copy with some dotted keys changed, such as `{"time.end": 2.0}`."""
        case = Case(**with_changes(self.model_dump(exclude_none=True), changes))
        input_hashes(case).update(input_hashes(self))
        return case

    def _repr_html_(self) -> str:
        return html_listing(brief_toml(self))


def time_section(case: Case) -> Time:
    """The section `[time]`, which only an equilibrium can do without."""
    if case.time is None:
        raise InputError(
            "time is missing. Add it. It is the section with end, and step or tolerance. For the "
            "equilibrium alone, which needs no time, use `fe-nlac settle`."
        )
    return case.time


def sample_times(case: Case, is_needed: bool, intervals: int = 32) -> list[float]:
    """Return the times at which an expression in t is checked before the run, or else only 0."""
    return np.linspace(0, time_section(case).end, intervals + 1).tolist() if is_needed else [0.0]


def drop_dimension(case: Case, extent: Extent) -> int:
    """Return the dimension of the drops, which about an axis is one more than the mesh's."""
    return SHAPES[extent.shape].dimension + is_axisymmetric(case)


def is_adaptive(case: Case) -> bool:
    return bool(case.time and case.time.tolerance)


def input_hashes(case: Case) -> dict[str, str]:
    return case._provenance.hashes


def is_axisymmetric(case: Case) -> bool:
    return bool(case.domain and case.domain.axisymmetric)


def has_cut_cells(case: Case) -> bool:
    """Tell whether solids cut the cells: a box's own, or a scan's under the sharp interface."""
    return interface.is_sharp(case) if case.domain and case.domain.image else bool(case.solids)


def periodic_axes(case: Case) -> tuple[int, ...]:
    return case.domain.periodic_axes if case.domain else ()


def periods_of(case: Case, bounds: Array) -> Array:
    """Return the period along each axis of a domain with those corners, or 0 where it has none."""
    return np.ptp(bounds, axis=0) * np.isin(range(3), periodic_axes(case))


def wall_names(case: Case) -> list[str]:
    """Return the walls that tables list: the case's boundaries, and then its other solids."""
    named, solids = {name.lower() for name in case.boundary}, case.solids or ()
    return [*case.boundary, *(name for name in solids if name.lower() not in named)]


def quadrature(case: Case, shape: str) -> str:
    """The case's rule, or the default one for elements of that shape."""
    # Their nodes make no accurate rule with positive weights.
    unfit = case.space.degree > 1 and shape in ("triangle", "tetrahedron")
    if unfit and case.space.quadrature == "nodal":
        raise InputError(
            f'space.quadrature = "nodal" does not work on a {shape} of space.degree = '
            f'{case.space.degree}. Use "gauss", or quadrilaterals or hexahedra.'
        )
    # Above degree 1, a node on the axis would have no weight.
    weightless = case.space.degree > 1 and is_axisymmetric(case)
    if weightless and case.space.quadrature == "nodal":
        raise InputError(
            f'space.quadrature = "nodal" does not work with domain.axisymmetric at space.degree = '
            f'{case.space.degree}. Use "gauss".'
        )
    if unfit or weightless:
        phases.refuse_phases(
            case,
            f"space.degree = {case.space.degree}, on a {shape}{' about an axis' * weightless},",
            "Use degree 1" + ("." if weightless else ", or quadrilaterals or hexahedra."),
        )
    return case.space.quadrature or ("gauss" if unfit or weightless else "nodal")


def box_shape(domain: Domain) -> str:
    assert domain.size is not None
    return domain.cell or CELL_SHAPES[len(domain.size)][0]


def box_measure(domain: Domain) -> float:
    assert domain.size is not None
    measure = math.prod(domain.size)
    if domain.axisymmetric:
        measure *= math.pi * abs(2 * (domain.origin or (0.0,))[0] + domain.size[0])
    if not 1e-150 < measure < 1e150:
        raise InputError(f"domain.size = {list(domain.size)} is out of range. Use other units.")
    return measure


def box_spacing(domain: Domain) -> float:
    """The longest side of a cell."""
    return max(cell_sides(domain))


def c0_unit(case: Case, measure: float) -> float:
    """Return the natural size of C₀: an energy for `sav`, and an energy density for `eq`."""
    return energy_density(case) * (measure if case.scheme.method == "sav" else 1.0)


def energy_density(case: Case) -> float:
    """Return γ₂ as it would be with the wells at 0 and 1."""
    model = case.model
    strength = pairs.greatest_tension(case) / model.tension
    return strength * model.gamma2 * (model.wells[1] - model.wells[0]) ** 2


def require_c0(case: Case, measure: float) -> None:
    unit, c0 = c0_unit(case, measure), case.scheme.c0
    if case.model.potential is not None:
        if c0 is not None and c0 <= 0:
            raise InputError(f"scheme.c0 must be greater than 0, not {c0:g}.")
    elif c0 is not None and c0 <= NONLINEAR_DEPTH * unit * (1 + 1e-12):
        bound = "27 γ₂ |Ω| / 16" if case.scheme.method == "sav" else "27 γ₂ / 16"
        raise InputError(
            f"scheme.c0 = {c0:g} is too small to keep the square root of {case.scheme.method} "
            f"real. Make it greater than {bound} = {NONLINEAR_DEPTH * unit:g}, "
            f"or leave it out to get {100 * unit:g}."
        )
