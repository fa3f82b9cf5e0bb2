"""What is installed, what works, and how to mend what does not.

Each trial has a process of its own, since a broken library may crash or hang.
"""

import platform
import re
import shutil
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Sequence

from fe_nlac.errors import RunError
from fe_nlac.runtime import launcher
from fe_nlac.version import __version__
from fe_nlac.viz import opengl

_SECONDS = 180
# It refuses root, and more ranks than cores, unless told. The last two are for versions 4 and 5.
_LENIENT_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}

# The check of the scalars has a line of its own.
_DOLFINX = """
try:
    import fe_nlac.fem
except ValueError as error:
    if "real scalars" not in str(error):
        raise
import dolfinx
print(dolfinx.__version__)
"""
_SCALARS = """
import fe_nlac.fem, dolfinx
print(dolfinx.default_scalar_type.__name__)
"""
_COMPILER = """
from mpi4py import MPI
import dolfinx, os, sysconfig, ufl
line = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2)
dolfinx.fem.form(1 * ufl.dx(line), jit_options={"cache_dir": "."})
print(os.environ.get("CC") or sysconfig.get_config_var("CC"), "compiled a form")
"""
_SOLVE = """
import sys, fe_nlac
from fe_nlac.runtime.parallel import world
case = fe_nlac.Case(
    model={"gamma1": 0.1, "gamma2": 2}, domain={"size": [1, 1], "cells": [12, 12]},
    initial={"expression": "x * y"}, time={"end": 0.05, "step": 0.01},
    space={"backend": sys.argv[1]},
)
with fe_nlac.Simulation(case) as simulation:
    start, end = simulation.diagnostics, simulation.run()
drift = abs(end.volume / start.volume - 1)
assert drift < 1e-12 and end.energy < start.energy, f"The answer is wrong: {end}."
if world().rank == 0:
    print(f"on {world().size} rank(s), the volume held to {drift:.0e}")
"""

_GET_A_COMPILER = (
    "Install a C compiler and Python's headers. On Debian or Ubuntu: apt install gcc libc6-dev "
    "python3-dev. On a cluster, load the compiler's module. If CC is set, check it."
)
_GET_MPI = (
    "Use the mpirun of the MPI that DOLFINx was built with: activate its environment, or load its "
    "module. If UCX is named above, export UCX_TLS=self,sm,tcp. In Docker, add --shm-size=1g."
)


class _FaultError(Exception):
    """What is wrong, and its cure."""


def doctor(_: Namespace) -> None:
    # Each has the checks that it needs.
    checks: dict[str, tuple[Callable[[], str], str | None]] = {
        "Python": (_python, None),
        "fd solve": (lambda: _trial(_SOLVE, "Install fe-nlac again: `make setup`.", "fd"), None),
        "DOLFINx": (lambda: _trial(_DOLFINX, "See docs/install.md."), None),
        "real scalars": (lambda: _trial(_SCALARS, "See docs/install.md."), "DOLFINx"),
        "C compiler": (lambda: _trial(_COMPILER, _GET_A_COMPILER), "real scalars"),
        "two-rank solve": (_two_ranks, "C compiler"),
        "rendering": (_rendering, None),
    }
    passed: set[str | None] = {None}
    failed = []
    for name, (check, needs) in checks.items():
        verdict, finding = "skipped", f"it needs the check of {needs} to pass"
        try:
            if needs in passed:
                verdict, finding = "ok", check()
                passed.add(name)
        except _FaultError as fault:
            verdict, finding = (
                "FAILED",
                "{}\n{:<25}Cure: {}".format(fault.args[0], "", fault.args[1]),
            )
            failed.append(name)
        print(f"{verdict:<9}{name:<16}{finding}", flush=True)
    if failed:
        raise RunError(f"These failed: {', '.join(failed)}. Each has its cure above.")


def _python() -> str:
    found = f"{platform.python_version()} at {sys.executable}, with fe-nlac {__version__}"
    if sys.maxsize < 2**32:
        raise _FaultError(f"{found}, has 32 bits.", "Install a Python of 64 bits.")
    return found


def _two_ranks() -> str:
    """Start two ranks with the mpirun that a user would get by typing it."""
    own, typed = launcher.own_mpirun(), shutil.which("mpirun") or shutil.which("mpiexec")
    if not (mpirun := typed or own):
        raise _FaultError("There is no mpirun on the PATH.", _GET_MPI)
    cure = (
        f"Put {own} first on the PATH: activate its environment."
        if own != mpirun and own
        else _GET_MPI
    )
    found = _trial(_SOLVE, cure, "fem", under=[mpirun, "-n", "2"])
    if not found.startswith("on 2 "):
        raise _FaultError(f"{mpirun} starts lone copies, so it belongs to another MPI.", cure)
    return f"{found}, by {mpirun}" + ("" if typed else ", which is not on the PATH")


def _rendering() -> str:
    if not opengl.can_render(headless=True):
        raise _FaultError("With no display, pictures fall back on matplotlib.", opengl.PACKAGES)
    return "works with no display"


def _trial(script: str, cure: str, *arguments: str, under: Sequence[str] = ()) -> str:
    """Run a script in an empty folder, and return its last line of output."""
    words = [*under, sys.executable, "-c", script, *arguments]
    environment = _LENIENT_OPEN_MPI | launcher.environment_of_no_job()
    with tempfile.TemporaryDirectory() as folder:
        try:
            done = subprocess.run(
                words, capture_output=True, text=True, errors="replace", timeout=_SECONDS,
                cwd=folder, env=environment, stdin=subprocess.DEVNULL,
            )  # fmt: skip
        except subprocess.TimeoutExpired:
            raise _FaultError(f"It did not end within {_SECONDS} s.", cure) from None
        except OSError as error:
            raise _FaultError(f"{words[0]} did not start: {error.strerror}.", cure) from None
    if done.returncode == 0 and done.stdout.strip():
        return done.stdout.strip().splitlines()[-1]
    lines = [line for line in done.stderr.splitlines() if re.search(r"\w", line)]
    telling = [line for line in lines if re.search(r"Error: |ERROR", line)] or lines
    cause = telling[-1] if telling else f"It ended with status {done.returncode}."
    raise _FaultError(re.sub(r"^[\w.]+Error: ", "", cause.strip()), cure)
