"""The model's own limits, which a run may meet at any time: the pressure's and the mesh's."""

import math
from collections.abc import Iterator

import numpy as np

from fe_nlac.case.model import is_physical
from fe_nlac.errors import InputError, RunError
from fe_nlac.runtime.compiled import Coefficient
from fe_nlac.scheme.evolution import Evolution
from fe_nlac.scheme.flow import Flow
from fe_nlac.scheme.labelling import LEVEL, Labeller
from fe_nlac.scheme.one_field import OneField
from fe_nlac.scheme.terms import imposed_pressure
from fe_nlac.stepping.nucleation import NucleationLimit

NEAR = 0.5
# Steps between two looks, which each cost passes over the mesh.
EVERY = 16
# Of the pore space. Less does not show in a saturation, and a real scan always has a few specks.
_MOST_IN_CLOSED_PORES = 0.002


class MeshLimit:
    """Collective. Its doubt is raised once."""

    def __init__(self, evolution: Evolution) -> None:
        self._evolution, self._physics = evolution, evolution.space.physics
        self._coarsest = self._physics.width * evolution.case.space.degree / 0.99
        self._minds_mesh = evolution.space.extent.spacing > self._coarsest

    def doubts(self, when: str) -> Iterator[str]:
        evolution, width = self._evolution, self._physics.width
        if self._minds_mesh:
            if (spacing := evolution.spacing()) <= self._coarsest:
                return
            self._minds_mesh = False
            wider = (
                "model.width"
                if is_physical(evolution.case.model)
                else "model.gamma1 / model.gamma2"
            )
            yield (
                f"The interface has{when} only {width / spacing:.2g} cells per width (width "
                f"{width:.3g}, cell size {spacing:.3g}), and may stick to the mesh. Refine the "
                f"mesh (domain.cells or domain.refine), or widen the interface (raise {wider})."
            )


