"""How much memory a case needs, and how much this process may have."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fe_nlac.case.schema import Case, box_shape, quadrature
from fe_nlac.errors import InputError
from fe_nlac.geometry.cell_shapes import SHAPES
from fe_nlac.runtime import launcher

_OVERRIDE = "FE_NLAC_MEMORY_GB"
_GROUPS = Path("/sys/fs/cgroup")
_PROCESS = Path("/proc/self")

# Peak bytes of one rank with nothing to solve, and for each unknown (see docs/performance.md).
_BYTES_PER_RANK = {"fem": 250e6, "fd": 180e6}
# Libraries reserve far more addresses than they fill, and some load after the check.
_UNFILLED_BYTES = {"fem": 700e6, "fd": 450e6}
_BYTES_PER_UNKNOWN = {"nodal": (530, 1000), "gauss": (2000, 9300)}  # Up to 2D, and in 3D.
_MORE_FOR_ASSEMBLED = 400, 1600
_BYTES_PER_CELL = {"sav": 96, "eq": 195}
_BYTES_FOR_THE_PHASE = 20


def memory_estimate(case: Case, unknowns: float, shape: str, ranks: int) -> float:
    """Estimate a run's peak memory in bytes, summed over its ranks, for cells of `shape`."""
    dimension = SHAPES[shape].dimension
    if case.space.backend == "fd":
        each: float = _BYTES_PER_CELL[case.scheme.method]
        each += _BYTES_FOR_THE_PHASE * (case.model.volume_measure == "phase")
    else:
        # A matrix's rows lengthen with the degree.
        each = _BYTES_PER_UNKNOWN[quadrature(case, shape)][dimension == 3]
        each += 40 * ((case.space.degree + 2) ** dimension - 3**dimension)
    if case.solver.kind == "direct":
        each += 470 * unknowns ** (1 / 3) if dimension == 3 else 1600
    elif case.solver.kind == "assembled":
        each += _MORE_FOR_ASSEMBLED[dimension == 3]
    return ranks * _BYTES_PER_RANK[case.space.backend] + each * unknowns


def require_memory(case: Case, ranks: int) -> None:
    """Refuse a box if one rank's share of it exceeds that rank's memory."""
    if case.domain and case.domain.cells:
        walls = case.space.backend == "fem"
        unknowns = math.prod(case.space.degree * count + walls for count in case.domain.cells)
        require_memory_for(case, float(min(unknowns, 10**100)), box_shape(case.domain), ranks)


def require_memory_for(case: Case, unknowns: float, shape: str, ranks: int) -> None:
    """Refuse a count of unknowns if one rank's share of them exceeds that rank's memory."""
    assert case.domain is not None
    what, cure = "domain.cells", "Use fewer cells"
    if case.domain.spacing:
        what, cure = f"domain.spacing, with {unknowns:.3g} nodes,", "Check its units, raise it"
    if case.domain.mesh or case.domain.image:
        what = f"domain.{'mesh' if case.domain.mesh else 'image'}"
        what += f" with refine = {case.domain.refine or 0}"
    if case.domain.image:
        cure = "Keep less of it by domain.crop, lower domain.refine"
    require_room(
        memory_estimate(case, unknowns, shape, ranks) / ranks,
        what,
        f"{cure}, or use ranks on more machines.",
        _UNFILLED_BYTES[case.space.backend],
    )


def require_room(needed: float, what: str, cure: str, unfilled: float = 0.0) -> None:
    """Refuse work that needs more bytes on each rank than are available to it."""
    room, source = min(_limits(unfilled))
    if needed > room:
        raise InputError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory on each rank, and {source} leaves "
            f"each {room / 1e9:.3g} GB. {cure} To try all the same, set {_OVERRIDE}=inf."
        )


def _limits(unfilled: float) -> Iterator[tuple[float, str]]:
    """Yield each limit on a rank's memory, in bytes, with the name of its source."""
    if given := os.environ.get(_OVERRIDE):
        with suppress(ValueError):
            if float(given) > 0:
                yield 1e9 * float(given), _OVERRIDE
                return
        raise InputError(f"{_OVERRIDE} must be a rank's gigabytes, or inf, and not {given!r}.")
    sharing, page = launcher.ranks_on_this_machine(), os.sysconf("SC_PAGE_SIZE")
    yield os.sysconf("SC_PHYS_PAGES") * page / sharing, "this machine"
    for limit in _group_limits():
        yield limit / sharing, "the limit of this job or container"
    addresses = data = resident = 0
    with suppress(OSError):
        addresses, resident, _, _, _, data, _ = map(int, (_PROCESS / "statm").read_text().split())
    for kind, pages, flag in (
        (resource.RLIMIT_AS, addresses, "v"),
        (resource.RLIMIT_DATA, data, "d"),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            reserved = max(page * (pages - resident), unfilled if flag == "v" else 0)
            yield max(0, limit - reserved), f"the limit `ulimit -{flag}`"


def _group_limits() -> Iterator[int]:
    """Yield the limits of the cgroups that Slurm and Docker set, and of their parents."""
    with suppress(OSError):
        for line in (_PROCESS / "cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            for folder in own, *own.parents:
                with suppress(OSError, ValueError):
                    yield int((_GROUPS / controllers / folder / name).read_text())
