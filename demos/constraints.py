"""The four drops under each constraint, side by side: `python demos/constraints.py`."""

from pathlib import Path

import fe_nlac

FILE = Path(__file__).with_name("four_drops.toml")


def simulate(out: Path, case: fe_nlac.Case) -> list[fe_nlac.Result]:
    return [
        fe_nlac.run(case.updated({"model.constraint": name}), out / name, overwrite=True)
        for name in ("none", "penalty", "lagrange")
    ]


if __name__ == "__main__":
    out = Path("runs/constraints")
    results = simulate(out, fe_nlac.read_case(FILE, {"time.tolerance": 1e-3, "output.every": 0.2}))
    fe_nlac.plot_snapshots(*results, times=[0, 0.4, 2.4, 3.2, 8]).savefig(out / "snapshots.png")
    fe_nlac.plot_curves(*results).savefig(out / "curves.png")
    print(f"The pictures are in {out}.")
