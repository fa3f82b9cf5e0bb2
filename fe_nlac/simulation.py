"""The one time loop."""

import functools
import warnings
from collections.abc import Callable, Iterable
from typing import Any, Self

from fe_nlac.case.advice import doubts
from fe_nlac.case.memory import require_memory
from fe_nlac.case.schema import Case
from fe_nlac.case.sections import needs_fem
from fe_nlac.errors import CaseWarning, InputError, RunError
from fe_nlac.failures import LastWords, guarded, report_uncaught_once, share_or_abort
from fe_nlac.parallel import Ranks, job_size, require_joined, world
from fe_nlac.results.checkpoint import Checkpoint
from fe_nlac.start.field import initial_field
from fe_nlac.stepping.adaptive import AdaptiveSteps
from fe_nlac.stepping.backend import Backend, Diagnostics, Resumption, Start
from fe_nlac.stepping.fixed import FixedSteps
from fe_nlac.stepping.state import RunState
from fe_nlac.stepping.watch import Watch

Observer = Callable[["Simulation"], object]


class Simulation:
    """A case on its mesh, ready to step. It writes nothing.

    A DOLFINx `mesh` takes the place of the case's domain, and its communicator is used.
    Under MPI, every rank makes every call.
    """

    def __init__(self, case: Case, mesh: Any = None, *, observers: Iterable[Observer] = ()) -> None:
        require_runnable(case, mesh)
        if mesh is not None:
            case = case.updated({"domain": None})
        self._set_up(_make_backend(case, mesh, functools.partial(initial_field, case)), None)
        with self._backend.ranks.together():
            if self._backend.ranks.rank == 0:
                extent, now = self._backend.extent, self.diagnostics
                span = now.phi_min, now.phi_max
                for doubt in doubts(self.case, extent.spacing, extent.bounds, span):
                    warnings.warn(doubt, CaseWarning, stacklevel=2)
        for observer in observers:
            self.attach(observer)

    def _set_up(self, backend: Backend, saved: RunState | None) -> None:
        self._backend = backend
        self._steps: FixedSteps | AdaptiveSteps = (
            FixedSteps(backend)
            if backend.case.time.tolerance is None
            else AdaptiveSteps(backend, saved.control if saved else None)
        )
        self._watch = Watch(backend, saved.initial_energy if saved else backend.diagnostics.energy)
        self._settled = bool(saved and saved.settled)
        self._observers: list[Observer] = []
        self._last_words: LastWords | None = None
        self._closed = False

    @property
    def case(self) -> Case:
        """The case, with every default filled in."""
        return self._backend.case

    @property
    def diagnostics(self) -> Diagnostics:
        """The volume, energies and so on, now."""
        return self._backend.diagnostics

    @property
    def time(self) -> float:
        return self.diagnostics.time

    @property
    def phi(self) -> Any:
        """φ, which follows the run. Writing to it changes nothing.

        It is a `dolfinx.fem.Function` on `fem`, and on `fd` an array with an index for each axis.
        """
        return self._backend.field()

    @property
    def at_snapshot(self) -> bool:
        """Whether now is the start, the end, or one of the case's output times."""
        return self._settled or self._steps.schedule.is_stop(self.time)

    @property
    def finished(self) -> bool:
        """Whether the run has reached `time.end`, or has settled by `time.steady`."""
        return self._settled or self.time == self.case.time.end

    def attach(self, observer: Observer) -> None:
        """Call `observer(simulation)` now, and after every step."""
        self._observers.append(observer)
        self._notify([observer])

    def step(self) -> Diagnostics:
        """Take one step. If it fails, the state stays as it was."""
        if self._closed:
            raise InputError("This simulation is closed. Build a new one.")
        if self.finished:
            raise InputError(
                f"The simulation has {ending(self)}. "
                "Loop with `while not simulation.finished`, or give the case a later end."
            )
        before = self.diagnostics
        try:
            with guarded(self._backend.ranks, self._last_words):
                self._steps.advance()
        except RunError as error:
            raise RunError(f"Step {before.step + 1}, from t = {before.time:g}: {error}") from None
        self._settled = self._watch.has_settled(before, self.diagnostics)
        self._watch.warn_of_a_gap(self.diagnostics)
        self._notify(self._observers)
        return self.diagnostics

    def run(self) -> Diagnostics:
        """Step to the end."""
        while not self.finished:
            self.step()
        return self.diagnostics

    def close(self) -> None:
        """Free the solver. `phi` and `diagnostics` stay readable."""
        if not self._closed:
            # Observers may refer back to this, which would keep its mesh until a rare collection.
            self._closed, self._observers, self._last_words = True, [], None
            self._backend.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, Exception | KeyboardInterrupt):
            share_or_abort(self._backend.ranks, error, self._last_words)
        self.close()

    def _notify(self, observers: list[Observer]) -> None:
        for observer in observers:
            with guarded(self._backend.ranks, self._last_words):
                observer(self)
            self._backend.ranks.hear()


def resumed(case: Case, checkpoint: Checkpoint) -> Simulation:
    """The simulation that goes on from a state, which is read once there is a mesh to hold it."""
    require_runnable(case)
    read: Callable[..., RunState] = functools.cache(checkpoint.state_on)
    start = Resumption(lambda backend: read(backend).scheme, checkpoint.as_affine)
    backend = _make_backend(case, None, start)
    simulation = Simulation.__new__(Simulation)
    simulation._set_up(backend, read(backend))
    return simulation


def state_of(simulation: Simulation) -> RunState:
    parts = simulation._backend.state(), simulation._steps.state()
    return RunState(*parts, simulation._watch.initial_energy, simulation._settled)


def before_abort(simulation: Simulation, last_words: LastWords) -> None:
    """What a rank is to do if it must end the job alone."""
    simulation._last_words = last_words


def backend_of(simulation: Simulation) -> Backend:
    """For the package's own observers, which need more than users are promised."""
    return simulation._backend


def ending(simulation: Simulation) -> str:
    """Why a finished simulation is finished."""
    if simulation.time == simulation.case.time.end:
        return "reached time.end"
    return f"reached a steady state at t = {simulation.time:g}, by time.steady"


def rejected_steps(simulation: Simulation) -> int:
    return simulation._steps.rejected


def require_runnable(case: Case, mesh: Any = None) -> None:
    """Refuse what this job cannot run, before anything is built."""
    if not isinstance(case, Case):
        raise InputError(f"Expected a Case, not {case!r}. Read a file with fe_nlac.read_case.")
    if case.space.backend == "fd":
        if mesh is not None:
            raise needs_fem("A mesh", "runs on boxes alone")
        if job_size() > 1:
            raise InputError(
                'space.backend = "fd" runs in one process, with threads, but several ranks were '
                'started. "fem" is the distributed backend: choose it, or leave out mpirun.'
            )
    require_joined()
    report_uncaught_once()
    if mesh is None:
        if case.domain is None:
            raise InputError("The case has no domain. Give it one, or give Simulation a mesh.")
        ranks = world()
        with ranks.together():
            require_memory(case, ranks.size)


def _make_backend(case: Case, mesh: Any, start: Start | Resumption) -> Backend:
    if case.space.backend == "fd":
        from fe_nlac.fd.backend import FdBackend

        return FdBackend(case, start)
    from fe_nlac.fem.backend import FemBackend

    with guarded(Ranks(getattr(mesh, "comm", world().comm))):
        return FemBackend(case, start, mesh)
