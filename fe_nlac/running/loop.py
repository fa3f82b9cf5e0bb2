"""The one time loop. `Simulation` is its public face, and the package itself uses it as it is."""

from typing import Self

from fe_nlac.case.phases import has_phases
from fe_nlac.case.schema import Case
from fe_nlac.errors import InputError, RunError
from fe_nlac.results.checkpoint import Checkpoint
from fe_nlac.running.course import Course
from fe_nlac.running.forecast import Forecast
from fe_nlac.running.setup import (
    OwnEnergy,
    OwnMesh,
    phases_started,
    require_runnable,
    resumed,
    started,
)
from fe_nlac.runtime.failures import guarded
from fe_nlac.scheme.evolution import Stepping
from fe_nlac.scheme.phases.evolution import restored_fields
from fe_nlac.scheme.phases.stepper import PhaseStepper
from fe_nlac.scheme.state import Diagnostics
from fe_nlac.scheme.stepper import Stepper
from fe_nlac.stepping.adaptive import AdaptiveSteps
from fe_nlac.stepping.fixed import FixedSteps
from fe_nlac.stepping.limits import EVERY
from fe_nlac.stepping.state import RunState
from fe_nlac.stepping.watch import Watch


class Loop(Course):
    def __init__(self, stepper: Stepping, saved: RunState | None = None) -> None:
        super().__init__(stepper)
        self.stepper, self._end = stepper, stepper.time.end
        self.steps: FixedSteps | AdaptiveSteps = (
            FixedSteps(stepper)
            if stepper.time.tolerance is None
            else AdaptiveSteps(stepper, saved.control if saved else None)
        )
        initial_energy = saved.initial_energy if saved else stepper.capillary_energy()
        self._watch = Watch(stepper, initial_energy, saved.saddle if saved else None)
        self._settled = bool(saved and saved.settled)
        self._field: object = None

    @classmethod
    def start(cls, case: Case, mesh: OwnMesh = None, energy: OwnEnergy = None) -> Self:
        require_runnable(case, mesh, energy)
        if has_phases(case):
            return cls(phases_started(case, mesh, PhaseStepper))._forewarned(Forecast())
        stepper, expected = started(case, mesh, energy, Stepper)
        return cls(stepper)._forewarned(expected)

    @classmethod
    def resume(cls, case: Case, checkpoint: Checkpoint) -> Self:
        with resumed(case, checkpoint) as (space, saved):
            if has_phases(case):
                return cls(PhaseStepper(restored_fields(space, saved.scheme), saved.scheme), saved)
            return cls(Stepper(space, saved.scheme), saved)

    @property
    def at_snapshot(self) -> bool:
        return self._settled or self.steps.schedule.is_stop(self.diagnostics.time)

    @property
    def finished(self) -> bool:
        return self._settled or self.diagnostics.time == self._end

    @property
    def ending(self) -> str:
        """Why it is finished, if it is."""
        if self.diagnostics.time == self._end:
            return "reached time.end"
        return f"reached a steady state at t = {self.diagnostics.time:g}, by time.steady"

    @property
    def rejected(self) -> int:
        return self.steps.rejected

    @property
    def place(self) -> str:
        return f"t = {self.diagnostics.time:g}"

    def progress(self) -> tuple[float, str, bool]:
        row, volume = self.diagnostics, self.stepper.initial_volume
        drift = (row.volume - volume) / (abs(volume) or 1.0)
        text = f"t = {row.time:<9.4g} energy {row.energy:<9.6g} volume drift {drift:+.1e}"
        return 1.0 if self.finished else row.time / self._end, text, True

    def field(self) -> object:
        """φ in the backend's own type, which follows the run from the first call on."""
        if self._field is None:
            self._field = self.space.field(self.stepper.outline())
        return self._field

    def state(self) -> RunState:
        return RunState(
            scheme=self.stepper.saved(),
            control=self.steps.state(),
            initial_energy=self._watch.initial_energy,
            settled=self._settled,
            saddle=self._watch.saddle,
        )

    def step(self) -> Diagnostics:
        if self._closed:
            raise InputError("This simulation is closed. Build a new one.")
        if self.finished:
            raise InputError(
                f"The simulation has {self.ending}. "
                "Loop with `while not simulation.finished`, or give the case a later end."
            )
        before = self.diagnostics
        try:
            with guarded(self.ranks, self.last_words):
                self.steps.advance()
        except RunError as error:
            raise RunError(f"Step {before.step + 1}, from t = {before.time:g}: {error}") from None
        if self._field is not None:
            self.space.field(self.stepper.outline())
        with guarded(self.ranks, self.last_words):
            self._settled = self._watch.has_settled(before, self.diagnostics)
            self._warn(self._watch.doubts(self.diagnostics))
            self._warn(self._limits.after_a_step(self.at_snapshot, self.stepper.flow))
            if self.at_snapshot or self.diagnostics.step % EVERY == 0:
                self._warn(self._contacts.doubts(f"At {self.place}", self.finished))
        self._notify(self._observers)
        return self.diagnostics
