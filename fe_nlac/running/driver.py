"""The loop that drives a time stepper or a minimiser, with its observers and its warnings."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self

from fe_nlac.case.advice import case_warnings, pore_warnings
from fe_nlac.case.schema import Case
from fe_nlac.discrete.records import Diagnostics
from fe_nlac.errors import InputError
from fe_nlac.problem.composition import AnyProblem
from fe_nlac.problem.evolution import AnyEvolution
from fe_nlac.results.checkpoint import Checkpoint
from fe_nlac.results.run_state import RunState
from fe_nlac.running.backends import UserEnergy, UserMesh, completed, discretise
from fe_nlac.running.builders import Start, builder_for
from fe_nlac.running.preflight import require_runnable
from fe_nlac.runtime.failures import AbortHook, guarded, share_or_abort
from fe_nlac.runtime.parallel import Ranks, world
from fe_nlac.validity.checks import Check
from fe_nlac.validity.contact_angles import AngleResolution
from fe_nlac.validity.forecast import Forecast
from fe_nlac.validity.wall_contacts import WallContacts

_OLD_WALLS = (
    "This run was begun by a version whose walls let liquid grow in sharp corners, and gave "
    "several phases wrong angles near 0° and 180°. It goes on with those walls, so that it stays "
    "one run. For the right ones, start anew, with initial.result."
)


class Driver(ABC):
    """Steps an evolution to its end. Under MPI, every rank makes every call."""

    def __init__(self, evolution: AnyEvolution, expected: Forecast) -> None:
        self.evolution, self.space, self.case = evolution, evolution.space, evolution.case
        self.ranks, self.builder = evolution.ranks, builder_for(evolution.case)
        self.on_abort: AbortHook | None = None
        """The hook that a rank calls before it aborts the job on its own."""
        contacts = WallContacts(evolution)
        self._checks = [
            *self.builder.checks(evolution, expected),
            AngleResolution(evolution, contacts),
            contacts,
        ]
        self._observers: list[Callable[[], object]] = []
        self._closed = False

    @classmethod
    def start(
        cls, case: Case, mesh: UserMesh = None, energy: UserEnergy = None, warm: Path | None = None
    ) -> Self:
        """Build a driver at the case's start, or at the equilibrium in the folder `warm`."""
        # `discretise` would complete it too, but the check of memory already needs the box.
        case = completed(case) if mesh is None else case
        require_runnable(case, mesh, energy)
        case = case if mesh is None else case.updated({"domain": None})
        with guarded(Ranks(getattr(mesh, "comm", world().comm))):
            start = builder_for(case).start(*discretise(case, mesh, energy), warm)
            evolution, expected = cls._evolution_from(start, warm), start.forecast()
            driver = cls(evolution, expected)
        driver._warn_of_the_start(expected)
        return driver

    @classmethod
    def resume(cls, case: Case, checkpoint: Checkpoint) -> Self:
        """Build a driver at a checkpoint. The run keeps the wall energy that it began with."""
        require_runnable(case)
        with guarded(world()):
            space, builder = discretise(case, as_affine=checkpoint.as_affine)[0], builder_for(case)
            if space.angles and checkpoint.wall_energy < space.angles.revision:
                space.ranks.warn([_OLD_WALLS] * builder.old_walls_differ(space))
                space.angles.revision = checkpoint.wall_energy
            saved = checkpoint.state_on(space)
            problem, state = builder.restore(space, saved.scheme)
            return cls._resumed(problem, state, saved)

    @staticmethod
    @abstractmethod
    def _evolution_from(start: Start, warm: Path | None) -> AnyEvolution: ...

    @classmethod
    @abstractmethod
    def _resumed(cls, problem: AnyProblem, state: Any, saved: RunState) -> Self: ...

    @property
    def diagnostics(self) -> Diagnostics:
        return self.evolution.diagnostics

    @property
    @abstractmethod
    def at_snapshot(self) -> bool: ...

    @property
    @abstractmethod
    def finished(self) -> bool: ...

    @property
    @abstractmethod
    def ending(self) -> str:
        """Why the run has finished, as words that follow "The run has"."""

    @property
    @abstractmethod
    def rejected(self) -> int:
        """The count of steps that were tried again."""

    @property
    @abstractmethod
    def position(self) -> str:
        """How far the run has come, as words that follow "at"."""

    @abstractmethod
    def progress(self) -> tuple[float, str, bool]:
        """Return the share that is done, a line of figures, and whether that predicts the end."""

    @abstractmethod
    def state(self) -> RunState:
        """Return what a checkpoint stores."""

    @abstractmethod
    def step(self) -> Diagnostics: ...

    def attach(self, observer: Callable[[], object]) -> None:
        """Call an observer now, and after every step."""
        self._observers.append(observer)
        self._notify([observer])

    def run(self) -> Diagnostics:
        while not self.finished:
            self.step()
        return self.diagnostics

    def close(self) -> None:
        if not self._closed:
            # Observers may refer to the driver, and that cycle would keep the mesh in memory.
            self._closed, self._observers, self.on_abort = True, [], None
            self.space.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, Exception | KeyboardInterrupt):
            share_or_abort(self.ranks, error, self.on_abort)
        self.close()

    def _warnings(self, look: Callable[[Check], Iterable[str]]) -> list[str]:
        return [message for check in self._checks for message in look(check)]

    def _warn_of_the_start(self, expected: Forecast) -> None:
        space, now = self.space, self.diagnostics
        extremes = now.phi_min, now.phi_max
        found = [*case_warnings(self.case, space.physics, space.extent.bounds, extremes)]
        found += space.extent.warnings
        try:
            with guarded(self.ranks):
                if space.image:
                    found += pore_warnings(
                        self.case, space.image.scan, space.boundaries(), self.ranks
                    )
                found += self._warnings(lambda check: check.at_start())
        except InputError:
            self.close()
            raise
        self.ranks.warn([*found, *expected.warnings()])

    def _notify(self, observers: list[Callable[[], object]]) -> None:
        for observer in observers:
            with guarded(self.ranks, self.on_abort):
                observer()
            self.ranks.raise_shared_error()
