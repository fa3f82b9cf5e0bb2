"""What `mpirun` or its like tells a process. Nothing here loads MPI or a numerical library."""

import os
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path

_RANK = "PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"
_SIZE = "PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"
_NEIGHBOURS = "MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE", "SLURM_NTASKS_PER_NODE"
_THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"


def launched() -> bool:
    return any(name in os.environ for name in _RANK)


def is_open_mpi() -> bool:
    return "OMPI_COMM_WORLD_RANK" in os.environ


def rank() -> int:
    return _told(_RANK)


def size() -> int:
    return max(_told(_SIZE), rank() + 1) if launched() else 1


def ranks_on_this_machine() -> int:
    """1 if the launcher does not say."""
    return min(max(1, _told(_NEIGHBOURS)), size())


def limit_threads() -> None:
    """Each rank's BLAS would start a thread for every core as it loads. Call this before that."""
    if size() > 1 and not any(name in os.environ for name in _THREADS):
        os.environ.update(dict.fromkeys(_THREADS, "1"))


def take_back_signals() -> None:
    """As they load, MPI takes SIGUSR1 and drops it, and PETSc takes the others for crashes."""
    for number in signal.SIGHUP, signal.SIGPIPE, signal.SIGTERM, signal.SIGUSR1:
        with suppress(ValueError):  # Only the main thread may.
            if (ours := signal.getsignal(number)) is not None:
                signal.signal(number, ours)


def own_mpirun() -> str | None:
    """The one that was installed with this Python's packages, as by the wheel or by conda."""
    return shutil.which("mpirun", path=Path(sys.executable).parent)


def _told(variables: tuple[str, ...]) -> int:
    values = (os.environ.get(name, "") for name in variables)
    return next((int(value) for value in values if value.isdecimal()), 0)
