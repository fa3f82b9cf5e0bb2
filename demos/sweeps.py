"""Sweeps of equilibria: `python demos/sweeps.py rupture`, `hysteresis` or `drainage`.

They pull a bridge apart, fill and drain a drop on stripes, and press oil into a sand.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fe_nlac

HERE = Path(__file__).parent


def rupture(out: Path, gaps: np.ndarray) -> fe_nlac.Table:
    case = fe_nlac.read_case(HERE / "rupture.toml")
    return fe_nlac.sweep(case, "domain.size[1]", gaps, out, overwrite=True, quiet=True)


def hysteresis(out: Path, volumes: np.ndarray) -> fe_nlac.Table:
    case = fe_nlac.read_case(HERE / "hysteresis.toml")
    there_and_back = [*volumes, *volumes[-2::-1]]
    return fe_nlac.sweep(case, "model.volume", there_and_back, out, overwrite=True, quiet=True)


def drainage(out: Path, pressures: list[int], changes: dict | None = None) -> fe_nlac.Table:
    case = fe_nlac.read_case(HERE / "drainage.toml", changes)
    return fe_nlac.sweep(case, "model.pressure", pressures, out, overwrite=True, quiet=True)


def draw_force(table: fe_nlac.Table) -> Figure:
    figure = Figure((5.2, 3.4), dpi=200, layout="constrained")
    axes = figure.subplots()
    axes.plot(1e3 * table["domain.size[1]"], 1e6 * table["ymin.force_y"], marker="o", ms=3)
    axes.set(xlabel="gap in mm", ylabel="pull on the lower plate in µN")
    axes.grid(alpha=0.25)
    return figure


def draw_angles(table: fe_nlac.Table) -> Figure:
    figure = Figure((8.0, 3.4), dpi=200, layout="constrained")
    (base, angle), turn = figure.subplots(1, 2), int(table["model.volume"].argmax())
    for part, label in (slice(turn + 1), "filling"), (slice(turn, None), "draining"):
        volumes, style = 1e6 * table["model.volume"][part], {"marker": "o", "ms": 2.5, "lw": 1}
        base.plot(volumes, 1e3 * table["ymin.wetted"][part], label=label, **style)
        angle.plot(volumes, table["ymin.angle"][part], **style)
    for degrees in 60, 110:
        angle.axhline(degrees, c="0.4", lw=0.8, ls="--")
    base.set(xlabel="half the cross-section in mm²", ylabel="contact line in mm")
    angle.set(xlabel="half the cross-section in mm²", ylabel="contact angle in degrees")
    base.legend(frameon=False)
    return figure


if __name__ == "__main__":
    if sys.argv[1:] == ["rupture"]:
        table = rupture(out := Path("runs/rupture"), np.arange(500, 1501, 25) / 1e6)
        draw_force(table).savefig(out / "force.png")
    elif sys.argv[1:] == ["hysteresis"]:
        table = hysteresis(out := Path("runs/hysteresis"), np.arange(100, 1001, 25) / 1e9)
        draw_angles(table).savefig(out / "angles.png")
    elif sys.argv[1:] == ["drainage"]:
        rising, falling = [*range(250, 2501, 250), 3000, 4000], [3000, *range(2000, -1, -250)]
        drainage(out := Path("runs/drainage"), rising + falling)
        fe_nlac.plot_curves(out, unit="mm").savefig(out / "pressure.png")
    else:
        sys.exit(__doc__)
    fe_nlac.plot_snapshots(out, unit="mm").savefig(out / "snapshots.png")
    print(f"Wrote the table and the pictures in {out}")
