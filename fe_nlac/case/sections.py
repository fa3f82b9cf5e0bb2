"""The sections of a case that have no file of their own. A description completes "It is ..."."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, SerializerFunctionWrapHandler, model_serializer

from fe_nlac.case.base import (
    Count,
    Deriving,
    NonNegative,
    Positive,
    Real,
    Section,
    Whole,
    rule,
)
from fe_nlac.case.value_types import (
    Angle,
    Angles,
    ArrayName,
    Cells,
    ExpressionSource,
    File,
    Labels,
    PetscValue,
    PhaseVolume,
    RawLayout,
    off,
)
from fe_nlac.errors import InputError


def needs_fem(what: str, reason: str) -> InputError:
    return InputError(
        f'{what} does not work with space.backend = "fd", which {reason}. '
        'Remove it, or set space.backend = "fem".'
    )


STARTS = "expression", "drops", "image", "result", "cells"
ONE_START = f"Give exactly one of {', '.join(f'initial.{name}' for name in STARTS)}."


class Boundary(Section):
    """What holds on one named part of the walls."""

    path = ("boundary", "NAME")

    contact_angle: Angles = Field(
        default=90.0,
        description="in degrees inside the drop, from 0 to 180, or an expression in x, y, z and t; "
        "with phases, also a table of each one's angle against the filling phase",
    )
    value: ExpressionSource | None = Field(
        default=None, description="φ on that wall, in terms of x, y and z, in place of an angle"
    )

    advancing: Angle | None = Field(
        default=None,
        description="the angle at which a contact line advances, in place of contact_angle; a "
        "number or an expression in x, y and z",
    )
    receding: Angle | None = Field(
        default=None, description="the angle at which it recedes; between the two, it is pinned"
    )

    @model_serializer(mode="wrap")
    def _as_given(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        tables = dump(self)
        if self.value is not None or has_hysteresis(self):
            tables.pop("contact_angle", None)
        return tables


def has_hysteresis(wall: Boundary) -> bool:
    return wall.advancing is not None or wall.receding is not None


def has_an_angle(wall: Boundary) -> bool:
    """Tell whether the boundary has a wall energy, as it does at any angle but 90°."""
    return wall.contact_angle != 90 or has_hysteresis(wall)


def is_neutral(wall: Boundary) -> bool:
    """Tell whether the boundary has neither a wall energy nor a value, like a mirror plane."""
    return not has_an_angle(wall) and wall.value is None


def wall_mistakes(wall: Boundary, key: str) -> Iterator[str]:
    """Yield what does not fit together. `key` names the wall."""
    has_one_angle = "contact_angle" in wall.model_fields_set
    pair = (wall.advancing, wall.receding)
    if wall.value is not None and (has_one_angle or has_hysteresis(wall)):
        yield (
            f"{key} has both {'a contact_angle' if has_one_angle else 'angles'} and a value. "
            "Where φ is held, the angle is free: remove one."
        )
    elif has_hysteresis(wall) and has_one_angle:
        yield f"{key}.contact_angle does not go with advancing and receding. Remove it."
    elif has_hysteresis(wall) and None in pair:
        has, lacks = ("advancing", "receding")[:: 1 if wall.receding is None else -1]
        yield f"{key}.{lacks} is missing. Add it, or give contact_angle in place of {has}."
    elif isinstance(pair[0], float) and isinstance(pair[1], float) and pair[1] > pair[0]:
        yield receding_above_advancing(key, pair[1], pair[0])


def receding_above_advancing(key: str, receding: float, advancing: float, place: str = "") -> str:
    return (
        f"{key}.receding is {receding:g}{place}, above the advancing angle, {advancing:g}. "
        "Both are measured inside the drop, where the advancing one is the greater. Swap them."
    )


class Drop(Section):
    """A round drop of the inner phase, with the equilibrium profile."""

    path = ("initial", "drops")

    center: tuple[Real, ...] = Field(description="the drop's centre, such as [0.5, 0.5]")
    radius: Positive = Field(description="the distance from the centre to the interface")


class Phase(Section):
    """One of several named phases. The one that has no start fills the rest of the domain."""

    path = ("phases", "NAME")

    drops: tuple[Drop, ...] | None = Field(
        default=None, min_length=1, description="its start, as a list like initial.drops"
    )
    expression: ExpressionSource | None = Field(
        default=None, description='its start, where this exceeds ½, such as "y < 0"'
    )
    label: Labels = Field(
        default=None, min_length=1, description="its start, as values of initial.image's pixels"
    )
    volume: PhaseVolume | None = Field(
        default=None, description='the volume to hold, a number or an expression in t; or "free"'
    )
    density: Real | None = Field(default=None, description="its own density, for model.gravity")

    @property
    def has_a_start(self) -> bool:
        return any(start is not None for start in (self.drops, self.expression, self.label))


def has_a_volume(phase: Phase) -> bool:
    return phase.volume not in (None, "free")


class Initial(Section):
    """The start: an expression, drops, a picture, cells or an earlier run, and then noise."""

    path = ("initial",)

    expression: ExpressionSource | None = Field(default=None, description="φ in terms of x, y, z")
    drops: tuple[Drop, ...] | None = Field(
        default=None,
        min_length=1,
        description="a list such as [{center = [0.5, 0.5], radius = 0.2}]",
    )
    image: File | None = Field(default=None, description="a picture, a stack or a folder of slices")
    result: File | None = Field(default=None, description="the folder of an earlier run")
    noise: NonNegative = Field(default=0.0, description="a, for added noise uniform in [−a, a]")
    seed: Whole = Field(
        default=0, ge=0, lt=2**63, description="the seed of the noise, and of a count of cells"
    )
    label: Labels = Field(
        default=None,
        min_length=1,
        description="the values of the image's pixels that are the drops, such as 2 or [1, 3]",
    )
    cells: Cells | None = Field(
        default=None,
        description="cells that fill the domain, each a phase: a count, a list of their seeds, "
        'or "labels" for those of initial.image',
    )
    raw: RawLayout = None
    array: ArrayName = None
    ignore: Labels = Field(
        default=None, description="the labels that are no cell, whose pixels go to the nearest"
    )

    @rule
    def _cells_have_labels(self) -> None:
        if is_a_label_map(self) and self.image is None:
            raise InputError("initial.image is missing, whose labels initial.cells takes. Add it.")
        if is_a_label_map(self) and self.label:
            raise InputError(
                'initial.label does not go with initial.cells = "labels". To leave labels out, '
                "give initial.ignore."
            )
        if self.ignore and not is_a_label_map(self):
            raise InputError(
                'initial.ignore needs initial.cells = "labels". Add that, or remove it.'
            )

    @rule
    def _label_has_an_image(self) -> None:
        for name in ("label", "raw", "array") if self.image is None else ():
            if getattr(self, name):
                raise InputError(f"initial.{name} chooses pixels of initial.image. Give that too.")

    @rule
    def _one_start(self) -> None:
        # An earlier run may give cells their shapes.
        starts = [name for name in self.starts if name != "image" or not is_a_label_map(self)]
        if len(starts) > 1 and starts != ["result", "cells"]:
            raise InputError(ONE_START)

    @property
    def starts(self) -> list[str]:
        return [name for name in STARTS if getattr(self, name) is not None]


def is_a_label_map(initial: Initial) -> bool:
    return initial.cells == "labels"


class Scheme(Section):
    """How the nonlinear energy is written as a square."""

    path = ("scheme",)

    method: Literal["sav", "eq"] = Field(
        default="sav",
        description="sav (scalar auxiliary variable) is the faster; eq is energy quadratization",
    )
    c0: Real | None = Field(default=None, description="C₀, the constant under the square root")
    relax: bool | None = Field(
        default=None, description="whether the modified energy is made to follow the true one"
    )


class Space(Deriving):
    """The discretisation in space."""

    path = ("space",)
    _derived_keys: ClassVar[tuple[str, ...]] = ("interface",)

    backend: Literal["fem", "fd"] = Field(
        default="fem", description="finite elements, or the paper's finite differences"
    )
    degree: Whole = Field(default=1, ge=1, le=4, description="the degree of the elements")
    quadrature: Literal["nodal", "gauss"] | None = Field(
        default=None, description="the rule for every integral of the case"
    )
    interface: Literal["sharp", "diffuse"] | None = Field(
        default=None,
        description="the sharp phase-field method, which needs half a cell per width; or the "
        "usual double well, which needs 1.5",
    )

    @rule
    def _supported(self) -> None:
        if self.backend == "fd" and self.degree != 1:
            raise needs_fem(f"space.degree = {self.degree}", "has no degrees")
        if self.backend == "fd" and self.quadrature == "gauss":
            raise needs_fem('space.quadrature = "gauss"', "sums over the cells' centres")


class Solver(Section):
    """How each step's linear system is solved, and when an equilibrium is."""

    path = ("solver",)

    kind: Literal["iterative", "direct", "assembled"] = Field(
        default="iterative",
        description="a Krylov method on our own kernels; or the UFL form, assembled and then "
        "factorised (`direct`) or solved by a Krylov method (`assembled`)",
    )
    rtol: Positive | None = Field(
        default=None, le=0.1, description="the error allowed in a step's change of φ, relatively"
    )
    petsc: dict[str, PetscValue] = Field(
        default={}, description='a table of PETSc options, such as {pc_type = "gamg"}'
    )
    residual: Positive | None = Field(
        default=None, le=0.1, description="the residual at which `settle` ends, without units"
    )
    max_steps: Count | None = Field(
        default=None, description="the count of steps after which `settle` gives up"
    )


