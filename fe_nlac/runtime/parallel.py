"""The ranks of a run and their collective operations, with or without MPI."""

import os
import sys
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fe_nlac.errors import CaseWarning, InputError, RunError
from fe_nlac.runtime import launcher

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")

# The greatest tag that MPI guarantees. A user's own messages on the communicator hardly have it.
_TAG = 32767

# MPI may still write to the buffer of a request that was given up.
_unanswered: list[NDArray[np.int32]] = []


class _ExitError(RunError):
    """A rank's exit, which another rank must report since that one says nothing."""


@dataclass(frozen=True)
class Ranks:
    """An mpi4py communicator, or a lone process where `comm` is None."""

    comm: "MPI.Comm | None" = None

    @property
    def rank(self) -> int:
        return 0 if self.comm is None else self.comm.rank

    @property
    def size(self) -> int:
        return 1 if self.comm is None else self.comm.size

    @property
    def joined(self) -> "MPI.Comm":
        """The communicator, of ranks that are known to be several."""
        assert self.comm is not None
        return self.comm

    def sum(self, values: ArrayLike) -> NDArray[np.float64]:
        return self._reduce(values, "SUM")

    def max(self, values: ArrayLike) -> NDArray[np.float64]:
        return self._reduce(values, "MAX")

    def any(self, flag: bool) -> bool:
        return flag if self.size == 1 else bool(self.max(flag))

    def share_of(self, count: int) -> range:
        """Return this rank's even share of so many items. This is not collective."""
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def allgather(self, item: T) -> list[T]:
        """Every rank's item, on every rank."""
        return [item] if self.size == 1 else self.joined.allgather(item)

    def concatenated(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return each of some arrays joined over all ranks, in the ranks' order."""
        return [*map(np.concatenate, zip(*self.allgather(arrays), strict=True))]

    def exchange(self, items: Mapping[int, T]) -> dict[int, T]:
        """Swap an item with each neighbouring rank. Those that this rank names must name it."""
        requests = [self.joined.isend(item, rank, _TAG) for rank, item in items.items()]
        received = {rank: self.joined.recv(source=rank, tag=_TAG) for rank in items}
        for request in requests:
            request.wait()
        return received

    def scatter_sparse(self, items: Mapping[int, T]) -> dict[int, T]:
        """Send items to some ranks, and return those sent to this one, by their senders."""
        if self.size == 1:
            return dict(items)
        received = self.joined.alltoall([items.get(rank) for rank in range(self.size)])
        return {rank: item for rank, item in enumerate(received) if item is not None}

    def warn(self, messages: list[str]) -> None:
        """Give warnings that every rank has found, once. If one is set to raise, all ranks do."""
        if messages:
            with self.collective_errors():
                for message in messages if self.rank == 0 else ():
                    warnings.warn(message, CaseWarning, stacklevel=3)

    @contextmanager
    def collective_errors(self) -> Iterator[None]:
        """Raise on every rank if the block raised on any, so that none is left waiting.

        Inside the block, nothing that can fail on one rank may precede a collective call.
        """
        try:
            yield
        except (Exception, SystemExit) as error:
            self.share(error)
            raise
        self.raise_shared_error()

    def raise_shared_error(self) -> None:
        """Raise the error that another rank shares now, if one does."""
        if self.size > 1 and self._any_failed(False):
            errors: list[BaseException | None] = self.allgather(None)
            error = next(error for error in errors if error is not None)
            raise _marked(error, speaks=isinstance(error, _ExitError) and all(errors[: self.rank]))

    def share(self, error: BaseException, patience: float | None = None) -> bool:
        """Send an error to the ranks that next call `share` or `raise_shared_error`.

        Return False if some rank has not answered within `patience` seconds.
        """
        if self.size == 1 or is_shared(error):
            return True
        if not self._any_failed(True, patience):
            return False
        ours = isinstance(error, InputError | RunError)
        kind = _ExitError if isinstance(error, SystemExit) else RunError
        told = self.allgather(error if ours else kind(f"rank {self.rank} raised {error!r}"))
        _marked(error, speaks=all(other is None for other in told[: self.rank]))
        return True

    def _any_failed(self, failed: bool, patience: float | None = None) -> bool:
        """Tell whether any rank failed.

        The reduction is nonblocking, so that MPI never matches it with another rank's blocking sum.
        """
        from mpi4py import MPI

        count = np.array([failed], np.int32)
        request = self.joined.Iallreduce(MPI.IN_PLACE, count)
        if patience is None:
            request.Wait()
            return bool(count[0])
        deadline = time.monotonic() + patience
        while not request.Test():
            if time.monotonic() > deadline:
                _unanswered.append(count)
                return False
            time.sleep(1e-3)
        return True

    def _reduce(self, values: ArrayLike, operation: str) -> NDArray[np.float64]:
        local = np.array(values, dtype=np.float64)
        if self.size > 1:
            from mpi4py import MPI

            self.joined.Allreduce(MPI.IN_PLACE, local, getattr(MPI, operation))
        return local


def _marked(error: BaseException, speaks: bool) -> BaseException:
    vars(error)["fe_nlac_speaks"] = speaks
    return error


def _mark(error: BaseException | None) -> bool | None:
    """Tell whether this rank reports an error, or None if neither it nor its cause is shared."""
    while error is not None and not hasattr(error, "fe_nlac_speaks"):
        error = error.__context__
    return getattr(error, "fe_nlac_speaks", None)


def is_shared(error: BaseException) -> bool:
    return _mark(error) is not None


def is_reported_elsewhere(error: BaseException) -> bool:
    """Tell whether an error is shared, and is for another rank to report."""
    return _mark(error) is False


def job_size() -> int:
    """How many processes were started together, whether or not MPI connects them."""
    return world().size if world().size > 1 else launcher.size()


def is_root_process() -> bool:
    """Whether this is the one process of its job that speaks, also where MPI joins none."""
    return (world().rank if world().size > 1 else launcher.rank()) == 0


def print_once(message: str) -> None:
    """Write to standard error, once whatever the rank count."""
    if is_root_process():
        with suppress(OSError):
            print(message, file=sys.stderr, flush=True)


def require_joined() -> None:
    """Refuse the lone copies that the launcher of another MPI starts, or srun with none."""
    if world().comm is None or job_size() == world().size:
        return
    from mpi4py import MPI

    vendor, own = MPI.get_vendor()[0], launcher.own_mpirun() or "the mpirun of that MPI"
    cause = f"this mpirun belongs to another MPI than DOLFINx's, which is {vendor}. Use {own}"
    if launcher.is_srun():
        plugin = "pmix" if vendor == "Open MPI" else "pmi2"
        cause = f"srun did not connect them for {vendor}. Use srun --mpi={plugin}, or {own}"
    raise InputError(
        f"{job_size()} processes were started, but each is alone and would do the whole run: "
        f"{cause}."
    )


def world() -> Ranks:
    """All the ranks of this job. A lone process does not start MPI for the answer."""
    if (started := sys.modules.get("mpi4py.MPI")) is not None:
        return Ranks(started.COMM_WORLD)
    if not launcher.launched():
        return Ranks()
    try:
        if launcher.is_open_mpi():
            _start_under_open_mpi()
        with warnings.catch_warnings(action="ignore"):  # Of a foreign launcher.
            from mpi4py import MPI
    except (ImportError, RuntimeError):  # The second is mpi4py finding no MPI library.
        return Ranks()
    launcher.take_back_signals()
    return Ranks(MPI.COMM_WORLD)


def _start_under_open_mpi() -> None:
    """Start MPI alone under Open MPI's launcher if it is another MPI, which would crash there."""
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    with warnings.catch_warnings(action="ignore"):
        from mpi4py import MPI

        if "Open MPI" not in MPI.Get_library_version():
            for name in [name for name in os.environ if name.startswith("PMIX_")]:
                del os.environ[name]
        MPI.Init_thread()
