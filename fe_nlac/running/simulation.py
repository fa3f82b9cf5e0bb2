"""The time driver as users see it."""

import weakref
from collections.abc import Callable, Iterable
from typing import Any, Self, cast

from fe_nlac.case.schema import Case
from fe_nlac.discrete.records import Diagnostics
from fe_nlac.running.backends import UserEnergy, UserMesh
from fe_nlac.running.time_driver import TimeDriver

Observer = Callable[["Simulation"], object]


class Simulation:
    """A case on its mesh, which you step yourself. It writes no files.

    A DOLFINx `mesh` takes the place of the case's domain, and its communicator is used.
    `energy(phi)` returns a UFL form of rank 0, which is added to the case's energy.
    Under MPI, every rank makes every call.
    """

    def __init__(
        self,
        case: Case,
        mesh: UserMesh = None,
        *,
        observers: Iterable[Observer] = (),
        energy: UserEnergy = None,
    ) -> None:
        self._driver = TimeDriver.start(case, mesh, energy)
        for observer in observers:
            self.attach(observer)

    @property
    def case(self) -> Case:
        """The case, with every default filled in.

        Its `model` has `tension`, `width`, `gamma1` and `gamma2`, whichever pair was given.
        """
        return self._driver.case

    @property
    def diagnostics(self) -> Diagnostics:
        """The `Diagnostics` of the current state, which are equal on all ranks."""
        return self._driver.diagnostics

    @property
    def time(self) -> float:
        """The time that the run has reached."""
        return self.diagnostics.time

    @property
    def phi(self) -> Any:
        """φ, which follows the run. Writing to it changes nothing.

        It is a `dolfinx.fem.Function` on `fem`, and on `fd` an array with an index for each axis.
        With several phases it is the greatest volume fraction: 1 in a phase, and ½ on a film.
        """
        return self._driver.field()

    @property
    def phase(self) -> Any:
        """With several phases, a new function with the number of the greatest at each node."""
        stepper = self._driver.stepper
        return stepper.problem.layout.phase_numbers(stepper.values())

    @property
    def at_snapshot(self) -> bool:
        """Whether now is the start, the end, or one of the case's output times."""
        return self._driver.at_snapshot

    @property
    def finished(self) -> bool:
        """Whether the run has reached `time.end`, or has settled by `time.steady`."""
        return self._driver.finished

    def attach(self, observer: Observer) -> None:
        """Call `observer(simulation)` now, and after every step."""
        this = weakref.ref(self)  # A cycle would keep the mesh until a rare collection.
        self._driver.attach(lambda: observer(cast("Simulation", this())))

    def step(self) -> Diagnostics:
        """Take one step, and return its `Diagnostics`. If it fails, the state stays as it was."""
        return self._driver.step()

    def run(self) -> Diagnostics:
        """Step to the end, and return the last `Diagnostics`."""
        return self._driver.run()

    def close(self) -> None:
        """Free the solver, as the end of a `with` block does. The state stays readable."""
        self._driver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._driver.__exit__(kind, error, trace)


class SimulationView(Simulation):
    """The `Simulation` that observers get, of a driver that the package has built."""

    def __init__(self, driver: TimeDriver) -> None:
        self._driver = driver
