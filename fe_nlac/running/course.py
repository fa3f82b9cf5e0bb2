"""What the loop in time and that towards an equilibrium share: observers, warnings and an end."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

from fe_nlac.case.advice import doubts, doubts_of_the_pores
from fe_nlac.errors import CaseWarning, InputError
from fe_nlac.running.forecast import Forecast
from fe_nlac.runtime.failures import LastWords, guarded, share_or_abort
from fe_nlac.scheme.evolution import Evolution
from fe_nlac.scheme.one_field import OneField
from fe_nlac.scheme.phases.evolution import Phases
from fe_nlac.scheme.state import Diagnostics
from fe_nlac.stepping.angle_limits import doubts_of_the_angles
from fe_nlac.stepping.limits import Limits, doubts_of_closed_pores
from fe_nlac.stepping.phase_limits import PhaseLimits
from fe_nlac.stepping.state import RunState
from fe_nlac.stepping.wall_contacts import WallContacts


def limits_of(evolution: Evolution) -> Limits | PhaseLimits:
    if isinstance(evolution, Phases):
        return PhaseLimits(evolution)
    assert isinstance(evolution, OneField)
    return Limits(evolution)


class Course(ABC):
    """Under MPI, every rank makes every call."""

    def __init__(self, evolution: Evolution) -> None:
        self.evolution, self.space, self.case = evolution, evolution.space, evolution.case
        self.ranks = evolution.ranks
        self.last_words: LastWords | None = None
        """What a rank is to do if it must end the job alone."""
        self._limits, self._closed = limits_of(evolution), False
        self._contacts = WallContacts(evolution)
        self._observers: list[Callable[[], object]] = []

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
        """Why it is finished, if it is."""

    @property
    @abstractmethod
    def rejected(self) -> int:
        """How many steps were tried again."""

    @property
    @abstractmethod
    def place(self) -> str:
        """How far it has come, as words that follow "at"."""

    @abstractmethod
    def progress(self) -> tuple[float, str, bool]:
        """The share that is done, a line of figures, and whether the share tells the time left."""

    @abstractmethod
    def state(self) -> RunState: ...

    @abstractmethod
    def step(self) -> Diagnostics: ...

    def attach(self, observer: Callable[[], object]) -> None:
        """Call it now, and after every step."""
        self._observers.append(observer)
        self._notify([observer])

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

    def _forewarned(self, expected: Forecast) -> Self:
        """Of what the start shows."""
        space, now = self.space, self.diagnostics
        found = [*doubts(self.case, space.physics, space.extent.bounds, (now.phi_min, now.phi_max))]
        try:
            with guarded(self.ranks):
                if space.image:
                    found += doubts_of_the_pores(self.case, space.image.scan, self.ranks)
                # Where a wall holds φ, a rough start's pressure says little of the run's.
                found += self._limits.at_the_start(0.0 if space.fixed else expected.multiplier)
                found += doubts_of_the_angles(self.evolution, self._contacts)
                found += doubts_of_closed_pores(self.evolution)
        except InputError:
            self.close()
            raise
        self._warn([*found, *expected.doubts()])
        return self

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
