"""Eight ranks over two hosts that share only a network and a folder: `two_hosts.py`, as root.

The hosts are network namespaces of this machine, joined by a virtual cable. Each has its own name,
shared memory, temporary files and caches, which start empty. It needs `ip` and the wheel's MPICH.
Each case runs whole, and again with a stop and a resumption, and is compared with one rank's run.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from timing import BIN, OUT, ROOT, ours

import fe_nlac
from fe_nlac.case.files import to_toml

HOME = OUT / "two_hosts"
# Addresses that are set aside for benchmarks, and that only these namespaces have.
HOSTS = {"198.18.0.1": "fe-nlac-a", "198.18.0.2": "fe-nlac-b"}
# A box, a mesh file with walls, and three phases under gravity.
CASES: dict[str, dict[str, Any]] = {
    "four_drops": {"domain.cells": [160, 160], "time": {"end": 6e-4, "step": 1e-4}},
    "throat": {"time": {"end": 8e-3, "step": 2e-3}},
    "lens": {"domain.cells": [50, 35], "model.width": 1e-4, "time": {"end": 4e-5, "step": 1e-5}},
}
# TCP through libfabric. Over the wheel's default, UCX, even a plain mpi4py program hangs here.
MPI = {"MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp", "MPIEXEC_TIMEOUT": "300"}
# What `mpirun` calls in place of ssh. Its arguments are -x, an address and a command.
LAUNCHER = """#!/bin/sh
[ "$1" = -x ] && shift
case "$1" in {names} esac
shift
exec ip netns exec "$host" unshare --uts --ipc --mount sh -c '
    hostname "$0"
    mount -t tmpfs none /dev/shm
    exec sh -c "$1"' "$host" "$*"
"""


def ip(*words: str) -> str:
    return subprocess.check_output(["ip", *words], text=True)


@contextmanager
def two_hosts() -> Iterator[None]:
    first, second = HOSTS.values()
    try:
        for host in first, second:
            ip("netns", "add", host)
        ip("-n", first, "link", "add", "cable", "type", "veth", "peer", "cable", "netns", second)
        for address, host in HOSTS.items():
            ip("-n", host, "address", "add", f"{address}/24", "dev", "cable")
            for device in "cable", "lo":
                ip("-n", host, "link", "set", device, "up")
        time.sleep(2)  # The kernel takes a second to report that the link is up.
        yield
    finally:
        for host in first, second:
            subprocess.run(["ip", "netns", "delete", host])


def megabytes_sent() -> float:
    (link,) = json.loads(ip("-n", "fe-nlac-b", "-j", "-s", "link", "show", "cable"))
    return link["stats64"]["tx"]["bytes"] / 1e6


def on_both(words: list[Any]) -> int:
    """Run four ranks on each host, and return the exit status."""
    options = ["-launcher", "ssh", "-launcher-exec", HOME / "launcher", "-iface", "cable"]
    options += ["-hosts", ",".join(f"{address}:4" for address in HOSTS), "-n", 8]
    own = f"export HOME={shlex.quote(str(HOME))}/$(hostname); "
    own += 'export TMPDIR="$HOME" NUMBA_CACHE_DIR="$HOME/numba"; exec "$@"'
    command = [HOME / "launcher", next(iter(HOSTS)), HOME / "job"]
    job = [BIN / "mpirun", *options, "sh", "-c", own, "rank", *words]
    (HOME / "job").write_text(f"#!/bin/sh\nexec {shlex.join(map(str, job))}\n")
    (HOME / "job").chmod(0o755)
    return subprocess.run(command, env=os.environ | MPI).returncode


def distance(one: Path, other: Path) -> float:
    ends = (fe_nlac.load(folder).snapshot("last")["phi"] for folder in (one, other))
    return float(abs(next(ends) - next(ends)).max())


def compare(name: str, kind: str) -> None:
    changes = CASES[name] | {"output": {}, "solver.kind": kind}
    case = fe_nlac.read_case(ROOT / f"demos/{name}.toml", changes)
    (file := HOME / "case.toml").write_text(to_toml(case), "utf-8")
    alone, whole, resumed = (HOME / f"{name}_{kind}_{run}" for run in ("alone", "whole", "resumed"))
    subprocess.run(list(map(str, ours(alone, {}, file=file))), check=True)
    before = megabytes_sent()
    statuses = [
        on_both(ours(whole, {}, file=file)),
        on_both([*ours(resumed, {}, file=file), "--wall-time", "0.001"]),
        on_both([BIN / "fe-nlac", "run", resumed, "--resume", "--quiet"]),
    ]
    if statuses != [0, 3, 0]:
        sys.exit(f"{name} by {kind} ended with the statuses {statuses}.")
    gaps = f"whole {distance(alone, whole):.1e}  resumed {distance(alone, resumed):.1e}"
    ranks, sent = fe_nlac.load(whole).info["ranks"], megabytes_sent() - before
    print(f"{name:<12}{kind:<11}{ranks} ranks  {gaps}  {sent:.1f} MB by the cable", flush=True)


if __name__ == "__main__":
    shutil.rmtree(HOME, ignore_errors=True)
    for host in HOSTS.values():
        (HOME / host).mkdir(parents=True)
    names = " ".join(f"{address}) host={host};;" for address, host in HOSTS.items())
    (HOME / "launcher").write_text(LAUNCHER.format(names=names))
    (HOME / "launcher").chmod(0o755)
    with two_hosts():
        for case in sys.argv[1:] or CASES:
            for solver in "iterative", "assembled":
                compare(case, solver)