class Limits:
    """Of one φ. Collective. Each doubt is raised once."""

    def __init__(self, evolution: OneField) -> None:
        self._evolution, self._physics, model = (
            evolution,
            evolution.space.physics,
            evolution.case.model,
        )
        is_pressed = evolution.volume.cubic or bool(model.gravity) or model.pressure != 0
        self._minds_pressure = is_pressed and self._physics.true_wells is not None
        self._of_the_mesh = MeshLimit(evolution).doubts
        self._of_the_walls = NucleationLimit(evolution).doubts
        self._has_phases = np.ptp(evolution.span()) > 0.95
        # A well stays one while the pressure is below this share of f″ there.
        share = 1 / 6 if evolution.volume.cubic else 1 / (6 * math.sqrt(3))
        self._most = [share * curvature for curvature in self._physics.curvatures]
        self._joined: float = evolution.constraint.findings().get("joined", 0)
        self._cure = "model.width" + ("" if is_physical(model) else ", which is √(γ₁/2γ₂)")

    def at_the_start(self, multiplier: float) -> list[str]:
        """With the multiplier that is to be expected."""
        self._joined = 0
        found = [*self._of_the_mesh(""), *self._of_the_pressure(multiplier, "", InputError)]
        found += self._of_the_walls(multiplier, "")
        return [*found, *self._of_small_drops(None)]

    def after_a_step(self, is_a_stop: bool, flow: Flow) -> list[str]:
        evolution, now = self._evolution, self._evolution.diagnostics
        when = f", at t = {now.time:g},"
        found = [*self._of_small_drops(when)]
        if not (is_a_stop or now.step % EVERY == 0 or evolution.energy.driven):
            return found
        found += self._of_the_mesh(when)
        if evolution.case.model.constraint == "none":
            found += self._of_the_pressure(0.0, when, RunError)
            return [*found, *self._of_the_walls(0.0, when)]
        if now.time > flow.settling_time and np.ptp(evolution.span()) > 0.5:
            found += self._of_the_pressure(evolution.multipliers(), when, None)
            found += self._of_the_walls(evolution.multipliers(), when)
        return [*found, *self._of_the_size(when)]

    def at_rest(self) -> list[str]:
        when, evolution = ", at rest,", self._evolution
        found = [*self._of_small_drops(", on the way,"), *self._of_the_mesh(when)]
        if np.ptp(evolution.span()) > 0.5:
            # One drop in a crevice is no reason to refuse the state of all the others.
            is_alone = evolution.constraint.territories.count == 1
            found += self._of_the_pressure(
                evolution.multipliers(), when, RunError if is_alone else None
            )
            found += self._of_the_walls(evolution.multipliers(), when)
        return [*found, *self._of_the_size(when)] if np.ptp(evolution.span()) > 0.01 else found

    def _of_the_size(self, when: str) -> Iterator[str]:
        """A drop of a few widths has no inside left."""
        had_phases, span = self._has_phases, np.ptp(self._evolution.span())
        self._has_phases = span > (0.8 if had_phases else 0.95)
        if had_phases and not self._has_phases and self._evolution.volume.cubic:
            yield (
                f"The drops have{when} become as small as the interface is wide, so their shape "
                f"and pressure mean nothing. Lower {self._cure}, or end the run earlier."
            )

    def _of_small_drops(self, when: str | None) -> Iterator[str]:
        """Those of the start, and the first that come later."""
        joined = self._evolution.constraint.findings().get("joined", 0)
        if (count := joined - self._joined) > 0:
            self._joined = joined if when is None else math.inf
            yield (
                f"{count} drop(s) were found{when or ' at the start'} to be too small for the "
                "width, with a radius under about 3 widths. Each gives its volume to the nearest "
                'larger one, if there is any, and run.json counts them as "joined". To keep them, '
                f"lower {self._cure}."
            )

    def _of_the_pressure(
        self, multiplier: Coefficient, when: str, fault: type[Exception] | None
    ) -> Iterator[str]:
        """A high pressure turns the outer phase into the inner, and a low one the reverse."""
        evolution = self._evolution
        if not (self._minds_pressure or (fault is RunError and evolution.energy.driven)):
            return
        pressure, phi = multiplier + imposed_pressure(evolution.energy.terms), evolution.in_bulk()
        shares = pressure / np.where(phi < 0.5, self._most[0], -self._most[1])
        share = float(evolution.space.ranks.max(shares.max(initial=0.0)))
        bound = self._physics.tension / self._physics.width
        text = (
            f"The pressure across the interface reaches{when} {share:.0%} of the most that the "
            f"model can bear, which is about σ/w = {bound:.3g}. "
            "Beyond that, one phase turns into the other everywhere, and near it shapes are "
            f"inaccurate. Lower {self._cure}, and refine the mesh with it."
        )
        if share >= 1 and fault:
            raise fault(text)
        if share >= NEAR and self._minds_pressure:
            self._minds_pressure = False
            yield text


def doubts_of_closed_pores(evolution: Evolution) -> Iterator[str]:
    """Of a start that is drawn across pores which no reservoir reaches. Collective."""
    space, case = evolution.space, evolution.case
    is_drawn = case.initial.expression is not None or case.initial.drops
    if not (space.fixed and is_drawn and case.domain and not case.domain.size):
        return
    if not evolution.has_drops():
        return
    phi = evolution.values()
    pieces = Labeller(space).cores(np.ones_like(phi), np.zeros(phi.size, np.int32))
    count, masses = pieces.labels.size, space.shares() * space.measure
    is_open = space.ranks.sum(np.bincount(pieces.numbers[space.fixed.nodes], minlength=count)) > 0
    inner, outer = (
        space.ranks.sum(np.bincount(pieces.numbers, masses * held, count))
        for held in (phi > LEVEL, phi <= LEVEL)
    )
    # The phase of which the open pores have less is the one that is to invade.
    invading = inner if inner[is_open].sum() <= outer[is_open].sum() else outer
    if (closed := invading[~is_open]).sum() > _MOST_IN_CLOSED_PORES * space.measure:
        yield (
            f"The start puts the invading phase into {np.count_nonzero(closed)} closed pore(s), "
            "which no wall with a value reaches. There it takes "
            f"{closed.sum() / space.measure:.1%} of the pore space, and counts in the volume and "
            "the saturation. Unless that is meant, start from a thinner layer at the inlet."
        )
