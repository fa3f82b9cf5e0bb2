"""The one time loop. `Simulation` is its public face, and the package itself uses it as it is."""

import warnings
from collections.abc import Callable
from typing import Self

from fe_nlac.case.advice import doubts
from fe_nlac.case.schema import Case
from fe_nlac.errors import CaseWarning, InputError, RunError
from fe_nlac.results.checkpoint import Checkpoint
from fe_nlac.running.setup import OwnEnergy, OwnMesh, resumed, started
from fe_nlac.runtime.failures import LastWords, guarded, share_or_abort
from fe_nlac.scheme.state import Diagnostics
from fe_nlac.scheme.stepper import Stepper
from fe_nlac.stepping.adaptive import AdaptiveSteps
from fe_nlac.stepping.fixed import FixedSteps
from fe_nlac.stepping.limits import Limits
from fe_nlac.stepping.state import RunState
from fe_nlac.stepping.watch import Watch


class Loop:
    """Under MPI, every rank makes every call."""

    def __init__(self, stepper: Stepper, saved: RunState | None = None) -> None:
        self.stepper, self.space, self.case = stepper, stepper.space, stepper.case
        self.ranks = stepper.ranks
        self.steps: FixedSteps | AdaptiveSteps = (
            FixedSteps(stepper)
            if self.case.time.tolerance is None
            else AdaptiveSteps(stepper, saved.control if saved else None)
        )
        self.last_words: LastWords | None = None
        """What a rank is to do if it must end the job alone."""
        initial_energy = saved.initial_energy if saved else stepper.capillary_energy()
        self._watch = Watch(stepper, initial_energy, saved.saddle if saved else None)
        self._limits = Limits(stepper)
        self._settled, self._closed = bool(saved and saved.settled), False
        self._observers: list[Callable[[], object]] = []
        self._field: object = None

    @classmethod
    def start(cls, case: Case, mesh: OwnMesh = None, energy: OwnEnergy = None) -> Self:
        stepper, expected = started(case, mesh, energy)
        loop, space, now = cls(stepper), stepper.space, stepper.diagnostics
        found = [*doubts(loop.case, space.physics, space.extent.bounds, (now.phi_min, now.phi_max))]
        try:
            with guarded(loop.ranks):
                found += loop._limits.at_the_start(expected.multiplier)
        except InputError:
            loop.close()
            raise
        loop._warn([*found, *expected.doubts()])
        return loop

    @classmethod
    def resume(cls, case: Case, checkpoint: Checkpoint) -> Self:
        return cls(*resumed(case, checkpoint))

    @property
    def diagnostics(self) -> Diagnostics:
        return self.stepper.diagnostics

    @property
    def at_snapshot(self) -> bool:
        return self._settled or self.steps.schedule.is_stop(self.diagnostics.time)

    @property
    def finished(self) -> bool:
        return self._settled or self.diagnostics.time == self.case.time.end

    @property
    def ending(self) -> str:
        """Why it is finished, if it is."""
        if self.diagnostics.time == self.case.time.end:
            return "reached time.end"
        return f"reached a steady state at t = {self.diagnostics.time:g}, by time.steady"

    def field(self) -> object:
        """φ in the backend's own type, which follows the run from the first call on."""
        if self._field is None:
            self._field = self.space.field(self.stepper.values())
        return self._field

    def state(self) -> RunState:
        return RunState(
            scheme=self.stepper.saved(),
            control=self.steps.state(),
            initial_energy=self._watch.initial_energy,
            settled=self._settled,
            saddle=self._watch.saddle,
        )

    def attach(self, observer: Callable[[], object]) -> None:
        """Call it now, and after every step."""
        self._observers.append(observer)
        self._notify([observer])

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
            self.space.field(self.stepper.values())
        with guarded(self.ranks, self.last_words):
            self._settled = self._watch.has_settled(before, self.diagnostics)
            self._warn(self._watch.doubts(self.diagnostics))
            self._warn(self._limits.after_a_step(self.at_snapshot))
        self._notify(self._observers)
        return self.diagnostics

    def run(self) -> Diagnostics:
        while not self.finished:
            self.step()
        return self.diagnostics

    def close(self) -> None:
        if not self._closed:
            # Observers may refer back to this, which would keep its mesh until a rare collection.
            self._closed, self._observers, self.last_words = True, [], None
            self.space.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, Exception | KeyboardInterrupt):
            share_or_abort(self.ranks, error, self.last_words)
        self.close()

    def _warn(self, found: list[str]) -> None:
        """Of what every rank has found. A warning may be set to raise."""
        if found:
            with self.ranks.together():
                for doubt in found if self.ranks.rank == 0 else ():
                    warnings.warn(doubt, CaseWarning, stacklevel=4)

    def _notify(self, observers: list[Callable[[], object]]) -> None:
        for observer in observers:
            with guarded(self.ranks, self.last_words):
                observer()
            self.ranks.hear()
