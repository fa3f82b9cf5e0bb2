"""The driver of a run in time. `Simulation` is its public interface."""

from pathlib import Path
from typing import Self

from fe_nlac.case.formulas import time_dependent_keys
from fe_nlac.discrete.records import Diagnostics, SavedState
from fe_nlac.errors import InputError, RunError
from fe_nlac.problem.composition import AnyProblem
from fe_nlac.results.run_state import RunState
from fe_nlac.running.builders import Start
from fe_nlac.running.driver import Driver
from fe_nlac.runtime.failures import guarded
from fe_nlac.timestepping.control.adaptive import AdaptiveSteps
from fe_nlac.timestepping.control.fixed import FixedSteps
from fe_nlac.timestepping.control.steady_state import SteadyStateMonitor
from fe_nlac.timestepping.stepper import TimeStepper
from fe_nlac.validity.checks import CHECKS, StepInfo
from fe_nlac.validity.forecast import Forecast


class TimeDriver(Driver):
    """Steps to `time.end`, or to a steady state."""

    def __init__(
        self, stepper: TimeStepper, expected: Forecast, saved: RunState | None = None
    ) -> None:
        super().__init__(stepper, expected)
        self.stepper, self._end = stepper, stepper.time.end
        self.controller: FixedSteps | AdaptiveSteps = (
            FixedSteps(stepper)
            if stepper.time.tolerance is None
            else AdaptiveSteps(stepper, saved.control if saved else None)
        )
        initial_energy = saved.initial_energy if saved else stepper.capillary_energy()
        self._monitor = SteadyStateMonitor(stepper, initial_energy, saved.saddle if saved else None)
        self._is_steady = bool(saved and saved.is_steady)
        self._field: object = None

    @staticmethod
    def _evolution_from(start: Start, warm: Path | None) -> TimeStepper:
        return TimeStepper(start.problem, start.u)

    @classmethod
    def _resumed(cls, problem: AnyProblem, state: SavedState, saved: RunState) -> Self:
        return cls(TimeStepper(problem, state), Forecast(), saved)

    @property
    def at_snapshot(self) -> bool:
        return self._is_steady or self.controller.schedule.is_stop(self.diagnostics.time)

    @property
    def finished(self) -> bool:
        return self._is_steady or self.diagnostics.time == self._end

    @property
    def ending(self) -> str:
        if self.diagnostics.time == self._end:
            return "reached time.end"
        return f"reached a steady state at t = {self.diagnostics.time:g}, by time.steady"

    @property
    def rejected(self) -> int:
        return self.controller.rejected

    @property
    def position(self) -> str:
        return f"t = {self.diagnostics.time:g}"

    def progress(self) -> tuple[float, str, bool]:
        row, volume = self.diagnostics, self.stepper.initial_volume
        drift = (row.volume - volume) / (abs(volume) or 1.0)
        is_fed = any(key.endswith(".volume") for key in time_dependent_keys(self.case))
        held = f"{row.volume:.6g}" if is_fed else f"drift {drift:+.1e}"
        text = f"t = {row.time:<9.4g} energy {row.energy:<9.6g} volume {held}"
        return 1.0 if self.finished else row.time / self._end, text, True

    def field(self) -> object:
        """Return φ in the backend's own type. It follows the run from the first call on."""
        if self._field is None:
            self._field = self.space.field(self.stepper.indicator())
        return self._field

    def state(self) -> RunState:
        return RunState(
            scheme=self.stepper.saved(),
            control=self.controller.state(),
            initial_energy=self._monitor.initial_energy,
            is_steady=self._is_steady,
            saddle=self._monitor.saddle,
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
            with guarded(self.ranks, self.on_abort):
                self.controller.advance()
        except RunError as error:
            raise RunError(f"Step {before.step + 1}, from t = {before.time:g}: {error}") from None
        if self._field is not None:
            self.space.field(self.stepper.indicator())
        with guarded(self.ranks, self.on_abort):
            now, kinetics = self.diagnostics, self.stepper.kinetics
            self._is_steady = self._monitor.is_steady(before, now)
            self.ranks.warn(self._monitor.warnings(now))
            is_due = self.at_snapshot or now.step % CHECKS.interval == 0
            moment = StepInfo(now.time, is_due, now.time > kinetics.profile_time, self.finished)
            self.ranks.warn(self._warnings(lambda check: check.after_step(moment)))
        self._notify(self._observers)
        return self.diagnostics
