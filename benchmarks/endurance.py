"""Long use: a million steps in one run, and 3,000 simulations in one process."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import fe_nlac

# The source has no mean and never rests, so that every step has something to round.
CASE = fe_nlac.Case(
    model=fe_nlac.Model(
        gamma1=0.03, gamma2=2.5, mobility=0.7, source="0.3 * cos(2 * pi * x / 1.3) * sin(t)"
    ),
    domain=fe_nlac.Domain(size=(1.3, 0.9), cells=(18, 14)),
    initial=fe_nlac.Initial(expression="0.4 + 0.3 * cos(4 * x + y) * cos(5 * y)"),
    time=fe_nlac.Time(end=1050, step=1e-3),
    output=fe_nlac.Output(every=100, checkpoint_seconds=10),
)
SWEEP = [
    {},
    {"scheme.method": "eq", "boundary.ymin.contact_angle": 60},
    {"space.quadrature": "gauss", "domain.periodic": ["x"]},
    {"solver.kind": "direct"},
    {"solver.petsc": {"pc_type": "gamg"}},
]


def resident_megabytes() -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmRSS")) / 1e3


def million_steps(backend: str) -> None:
    memory, began = [], time.perf_counter()

    def weigh(simulation: fe_nlac.Simulation) -> None:
        if simulation.diagnostics.step % 50_000 == 0 and simulation.time:
            memory.append(resident_megabytes())

    with tempfile.TemporaryDirectory() as folder:
        case = CASE.updated({"space.backend": backend})
        volume = fe_nlac.run(case, folder, quiet=True, observers=[weigh]).diagnostics["volume"]
    print(
        f"{backend}: {volume.size - 1:,} steps in {time.perf_counter() - began:.0f} s, volume "
        f"drift {abs(volume / volume[0] - 1).max():.1e}, memory {memory[0]:.1f} MB at step 50,000 "
        f"and {memory[-1]:.1f} MB at the end"
    )


def sweep(count: int, variants: list[dict[str, object]] = SWEEP) -> list[float]:
    """The memory after each simulation. Every other one is dropped without being closed."""
    memory = []
    for index, gamma in enumerate(np.linspace(0.03, 0.06, count)):
        changes = {"model.gamma1": gamma, "time.end": 2e-3, **variants[index % len(variants)]}
        simulation = fe_nlac.Simulation(CASE.updated(changes))
        simulation.run()
        if index % 2:
            simulation.close()
        memory.append(resident_megabytes())
    return memory


if __name__ == "__main__":
    from fe_nlac.runtime.parallel import is_root_process, job_size

    began = time.perf_counter()
    memory = sweep(int(sys.argv[1]) if sys.argv[1:] else 3000)
    if is_root_process():
        print(
            f"{len(memory):,} simulations on {job_size()} rank(s) in "
            f"{time.perf_counter() - began:.0f} s; MB after each tenth: "
            + ", ".join(f"{tenth.max():.0f}" for tenth in np.array_split(memory, 10))
        )
    if job_size() == 1 and not sys.argv[1:]:
        for backend in "fem", "fd":
            million_steps(backend)
