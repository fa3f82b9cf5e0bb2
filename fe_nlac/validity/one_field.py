"""The validity checks of one field: its pressure, the size of its drops, and closed pores."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from fe_nlac.case.interface import lower_width
from fe_nlac.case.model import holds_the_total
from fe_nlac.dofs.pore_spaces import LEAST_SHARE, PoreSpaces
from fe_nlac.errors import InputError, RunError
from fe_nlac.problem.one_field import FieldEvolution
from fe_nlac.runtime.compiled import Coefficient
from fe_nlac.validity.checks import AT_REST, Check, MeshResolution, PressureLimit, StepInfo
from fe_nlac.validity.nucleation import WallNucleation
from fe_nlac.validity.sharp import CylinderRipple, DropResolution

_UNIT_VOXELS = " Or if a voxel is not 1 long in the units of the case, give domain.voxel."


def field_checks(evolution: FieldEvolution, expected_multiplier: float = 0.0) -> list[Check]:
    """Return the validity checks of one field.

    The start has no multiplier yet, so `expected_multiplier` stands in for it.
    """
    return [
        MeshResolution(evolution),
        DropResolution(evolution),
        CylinderRipple(evolution),
        FieldPressure(evolution, expected_multiplier),
        SmallDrops(evolution),
        ClosedPores(evolution),
        Outlets(evolution),
    ]


class FieldPressure(PressureLimit):
    """Watches the pressure in the bulk, and beside walls, where a phase nucleates sooner."""

    def __init__(self, evolution: FieldEvolution, expected_multiplier: float) -> None:
        physics, model = evolution.space.physics, evolution.case.model
        is_cubic = model.volume_measure == "phase"
        is_pressed = is_cubic or bool(model.gravity) or model.pressure != 0
        super().__init__(is_pressed and physics.true_wells is not None)
        self._evolution, self._on_walls = evolution, WallNucleation(evolution)
        self._multiplier: Coefficient = expected_multiplier
        # A well stays a minimum while the pressure is below this share of f″ there.
        share = 1 / 6 if is_cubic else 1 / (6 * math.sqrt(3))
        self._limits = [share * curvature for curvature in physics.curvatures]

    def at_start(self) -> Iterable[str]:
        return [*self._look("", InputError), *self._on_walls.warnings(self._multiplier, "")]

    def after_step(self, moment: StepInfo) -> Iterable[str]:
        if not (moment.is_due or self._evolution.problem.energy.time_dependent):
            return ()
        if self._evolution.case.model.constraint == "none":
            return self._look_now(moment.when, RunError)
        return (
            self._look_now(moment.when, None) if moment.has_profile and self._is_separated else ()
        )

    def at_equilibrium(self) -> Iterable[str]:
        # One drop in a crevice is no reason to refuse the state of all the others.
        failure = RunError if self._evolution.problem.constraint.count == 1 else None
        return self._look_now(AT_REST, failure) if self._is_separated else ()

    @property
    def _is_separated(self) -> bool:
        return bool(np.ptp(self._evolution.span()) > 0.5)

    def _look_now(self, when: str, failure: type[Exception] | None) -> list[str]:
        problem, row = self._evolution.problem, self._evolution.diagnostics
        self._multiplier = problem.constraint.pressure_load(row.multiplier)
        found = [*self._look(when, failure, always=problem.energy.time_dependent)]
        found += self._on_walls.warnings(self._multiplier, when)
        self._multiplier = 0.0  # It may be a large array.
        return found

    def _measure(self, when: str) -> tuple[float, str]:
        evolution, physics = self._evolution, self._evolution.space.physics
        pressure = self._multiplier + evolution.problem.energy.imposed_pressure
        shares = pressure / np.where(
            evolution.at_quadrature() < 0.5, self._limits[0], -self._limits[1]
        )
        share = float(evolution.ranks.max(shares.max(initial=0.0)))
        limit = f"about σ/w = {physics.tension / physics.width:.3g}"
        limit = f"{min(self._limits):.3g} on these cells" if physics.sharpness else limit
        return share, (
            f"The pressure across the interface reaches{when} {share:.0%} of the most that the "
            f"model can bear, which is {limit}. "
            "Beyond that, one phase turns into the other everywhere, and near it shapes are "
            f"inaccurate. {lower_width(evolution.case, with_mesh=True).capitalize()}."
            + _UNIT_VOXELS
            * (getattr(evolution.case.domain, "voxel", None) == 1)
        )


class SmallDrops(Check):
    """Warns of drops that are too small to keep their own volume, or to have a pure interior."""

    def __init__(self, evolution: FieldEvolution) -> None:
        self._evolution, self._is_pure = evolution, np.ptp(evolution.span()) > 0.95
        self._reported: float = self._joined()

    def at_start(self) -> Iterator[str]:
        case = self._evolution.case
        if count := self._joined():
            yield self._of_joined(count, " at the start")
        if case.initial.drops and self._evolution.span()[1] <= 0.5:
            yield (
                "The start has no drop: initial.drops, at the volume that is held, are smaller "
                f"than the interface is wide. {lower_width(case, with_mesh=True).capitalize()}."
            )

    def after_step(self, moment: StepInfo) -> Iterator[str]:
        yield from self._newly_joined(moment.when)
        if moment.is_due and holds_the_total(self._evolution.case.model):
            yield from self._lost_interior(moment.when)

    def at_equilibrium(self) -> Iterator[str]:
        yield from self._newly_joined(", on the way,")
        if np.ptp(self._evolution.span()) > 0.01:
            yield from self._lost_interior(AT_REST)

    def _joined(self) -> int:
        return self._evolution.problem.constraint.run_record().get("joined", 0)

    def _newly_joined(self, when: str) -> Iterator[str]:
        if (count := self._joined() - self._reported) > 0:
            self._reported = math.inf
            yield self._of_joined(int(count), when)

    def _of_joined(self, count: int, when: str) -> str:
        return (
            f"{count} drop(s) were found{when} to be too small for the width, with a radius under "
            "about 3 widths. Each gives its volume to the nearest larger one, if there is any, and "
            f'run.json counts them as "joined". To keep them, '
            f"{lower_width(self._evolution.case)}."
        )

    def _lost_interior(self, when: str) -> Iterator[str]:
        was_pure, evolution = self._is_pure, self._evolution
        self._is_pure = np.ptp(evolution.span()) > (0.8 if was_pure else 0.95)
        if was_pure and not self._is_pure and evolution.case.model.volume_measure == "phase":
            yield (
                f"The drops have{when} become as small as the interface is wide, so their shape "
                f"and pressure mean nothing. {lower_width(evolution.case).capitalize()}, or end "
                "the run earlier."
            )


class ClosedPores(Check):
    """Warns of a start that is drawn across pores which no reservoir reaches."""

    def __init__(self, evolution: FieldEvolution) -> None:
        self._evolution = evolution

    def at_start(self) -> Iterator[str]:
        evolution = self._evolution
        space, case = evolution.space, evolution.case
        is_drawn = case.initial.expression is not None or case.initial.drops
        if not (
            space.dirichlet and is_drawn and case.domain and (case.solids or not case.domain.size)
        ):
            return
        if evolution.run_record().get("started_from") or not evolution.has_drops():
            return
        closed = PoreSpaces(space).closed_pores(evolution.values())
        if closed.share > LEAST_SHARE:
            yield (
                f"The start puts the invading phase into {closed.pores} closed pore(s), which no "
                f"wall with a value reaches. There it takes {closed.share:.1%} of the pore space, "
                "and counts in the volume and the saturation. Unless that is meant, start from a "
                "thinner layer at the inlet."
            )


class Outlets(Check):
    """Warns where trapping leaves a fluid no way in or out, so that no pressure can move it."""

    def __init__(self, evolution: FieldEvolution) -> None:
        self._evolution, self._space = evolution, evolution.space

    def at_start(self) -> Iterator[str]:
        if self._space.case.model.constraint != "trapped":
            return
        outer, inner = PoreSpaces(self._space).reservoirs
        if not (outer.any() and inner.any()):
            wells = self._space.physics.wells
            name, value = ("inner", wells.inside) if outer.any() else ("outer", wells.outside)
            yield (
                f"The {name} fluid has no reservoir, so all of it is trapped from the start, and "
                f"no pressure will move it. Give it an outlet: a wall with the value {value:g}, as "
                f"in boundary.xmax.value = {value:g}."
            )
        elif not (outer & inner).any():
            yield (
                "No pore joins the inlet to the outlet, so no pressure will change the saturation. "
                "Choose other faces or another domain.crop, or check domain.pores."
            )
        elif not self._evolution.run_record().get("started_from"):
            yield from self._of_the_start()

    def _of_the_start(self) -> Iterator[str]:
        record = self._evolution.snapshot_record() or {}
        for name, key in ("inner", "drops"), ("outer", "outer"):
            if (share := sum(own["volume"] for own in record[key]) / self._space.measure) > 0.5:
                yield (
                    f"The start cuts the {name} fluid off from its reservoir, in {share:.0%} of "
                    "the pore space, so that is trapped. Unless that is meant, check that each "
                    "fluid starts at the wall that has its own value."
                )