def is_assembled(solver: Solver) -> bool:
    """Whether a solver's steps are assembled from the UFL form, where the backend has one."""
    return solver.kind != "iterative"


class Time(Section):
    """The span of the run, which starts at 0, and its steps."""

    path = ("time",)

    end: Positive = Field(description="the time at which the run ends")
    step: Positive | None = Field(
        default=None, description="Δt, or with a tolerance, the first step"
    )
    tolerance: Annotated[Real | None, BeforeValidator(off)] = Field(
        default=None,
        ge=1e-10,
        le=0.1,
        description="the error allowed in a snapshot, as a root mean square of φ, or false",
    )
    steady: Annotated[Positive | None, BeforeValidator(off)] = Field(
        default=None, lt=1, description="the relative loss of energy that counts as none, or false"
    )

    @rule
    def _countable(self) -> None:
        if self.tolerance is not None:
            return
        if self.step is None:
            raise InputError(
                "time.step is missing. Add it for fixed steps, or add time.tolerance, such as "
                "1e-3, to have the steps chosen."
            )
        if self.end / self.step > 1e12:
            raise InputError(
                f"time.step = {self.step:g} would take over 1e12 steps to reach "
                f"time.end = {self.end:g}. Lengthen the step, or check the units."
            )


class Output(Section):
    """When snapshots are taken, beside the start and the end; and when checkpoints are."""

    path = ("output",)

    times: tuple[NonNegative, ...] | None = Field(
        default=None, description="the times of the snapshots, such as [0.1, 0.5]"
    )
    every: Positive | None = Field(default=None, description="the time between snapshots")
    checkpoint_seconds: NonNegative | None = Field(
        default=None, description="the wall time between checkpoints, in seconds"
    )

    @rule
    def _times_or_every(self) -> None:
        if self.times is not None and self.every is not None:
            raise InputError("Give output.times or output.every, not both.")
