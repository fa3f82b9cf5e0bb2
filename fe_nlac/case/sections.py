"""The sections of a case beside `[model]`. A description completes "It is ..."."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SerializerFunctionWrapHandler, model_serializer

from fe_nlac.case.base import (
    Count,
    Deriving,
    Mistakes,
    NonNegative,
    Positive,
    Real,
    Section,
    Whole,
    rule,
)
from fe_nlac.case.value_types import (
    Angles,
    Cells,
    ExpressionSource,
    File,
    PetscValue,
    PhaseVolume,
    listed,
    off,
)
from fe_nlac.errors import InputError


def needs_fem(what: str, reason: str) -> InputError:
    return InputError(
        f'{what} does not work with space.backend = "fd", which {reason}. '
        'Remove it, or set space.backend = "fem".'
    )


# By dimension, with the default first.
CELL_SHAPES = {1: ["interval"], 2: ["triangle", "quadrilateral"], 3: ["tetrahedron", "hexahedron"]}
BOX_KEYS = "size", "spacing", "cells", "origin", "cell", "periodic"
MESH_KEYS = "mesh", "scale", "refine", "facets"
IMAGE_KEYS = "image", "pores", "voxel", "crop", "refine", "origin"
STARTS = "expression", "drops", "image", "result", "cells"
ONE_START = f"Give exactly one of {', '.join(f'initial.{name}' for name in STARTS)}."
Labels = Annotated[tuple[Whole, ...] | None, BeforeValidator(listed)]


class Domain(Deriving):
    """A box in one, two or three dimensions, cut into equal cells; a mesh file; or an image."""

    path = ("domain",)
    derived = "cells", "cell"

    size: tuple[Positive, ...] | None = Field(
        default=None,
        min_length=1,
        max_length=3,
        description="the box's side lengths, such as [2.0, 1.0]",
    )
    cells: tuple[Count, ...] | None = Field(
        default=None, description="the count of cells along each side, such as [128, 64]"
    )
    origin: tuple[Real, ...] | None = Field(
        default=None, description="the lowest corner of the box, or of the whole image"
    )
    cell: Literal["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None = (
        Field(default=None, description="the shape of the elements")
    )
    periodic: tuple[Literal["x", "y", "z"], ...] | None = Field(
        default=None, description='the axes along which the box repeats, such as ["x", "y"]'
    )
    mesh: File | None = Field(default=None, description="a mesh file, in place of a box")
    scale: Positive | None = Field(default=None, description="a factor on the mesh's coordinates")
    refine: Whole | None = Field(
        default=None, ge=0, le=30, description="how often the cells or voxels are halved"
    )
    facets: File | None = Field(
        default=None, description="a second mesh file, which holds the boundaries' tags"
    )
    axisymmetric: bool = Field(
        default=False, description="whether a 2D domain is turned about the y axis, with radius x"
    )
    image: File | None = Field(
        default=None, description="a segmented picture, TIFF stack or .npy array, in place of a box"
    )
    pores: Labels = Field(
        default=None,
        min_length=1,
        description="the values of the image's voxels that are open, such as 0 or [1, 2]",
    )
    voxel: Positive | None = Field(default=None, description="the side of a voxel")
    crop: tuple[tuple[Whole, ...], ...] | None = Field(
        default=None,
        min_length=2,
        max_length=3,
        description="the voxels to keep along x, y and z, such as [[0, 64], [32, 96], [0, 64]]",
    )
    spacing: Positive | None = Field(
        default=None, description="the side of a box's cells, in place of domain.cells"
    )

    def _derive(self) -> None:
        if self.size and self.spacing and "cells" not in self.model_fields_set:
            counts = (min(side / self.spacing, 1e100) for side in self.size)
            vars(self)["cells"] = tuple(max(1, round(count)) for count in counts)

    @property
    def cell_sides(self) -> list[float]:
        """The sides of a box's cells."""
        assert self.size is not None and self.cells is not None
        return [side / count for side, count in zip(self.size, self.cells, strict=False)]

    @property
    def periodic_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis, name in enumerate("xyz") if name in (self.periodic or ()))

    @rule
    def _one_kind(self) -> None:
        own = IMAGE_KEYS if self.image else MESH_KEYS if self.mesh else BOX_KEYS
        for name in *BOX_KEYS, *MESH_KEYS, *IMAGE_KEYS:
            if name not in own and getattr(self, name) not in (None, ()):
                if self.image:
                    raise InputError(
                        f"domain.{name} does not go with domain.image, whose keys are "
                        f"{', '.join(IMAGE_KEYS[1:])}. Remove one."
                    )
                if name not in (*BOX_KEYS, *MESH_KEYS):
                    raise InputError(f"domain.{name} is for an image. Give domain.image too.")
                raise InputError(
                    f"domain.{name} is for a box, and does not go with domain.mesh. Remove one."
                    if self.mesh
                    else f"domain.{name} is for a mesh file. Give domain.mesh, or for a box, "
                    "change domain.size and domain.cells."
                )
        if own is BOX_KEYS and (self.size is None or self.cells is None):
            raise InputError(
                f"domain.{'cells' if self.size else 'size'} is missing. Give a box by domain.size "
                "and domain.cells or domain.spacing, such as [2.0, 1.0] and [128, 64] or 0.02; or "
                "a file by domain.mesh or domain.image."
            )

    @rule
    def _cells_or_spacing(self) -> None:
        if self.spacing and "cells" in self.model_fields_set:
            raise InputError("domain.spacing does not go with domain.cells. Keep one.")
        if self.spacing and self.size and self.spacing > max(self.size):
            raise InputError(
                f"domain.spacing = {self.spacing:g} is longer than the box. Check its units: it is "
                "the side of a cell, and not their count."
            )

    @rule
    def _crop_has_ranges(self) -> None:
        for axis, ends in zip("xyz", self.crop or (), strict=False):
            if len(ends) != 2 or not 0 <= ends[0] < ends[1]:
                raise InputError(
                    f"domain.crop has {list(ends)} along {axis}, which is no range of an image. "
                    "Give the first, counted from 0, and one more than the last, such as [0, 64]."
                )

    @rule
    def _image_is_not_turned(self) -> None:
        if self.image and self.axisymmetric:
            raise InputError(
                "domain.axisymmetric does not work with domain.image. Give the whole image in 3D, "
                "or a mesh of the half plane."
            )

    @rule
    def _cell_fits(self) -> None:
        if self.size and self.cell not in (None, *(shapes := CELL_SHAPES[len(self.size)])):
            raise InputError(
                f'domain.cell = "{self.cell}" cannot fill a box in {len(self.size)} dimension(s). '
                f"Use {' or '.join(shapes)}."
            )

    @rule
    def _one_for_each_axis(self) -> None:
        lists = {name: getattr(self, name, None) for name in ("cells", "origin")}
        lines = [
            f"domain.{name} has {len(entries)} entries and domain.size has {len(self.size)}. "
            "Give one for each axis."
            for name, entries in lists.items()
            if self.size and entries is not None and len(entries) != len(self.size)
        ]
        if lines:
            raise Mistakes(lines)

    @rule
    def _radius_does_not_repeat(self) -> None:
        if self.axisymmetric and 0 in self.periodic_axes:
            raise InputError(
                "domain.periodic has x, which is the radius under domain.axisymmetric. Remove it."
            )

    @rule
    def _periodic_axes_exist(self) -> None:
        if self.size and max(self.periodic_axes, default=0) >= len(self.size):
            raise InputError(
                f"domain.periodic names an axis that a box in {len(self.size)} dimension(s) does "
                f"not have. Choose from {', '.join('xyz'[: len(self.size)])}."
            )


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

    @model_serializer(mode="wrap")
    def _as_given(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        tables = dump(self)
        if self.value is not None:
            tables.pop("contact_angle", None)
        return tables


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
    def has_a_volume(self) -> bool:
        return self.volume not in (None, "free")

    @property
    def has_a_start(self) -> bool:
        return any(start is not None for start in (self.drops, self.expression, self.label))


class Initial(Section):
    """The start: an expression, drops, a picture, cells or an earlier run, and then noise."""

    path = ("initial",)

    expression: ExpressionSource | None = Field(default=None, description="φ in terms of x, y, z")
    drops: tuple[Drop, ...] | None = Field(
        default=None,
        min_length=1,
        description="a list such as [{center = [0.5, 0.5], radius = 0.2}]",
    )
    image: File | None = Field(default=None, description="a picture, a TIFF stack or a .npy array")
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
        description="cells that fill the domain, each a phase: a count, or a list of their seeds",
    )

    @rule
    def _label_has_an_image(self) -> None:
        if self.label and not self.image:
            raise InputError("initial.label chooses pixels of initial.image. Give that too.")

    @rule
    def _one_start(self) -> None:
        # An earlier run may give cells their shapes.
        if len(self.starts) > 1 and self.starts != ["result", "cells"]:
            raise InputError(ONE_START)

    @property
    def starts(self) -> list[str]:
        return [name for name in STARTS if getattr(self, name) is not None]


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
    derived = ("interface",)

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
