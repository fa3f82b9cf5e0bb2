"""Figures 5.1 to 5.3: the four drops, by all six schemes."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from plan import HERE, Plan, markdown, read_rows

import fe_nlac
from fe_nlac.analysis.difference import Difference

CASE = fe_nlac.read_case(HERE.parent / "four_drops.toml")
METHODS = "eq", "sav"
# With the paper's letters for each, and a colour.
CONSTRAINTS = {
    "none": ("AC", "#0072B2"),
    "penalty": ("AC-P", "#D55E00"),
    "lagrange": ("AC-L", "#009E73"),
}
SCHEMES = list(itertools.product(METHODS, CONSTRAINTS))


def keys(plan: Plan) -> list[tuple[str, str, str]]:
    return [(backend, *scheme) for backend in plan.backends for scheme in SCHEMES]


def folder(plan: Plan, backend: str, method: str, constraint: str) -> Path:
    return plan.out / "four_drops" / backend / method / constraint


def quarter(case: fe_nlac.Case) -> fe_nlac.Case:
    """The same run of a start with two mirror lines, on the part between them.

    A wall is a mirror, and every integral is a quarter of the whole. Triangles would break the
    symmetry.
    """
    return case.updated(
        {
            "domain.size": [side / 2 for side in case.domain.size],
            "domain.cells": [count // 2 for count in case.domain.cells],
            "domain.cell": "quadrilateral",
            "model.eta": 4 * case.model.eta,
            "scheme.c0": case.scheme.c0 / (4 if case.scheme.method == "sav" else 1),
        }
    )


def run(plan: Plan, backend: str, method: str, constraint: str) -> None:
    changes = {"space.backend": backend, "scheme.method": method, "model.constraint": constraint}
    case = CASE.updated(changes | ({"time.end": 0.08, "output.times": []} if plan.quick else {}))
    out = folder(plan, backend, method, constraint)
    fe_nlac.run(quarter(case) if backend == "fem" else case, out, overwrite=True, quiet=True)


def curves(result: fe_nlac.Result) -> dict[str, Any]:
    """Over the whole square. The free energy leaves out the penalty's term."""
    model, columns, parts = (
        result.case.model,
        result.diagnostics,
        1 / np.prod(result.case.domain.size),
    )
    volume = columns["volume"]
    penalty = model.eta / 2 * (volume - volume[0]) ** 2 if model.constraint == "penalty" else 0
    return {
        "volume": parts * volume,
        "free_energy": parts * (columns["energy"] - penalty),
        "modified_energy": parts * columns["modified_energy"],
    }


def beside_reference(result: fe_nlac.Result) -> Iterator[tuple[float, str, float, float]]:
    """Time, quantity, our value and the separate solver's, at each snapshot."""
    ours, times = curves(result), result.diagnostics["time"]
    for row in read_rows("reference.csv"):
        time = float(row["time"])
        if row["constraint"] == result.case.model.constraint and time in result.times:
            for name, values in ours.items():
                yield time, name, values[times == time].item(), float(row[name])


def report(plan: Plan) -> dict[str, str]:
    results = {key: fe_nlac.load(folder(plan, *key)) for key in keys(plan)}
    for number, method in zip(("5.1", "5.2"), METHODS, strict=True):
        figure = fe_nlac.plot_snapshots(*(results["fd", method, name] for name in CONSTRAINTS))
        figure.savefig(plan.out / f"figure_{number}.png", dpi=110)
    _volume_and_energy(results).savefig(plan.out / "figure_5.3.png", dpi=150)

    rows = [row for name in CONSTRAINTS for row in beside_reference(results["fd", "sav", name])]
    gap = np.max([abs(ours - theirs) for *_, ours, theirs in rows])
    plan.checks.append(("Four drops: volume and energies, off a separate solver's", gap, 1e-6))
    defects, drifts = [], []
    for (_, _, constraint), result in results.items():
        energy, volume = result.diagnostics["modified_energy"], result.diagnostics["volume"]
        defects.append(abs(np.diff(energy) + result.diagnostics["dissipation"][1:]) / energy[:-1])
        drifts += [abs(volume / volume[0] - 1)] if constraint == "lagrange" else []
    plan.checks.append(("Four drops: the energy law at each step", np.max(defects), 1e-10))
    plan.checks.append(("Four drops: the volume under `lagrange`", np.max(drifts), 1e-12))
    return {"fem_drops": _distances(results) if "fem" in plan.backends else "Left out."}


def _distances(results: dict[Any, fe_nlac.Result]) -> str:
    rows, difference = [], None
    for scheme in SCHEMES:
        grid, mesh = results["fd", *scheme], results["fem", *scheme]
        nx, ny = mesh.case.domain.cells
        row = ["`{}`, `{}`".format(*scheme)]
        for time in grid.times:
            pair = grid.snapshot(time).extract_subset((0, nx, 0, ny, 0, 0)), mesh.snapshot(time)
            difference = difference or Difference(*pair)
            row.append(f"{2 * difference.norms(*pair)['l2']:.1e}")
        shown = np.isin(grid.diagnostics["time"], grid.times[1:])
        for name in "volume", "free_energy":
            row.append(f"{abs(curves(mesh)[name] - curves(grid)[name])[shown].max():.1e}")
        rows.append(row)
    return markdown(["scheme", *(f"t = {t:g}" for t in grid.times), "volume", "free energy"], rows)


def _volume_and_energy(results: dict[Any, fe_nlac.Result]) -> Figure:
    figure, handles = Figure(figsize=(9, 3.9), layout="constrained"), []
    panels = dict(zip(("free_energy", "volume"), figure.subplots(1, 2), strict=True))
    for constraint, method in itertools.product(CONSTRAINTS, METHODS):
        letters, colour = CONSTRAINTS[constraint]
        # The curves coincide in pairs, and nearly so in fours, so the earlier ones are wider.
        width = 2.6 if constraint == "penalty" else 1.2
        style = {"lw": width + 2.5, "alpha": 0.35} if method == "eq" else {"lw": width, "ls": "--"}
        grid, mesh = (results.get((backend, method, constraint)) for backend in ("fd", "fem"))
        time = grid.diagnostics["time"]
        for name, axes in panels.items():
            label = f"{letters}-{method.upper()}"
            (line,) = axes.plot(time, curves(grid)[name], c=colour, label=label, **style)
            if mesh:
                some = slice(None, None, time.size // 16)
                axes.plot(time[some], curves(mesh)[name][some], "k.", ms=3, zorder=3)
        handles.append(line)
    if mesh:
        handles.append(Line2D([], [], c="k", marker=".", ms=3, ls="", label="finite elements"))
    for letter, (name, axes) in zip("AB", panels.items(), strict=True):
        axes.set(xlabel="time  $t$", ylabel=name.replace("_", " "))
        axes.set_title(f"({letter})", loc="left")
        axes.grid(alpha=0.25, linewidth=0.5)
    figure.legend(handles=handles, loc="outside upper center", ncols=4, frameon=False)
    return figure
