"""What `mpirun` or its like tells a process. Nothing here loads MPI or a numerical library."""

import os
import re
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

PROGRAMS = "mpirun", "mpiexec", "prterun", "orterun"
"""How the names of the launchers' processes begin."""

_THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"
_LEFT_BY_LAUNCHERS = re.compile(
    "PMIX?_(?!MCA_|INSTALL)|SLURM_|MPI_LOCAL|PALS_|PRTE_(?!MCA_|PREFIX)"
    "|OMPI_(COMM_WORLD|UNIVERSE|WORLD|APP_CTX|NUM_APP|FIRST_RANKS|FILE_LOCATION|ARGV|COMMAND)"
    "|OMPI_MCA_(ess|orte_|pmix|num_procs|initial_wdir)"
)


class _Variables(NamedTuple):
    rank: str
    size: str
    neighbours: str = ""


_OPEN_MPI = _Variables("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE")
_PMI = _Variables("PMI_RANK", "PMI_SIZE", "MPI_LOCALNRANKS")
_PMIX = _Variables("PMIX_RANK", "SLURM_STEP_NUM_TASKS")
_SRUN = _Variables("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")


def _variables() -> _Variables | None:
    """Return the innermost launcher's variables. An `mpirun` inherits those of its job."""
    for variables in _OPEN_MPI, _PMI, _PMIX:
        if variables.rank in os.environ:
            return variables
    # A job's script has a rank too, and so has the shell of `srun --pty`, which runs alone.
    is_task = _told(_SRUN.size) > 1 and "SLURM_PTY_PORT" not in os.environ
    return _SRUN if is_task else None


def launched() -> bool:
    return _variables() is not None


def is_open_mpi() -> bool:
    return _variables() is _OPEN_MPI


def is_srun() -> bool:
    """Whether srun started this process itself, with no `mpirun` between."""
    found = _variables()
    return bool(found and _SRUN.size in os.environ and found.neighbours not in os.environ)


def rank() -> int:
    return _told(found.rank) if (found := _variables()) else 0


def size() -> int:
    return max(_told(found.size), rank() + 1) if (found := _variables()) else 1


def ranks_on_this_machine() -> int:
    """Return the count of this job's ranks on this machine, or 1 if the launcher does not say."""
    told = _told(found.neighbours) if (found := _variables()) else 1
    return min(told or _tasks_on_this_node() or _told("SLURM_NTASKS_PER_NODE") or 1, size())


def environment_of_no_job() -> dict[str, str]:
    """Return the environment for a child that is to start an MPI of its own, on this machine."""
    return {name: text for name, text in os.environ.items() if not _LEFT_BY_LAUNCHERS.match(name)}


def mpirun_process() -> int | None:
    """Return the process number of Open MPI's mpirun, if that is this process's parent."""
    with suppress(OSError):
        name = Path(f"/proc/{os.getppid()}/comm").read_text().strip()
        if name.startswith(PROGRAMS):
            return os.getppid()
    return None


def limit_threads() -> None:
    """Keep each rank's BLAS from starting a thread for every core. Call this before it loads."""
    if size() > 1 and not any(name in os.environ for name in _THREADS):
        os.environ.update(dict.fromkeys(_THREADS, "1"))


def take_back_signals() -> None:
    """Restore our signal handlers, since MPI drops SIGUSR1 and PETSc takes the others for crashes.

    METIS, which orders a matrix for its factors, leaves that of SIGTERM good for one use.
    """
    for number in signal.SIGHUP, signal.SIGPIPE, signal.SIGTERM, signal.SIGUSR1:
        with suppress(ValueError):  # Only the main thread may.
            if (ours := signal.getsignal(number)) is not None:
                signal.signal(number, ours)


def own_mpirun() -> str | None:
    """Return the mpirun that came with this Python's packages, as from the wheel or conda."""
    return shutil.which("mpirun", path=Path(sys.executable).parent)


def _tasks_on_this_node() -> int:
    """Parse Slurm's count, which is 4(x2),3 for two nodes with four tasks and one with three."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    node = _told("SLURM_NODEID")
    return counts[node] if node < len(counts) else max(counts, default=0)


def _told(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0
