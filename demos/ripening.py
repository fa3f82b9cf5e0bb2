"""Large drops grow at the cost of small ones: `python demos/ripening.py`.

In a plane, a drop's radius obeys dR/dt = μσ (1/⟨R⟩ − 1/R), for the interface's mobility μ. The
radii then settle on Hillert's distribution, in which ⟨R⟩² grows at the rate μσ/2.
"""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import fe_nlac

MODEL = fe_nlac.Model(tension=1.0, interface_mobility=1.0)
MEAN_RADIUS, GAP, COVERED = 12.0, 22.0, 0.14


def hillert(u: NDArray[np.float64]) -> NDArray[np.float64]:
    """The density of u = R/⟨R⟩, below 2."""
    return 8 * np.e**2 * u / (2 - u) ** 4 * np.exp(-4 / (2 - u))


def scattered(count: int) -> tuple[float, list[fe_nlac.Drop]]:
    """The side of a periodic box, and drops in it that have that distribution and do not touch."""
    u = np.linspace(0, 1.99, 1000)
    below = np.cumsum(hillert(u)) / hillert(u).sum()
    radii = MEAN_RADIUS * np.interp((np.arange(count) + 0.5) / count, below, u)[::-1]
    side = 64 * np.ceil(np.sqrt(np.pi * (radii**2).sum() / COVERED) / 64)
    chance, centres = np.random.default_rng(1), np.empty((0, 2))
    while (placed := len(centres)) < count:
        trial = chance.uniform(0, side, 2)
        distances = np.hypot(*((centres - trial + side / 2) % side - side / 2).T)
        if (distances > radii[:placed] + radii[placed] + GAP).all():
            centres = np.vstack([centres, trial])
    return side, [
        fe_nlac.Drop(center=tuple(c), radius=r) for c, r in zip(centres, radii, strict=True)
    ]


def simulate(out: Path, count: int = 300, end: float = 500.0) -> fe_nlac.Result:
    side, drops = scattered(count)
    case = fe_nlac.Case(
        model=MODEL,
        domain=fe_nlac.Domain(size=(side, side), spacing=1.6, periodic=("x", "y")),
        initial=fe_nlac.Initial(drops=drops),
        time=fe_nlac.Time(end=end, tolerance=5e-3),
        output=fe_nlac.Output(every=end / 20),
    )
    with warnings.catch_warnings():  # The least drops are too small, but are about to vanish.
        warnings.filterwarnings("ignore", "initial.drops.* a radius of")
        return fe_nlac.run(case, out, overwrite=True)


def radii_by_time(result: fe_nlac.Result) -> dict[float, NDArray[np.float64]]:
    table = fe_nlac.drops(result)
    return {time: table["radius"][table["time"] == time] for time in result.times}


def growth_rate(radii: dict[float, NDArray[np.float64]]) -> float:
    """Of ⟨R⟩², by a straight line."""
    return np.polyfit(list(radii), [r.mean() ** 2 for r in radii.values()], 1)[0]


def against_theory(radii: dict[float, NDArray[np.float64]]) -> Figure:
    figure = Figure(figsize=(8, 3.1), dpi=200, layout="constrained")
    growth, spread = figure.subplots(1, 2)
    times, squares = np.array(list(radii)), [r.mean() ** 2 for r in radii.values()]
    growth.plot(times, squares, "o", ms=4, label=f"measured, slope {growth_rate(radii):.2f}")
    growth.plot(times, squares[0] + times / 2, "k", lw=1, label="theory, slope 0.5")
    growth.set(xlabel=r"$\mu \sigma t$", ylabel=r"$\langle R \rangle^2$")
    late = np.concatenate([r / r.mean() for time, r in radii.items() if time >= times[-1] / 2])
    spread.hist(
        late, np.linspace(0, 2, 15), density=True, alpha=0.6, label="second half of the run"
    )
    u = np.linspace(0, 1.99, 200)
    spread.plot(u, hillert(u), "k", lw=1, label="Hillert")
    spread.set(xlabel=r"$R / \langle R \rangle$", ylabel="density", xlim=(0, 2), ylim=(0, 1.5))
    for axes in growth, spread:
        axes.legend(frameon=False, loc="upper left")
    return figure


if __name__ == "__main__":
    result = simulate(Path("runs/ripening"))
    radii, end = radii_by_time(result), result.times[-1]
    fe_nlac.plot_snapshots(result, times=[0, end / 2, end]).savefig(result.folder / "snapshots.png")
    against_theory(radii).savefig(result.folder / "growth.png")
    print(f"{radii[0].size} drops became {radii[end].size}. The pictures are in runs/ripening.")
