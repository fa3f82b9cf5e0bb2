"""The ranks of a run and their collective operations, with or without MPI."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fe_nlac.errors import InputError, RunError

T = TypeVar("T")

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


@dataclass(frozen=True)
class Ranks:
    """An mpi4py communicator, or a lone process where `comm` is None."""

    comm: Any = None

    @property
    def rank(self) -> int:
        return 0 if self.comm is None else self.comm.rank

    @property
    def size(self) -> int:
        return 1 if self.comm is None else self.comm.size

    def sum(self, values: ArrayLike) -> NDArray[np.float64]:
        return self._reduce(values, "SUM")

    def max(self, values: ArrayLike) -> NDArray[np.float64]:
        return self._reduce(values, "MAX")

    def any(self, flag: bool) -> bool:
        return flag if self.size == 1 else bool(self.max(flag))

    def gather(self, item: T) -> list[T]:
        """Every rank's item, on every rank."""
        return [item] if self.size == 1 else self.comm.allgather(item)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank if the block raised on any, so that none is left waiting.

        Inside the block, nothing that can fail on one rank may precede a collective call.
        """
        try:
            yield
        except (Exception, SystemExit) as error:
            self.any(True)
            ours = isinstance(error, InputError | RunError)
            self.gather(error if ours else RunError(f"rank {self.rank} raised {error!r}"))
            raise
        if self.any(False):
            errors: list[BaseException | None] = self.gather(None)
            raise next(error for error in errors if error is not None)

    def _reduce(self, values: ArrayLike, operation: str) -> NDArray[np.float64]:
        local = np.array(values, dtype=np.float64)
        if self.size > 1:
            from mpi4py import MPI

            self.comm.Allreduce(MPI.IN_PLACE, local, getattr(MPI, operation))
        return local


def launched() -> bool:
    """Whether `mpirun` or its like started this process."""
    return any(name in os.environ for name in _RANK_VARIABLES)


def job_size() -> int:
    """How many processes were started together, whether or not MPI connects them."""
    told = max(_told(_SIZE_VARIABLES), _told(_RANK_VARIABLES) + 1) if launched() else 1
    return max(told, world().size)


def leads() -> bool:
    """Whether this is the one process of its job that speaks, also where there is no mpi4py."""
    ranks = world()
    return (ranks.rank if ranks.comm is not None else _told(_RANK_VARIABLES)) == 0


def _told(variables: tuple[str, ...]) -> int:
    values = (os.environ.get(name, "") for name in variables)
    return next((int(value) for value in values if value.isdecimal()), 0)


def world() -> Ranks:
    """All the ranks of this job. A lone process does not start MPI for the answer."""
    if not launched() and "mpi4py.MPI" not in sys.modules:
        return Ranks()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):  # The second is mpi4py finding no MPI library.
        return Ranks()
    return Ranks(MPI.COMM_WORLD)
