"""The loop towards an equilibrium, from the case's start or from another equilibrium."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Self

from fe_nlac.case.formulas import driven_keys
from fe_nlac.case.phases import has_phases, refuse_phases
from fe_nlac.case.schema import Case, is_axisymmetric
from fe_nlac.case.sections import assembles, needs_fem
from fe_nlac.errors import InputError, RunError
from fe_nlac.results.checkpoint import Checkpoint
from fe_nlac.running.course import Course
from fe_nlac.running.forecast import Forecast, forecast
from fe_nlac.running.near_starts import carried_over, from_a_coarser_mesh
from fe_nlac.running.setup import discretised, phases_started, require_runnable, resumed, started
from fe_nlac.running.shaping import Start
from fe_nlac.runtime.failures import guarded
from fe_nlac.runtime.parallel import world
from fe_nlac.scheme.phases.evolution import restored_fields
from fe_nlac.scheme.state import Diagnostics
from fe_nlac.scheme.volume import Volume
from fe_nlac.stepping.descent import Descent
from fe_nlac.stepping.field_descent import FieldDescent
from fe_nlac.stepping.phase_descent import PhaseDescent
from fe_nlac.stepping.state import RunState

# Beyond the wells, in units of their gap.
_RUNAWAY = 100.0
_ROUND_OFF = 1e-10


def timeless(case: Case) -> Case:
    """The case as its equilibrium is sought. It refuses what has none."""
    if not isinstance(case, Case):
        require_runnable(case)
    if case.space.backend == "fd":
        raise needs_fem("settle", "does not use PETSc")
    if case.model.source is not None:
        raise InputError(
            "model.source does not work with settle, which seeks a minimum of the energy, and a "
            "source is no part of that. Use model.pressure in its place, or `fe-nlac run`."
        )
    if assembles(case.solver):
        refuse_phases(case, f'settle with solver.kind = "{case.solver.kind}"', "Remove that key.")
    for key in driven_keys(case):
        raise InputError(
            f"{key} depends on t, so the case has no equilibrium for settle to find. Give it a "
            "value that stays, vary that with `fe-nlac sweep`, or use `fe-nlac run`."
        )
    return case.updated({"time": None, "output.times": None, "output.every": None})


class Settling(Course):
    """A step that fails ends it, so that observers still see the last state. `run` then raises."""

    def __init__(self, descent: Descent) -> None:
        super().__init__(descent)
        solver = self.case.solver
        assert solver.residual and solver.max_steps
        self.descent, self._tolerance = descent, solver.residual
        self._last_step = self.diagnostics.step + solver.max_steps
        self._first = self._least = max(descent.residual, 2 * self._tolerance)
        self._had_an_interface = descent.has_an_interface
        self._drops = descent.findings()
        self._failure: str | None = None

    @classmethod
    def start(cls, case: Case, earlier: Path | None = None) -> Self:
        """`earlier` is the folder of an equilibrium, which then stands for the case's start."""
        if has_phases(case):
            return cls(phases_started(case, None, PhaseDescent))._forewarned(Forecast())
        if earlier is None:
            descent, expected = started(case, None, None, FieldDescent)
            return cls(descent)._forewarned(expected)
        require_runnable(case)
        with guarded(world()):
            space = discretised(case)[0]
            volume = Volume(space)
            wanted = volume.asked(0.0) or volume.of(Start(space).phi)
            descent = FieldDescent(space, carried_over(earlier, space), volume=wanted)
            descent.control = replace(descent.control, origin=earlier.name)
            expected = forecast(descent, descent.values() if descent.has_an_interface else None)
        return cls(descent)._forewarned(expected)

    @classmethod
    def resume(cls, case: Case, checkpoint: Checkpoint) -> Self:
        with resumed(case, checkpoint) as (space, saved):
            if has_phases(case):
                fields = restored_fields(space, saved.scheme)
                return cls(PhaseDescent(fields, saved.scheme, saved.descent))
            return cls(FieldDescent(space, saved.scheme, control=saved.descent))

    @property
    def at_snapshot(self) -> bool:
        return self.diagnostics.step == 0 or self.finished

    @property
    def finished(self) -> bool:
        is_tested = self.descent.control.stable is not None
        return bool(self._failure) or (is_tested and self.descent.is_within(self._tolerance))

    @property
    def ending(self) -> str:
        control, saddles = self.descent.control, self.descent.saddles
        words = f"settled on {'a stable' if control.stable else 'an unstable'} state"
        if count := len(saddles):
            words += (
                f", after it met {'a saddle' if count == 1 else f'{count} saddles'} (an "
                f"equilibrium that is not stable) at step {saddles[0].step}"
                f"{' and later' * (count > 1)}, and went on downhill"
            )
        if is_axisymmetric(self.case):
            words += ". Only axisymmetric disturbances were tested"
        return words

    @property
    def rejected(self) -> int:
        return self.descent.control.rejected

    @property
    def place(self) -> str:
        return f"a residual of {self.descent.residual:.1e}"

    def progress(self) -> tuple[float, str, bool]:
        row, residual = self.diagnostics, self.descent.residual
        self._first = max(self._first, residual)
        self._least = max(min(self._least, residual), self._tolerance)
        if not self.descent.is_within(math.inf):  # It has yet to reach its volume.
            self._least = self._first
        share = math.log(self._first / self._least) / math.log(self._first / self._tolerance)
        text = f"step {row.step:<5} energy {row.energy:<14.9g} residual {residual:.1e}"
        return 1.0 if self.finished and not self._failure else min(share, 0.99), text, False

    def state(self) -> RunState:
        return RunState(self.descent.saved(), None, 0.0, False, None, self.descent.control)

    def step(self) -> Diagnostics:
        found: list[str] = []
        try:
            with guarded(self.ranks, self.last_words):
                self._advance()
                if self.finished:
                    found = [*self._limits.at_rest(), *self._doubts()]
                    found += self._contacts.doubts("At rest", True)
        except RunError as error:
            self._failure = f"No equilibrium was found by step {self.diagnostics.step}: {error}"
            self.descent.control = replace(self.descent.control, stable=None, eigenvalue=None)
        self._warn(found)
        self._notify(self._observers)
        return self.diagnostics

    def run(self) -> Diagnostics:
        super().run()
        if self._failure:
            raise RunError(self._failure)
        return self.diagnostics

    def _advance(self) -> None:
        descent = self.descent
        is_fresh = self.diagnostics.step == 0 and descent.control.origin is None
        near = None
        if is_fresh and isinstance(descent, FieldDescent):
            near = from_a_coarser_mesh(descent)
        if near is None or not descent.leap(near):
            descent.step(self._tolerance)
        if max(map(abs, descent.span())) > _RUNAWAY:
            raise RunError(
                "φ runs away from its wells, and the energy falls without end. Give "
                "model.potential a lower bound, or lower the pressure."
            )
        if self.diagnostics.step >= self._last_step and not self.finished:
            raise RunError(
                f"the residual is {descent.residual:.2g}, and solver.residual is "
                f"{self._tolerance:g}. "
                + (
                    "That is as low as round-off allows: raise solver.residual."
                    if descent.residual < _ROUND_OFF
                    else "Raise solver.max_steps, or start nearer."
                )
            )

    def _doubts(self) -> list[str]:
        found = []
        if self._had_an_interface and not self.descent.has_an_interface:
            found.append(
                "The equilibrium has no interface: the drops have dissolved, or fill the domain. "
                + self._cure_for_no_interface()
            )
        before, now = self._drops, self.descent.findings()
        if "drops" in now and now["drops"] + now["joined"] < before["drops"] + before["joined"]:
            found.append(
                f"The {before['drops']} drops have merged into {now['drops']}. If some were meant "
                "to stay apart, lower model.width: given time, any two within about 10 widths "
                "draw each other together."
            )
        if self.descent.may_be_stuck:
            found.append(
                "The interface sticks to the cells so firmly that this could hide an instability, "
                "so the test of it cannot be trusted. Refine the mesh to 1.5 or more cells per "
                "width (domain.cells or domain.refine), or raise model.width."
            )
        if not self.descent.control.stable:
            found.append(
                "The equilibrium is not stable, but no way downhill from it lowers the energy by "
                "more than round-off. Break the start's symmetry with initial.noise."
            )
        return found

    def _cure_for_no_interface(self) -> str:
        if self.case.model.constraint != "none":
            return 'Lower model.width, and use model.volume_measure = "phase".'
        if self.space.fixed is None:
            return 'To keep their volume, set model.constraint = "lagrange".'
        wells = self.space.physics.wells
        gone = wells.outside if min(self.descent.span()) > 0.5 else wells.inside
        return (
            "The phase that has gone cannot come back, at any pressure. Give it an outlet: a wall "
            f"with the value {gone:g}, as in boundary.xmax.value = {gone:g}."
        )
