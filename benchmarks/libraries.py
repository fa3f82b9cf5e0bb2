"""Our own kernels against the libraries': `python benchmarks/libraries.py [PIECE ...]`.

A figure is that of a whole process with the piece replaced, over that of one with ours. The two
run by turns, after one round that fills the caches. Of several substitutes, the fastest counts.
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from timing import OUT, ROOT, Cost, cost, launched

import fe_nlac
from fe_nlac.case.files import to_toml

ROUNDS = 3
SUBSTITUTES = Path(__file__).with_name("peers") / "substitutes.py"


class Piece(NamedTuple):
    substitutes: list[str]
    works: list[str]
    ranks: int = 1


def demo(name: str, end: float, **changes: Any) -> fe_nlac.Case:
    """With adaptive steps to that end. Keyword `time__steady` changes the key `time.steady`."""
    case = fe_nlac.read_case(ROOT / (name if "/" in name else f"demos/{name}.toml"))
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return case.updated({"time": {"end": end, "tolerance": 1e-3}, "output": {}} | changes)


CORNER = {"domain__crop": [[0, 60], [0, 60], [0, 60]]}
WORKS = {
    "box": demo("benchmarks/cases/coarsening.toml", 300.0),
    "mesh": demo("porous", 0.3),
    "scan": demo("drainage", 1e-4, model__pressure=600.0),
    "box, longer": demo("benchmarks/cases/coarsening.toml", 1000.0),
    "scan, longer": demo("drainage", 1e-3, model__pressure=600.0),
    "box, gauss": demo("four_drops", 0.4, space__degree=2, domain__cells=[84, 84]),
    "mesh, gauss": demo("porous", 0.1, space__degree=2, domain__refine=1),
    "scan, gauss": demo(
        "drainage", 1e-4, model__pressure=600.0, space__quadrature="gauss", **CORNER
    ),
    "box, to rest": demo("four_drops", 8.0),
    "mesh, to rest": demo("throat", 30.0, time__steady=1e-5),
    "scan, to rest": demo("trapped", 1e-2, time__steady=1e-4, **CORNER),
    "box, short": demo("four_drops", 0.08),
    "grid, short": demo("four_drops", 0.08, space__backend="fd"),
}
RUNS = ["box", "mesh", "scan"]
PIECES = {
    "products": Piece(["csr_products"], [*RUNS, "scan, longer"]),
    "polynomial": Piece(["petsc_chebyshev", "petsc_jacobi"], [*RUNS, "box, longer"]),
    "parallel": Piece(["petsc_matrix+petsc_chebyshev", "petsc_matrix+petsc_jacobi"], RUNS, 2),
    "gauss": Piece(["gauss_matrix"], [f"{name}, gauss" for name in RUNS]),
    "lanczos": Piece(["slepc_krylov_schur"], [f"{name}, to rest" for name in RUNS]),
    "loading": Piece(["numba_loading"], ["box, short", "grid, short", *RUNS]),
}


def measured(substitute: str, case: fe_nlac.Case, ranks: int) -> tuple[Cost, float]:
    """With its last energy, which shows that the substitute solves the same problem."""
    (file := OUT / "library.toml").write_text(to_toml(case), "utf-8")
    options = "--out", OUT / "library", "--overwrite", "--quiet"
    spent = cost(launched([sys.executable, SUBSTITUTES, substitute, "run", file, *options], ranks))
    return spent, float(
        (OUT / "library/diagnostics.csv").read_text().splitlines()[-1].split(",")[4]
    )


def compare(name: str, piece: Piece) -> None:
    for work in piece.works:
        names = ["ours", *piece.substitutes]
        rounds = [
            [measured(one, WORKS[work], piece.ranks) for one in names] for _ in range(ROUNDS + 1)
        ]
        costs = np.median([[spent for spent, _ in row] for row in rounds[1:]], axis=0)
        best, energies = 1 + costs[1:, 0].argmin(), np.array([energy for _, energy in rounds[0]])
        (seconds, peak), (slower, larger) = costs[0], costs[best] / costs[0]
        gap, own = abs(energies / energies[0] - 1).max(), f"{seconds:5.1f} s{peak / 1e6:6.0f} MB"
        ratios = f"time {slower:5.2f}  memory {larger:5.2f}  energy within {gap:.0e}"
        print(f"{name:<12}{work:<15}{own}  {names[best]:<30}{ratios}", flush=True)


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    for chosen in sys.argv[1:] or PIECES:
        compare(chosen, PIECES[chosen])
