"""Tables 5.1 to 5.5: refinement in time and in space, from the smooth start."""

import itertools
import math
import warnings
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from plan import HERE, Plan, markdown, read_rows

import fe_nlac

TABLES = {
    "5.5": ("eq", "lagrange", "space"),
    "5.1": ("eq", "penalty", "time"),
    "5.2": ("eq", "lagrange", "time"),
    "5.3": ("sav", "penalty", "time"),
    "5.4": ("sav", "lagrange", "time"),
}
# What the paper's columns hold.
NORMS = {"l2": "l2", "h1": "laplacian"}


def keys(plan: Plan) -> list[tuple[str, str]]:
    return [(backend, number) for number in TABLES for backend in plan.backends]


def folder(plan: Plan, backend: str, number: str) -> Path:
    return plan.out / f"table_{number}" / backend


def run(plan: Plan, backend: str, number: str) -> fe_nlac.Table:
    method, constraint, refine = TABLES[number]
    changes: dict[str, Any] = {"scheme.method": method, "model.constraint": constraint}
    if refine == "space":
        changes |= {"domain.cells": [8, 8], "time.step": 1e-2 if plan.quick else 1e-4}
    case = fe_nlac.read_case(HERE.parent / "refinement.toml", changes | {"space.backend": backend})
    levels, out = 3 if plan.quick and backend == "fem" else 6, folder(plan, backend, number)
    # The paper's coarsest grid has less than a cell per width.
    with warnings.catch_warnings(action="ignore", category=fe_nlac.CaseWarning):
        table = fe_nlac.converge(case, refine, out, levels=levels, overwrite=True)
    table.to_csv(out / "convergence.csv")
    return table


def report(plan: Plan, results: dict[Any, fe_nlac.Table]) -> dict[str, str]:
    printed = {n: [row for row in read_rows("printed.csv") if row["table"] == n] for n in TABLES}
    in_time = sorted(set(TABLES) - {"5.5"})
    units, rates = [], []
    for number, (theirs, ours) in itertools.product(in_time, NORMS.items()):
        table = results["fd", number]
        for row, error, order in zip(
            printed[number], table[ours], table[f"{ours}_order"], strict=True
        ):
            last_digit = 10.0 ** Decimal(row[theirs]).as_tuple().exponent
            units.append(abs(error - float(row[theirs])) / last_digit)
            if rate := row[f"{theirs}_rate"]:
                rates.append(abs(order - float(rate)))
    plan.checks.append(("Tables 5.1 to 5.4: errors, in last printed digits", np.max(units), 1))
    plan.checks.append(("Tables 5.1 to 5.4: rates", np.max(rates), 2e-5))

    grid = results["fd", "5.5"]
    ratios = {
        theirs: grid[ours] / [float(row[theirs]) for row in printed["5.5"]]
        for theirs, ours in NORMS.items()
    }
    return {
        "time_tables": "\n\n".join(
            "### Table {}: `{}` with `{}`\n\n".format(n, *TABLES[n])
            + _beside(results["fd", n], printed[n])
            for n in in_time
        ),
        "space_table": _beside(grid, printed["5.5"]),
        "l2_ratios": f"{ratios['l2'].min():.2f} to {ratios['l2'].max():.2f}",
        "laplacian_gap": f"{abs(ratios['h1'] - 1).max():.1%}",
        "fem_time": _fem_in_time(plan, results, in_time) if "fem" in plan.backends else "Left out.",
        "fem_space": _fem_in_space(plan, results) if "fem" in plan.backends else "Left out.",
    }


def _beside(table: fe_nlac.Table, printed: list[dict[str, str]]) -> str:
    size = "dt" if "dt" in table.columns else "h"
    rows = []
    for index, row in enumerate(printed):
        cells = [_size(table, size, index)]
        for theirs, ours in NORMS.items():
            cells += [f"{table[ours][index]:.3e}", row[theirs]]
            cells += [_order(table[f"{ours}_order"][index], 6), row[f"{theirs}_rate"]]
        rows.append([*cells, f"{table['h1'][index]:.3e}"])
    headings = ["Δt" if size == "dt" else "h", "L²", "printed", "rate", "printed"]
    return markdown([*headings, "‖Δ_h e‖₂", 'printed as "H¹"', "rate", "printed", "true H¹"], rows)


def _fem_in_time(plan: Plan, results: dict[Any, fe_nlac.Table], numbers: list[str]) -> str:
    rows = []
    for number in numbers:
        table = results["fem", number]
        errors = ", ".join(f"{error:.2e}" for error in table["l2"])
        orders = ", ".join(_order(order, 4) for order in table["l2_order"][1:])
        rows.append([number, errors, orders, f"{_distance(plan, number, len(table['l2'])):.3e}"])
    return markdown(["table", "L² errors", "rates", "L² distance from `fd`, shortest step"], rows)


def _fem_in_space(plan: Plan, results: dict[Any, fe_nlac.Table]) -> str:
    table, rows = results["fem", "5.5"], []
    distances = [_distance(plan, "5.5", level) for level in range(len(table["h"]) + 1)]
    for index, (coarse, fine) in enumerate(itertools.pairwise(distances)):
        cells = [_size(table, "h", index)]
        for norm in "l2", "h1":
            cells += [f"{table[norm][index]:.3e}", _order(table[f"{norm}_order"][index], 3)]
        rows.append([*cells, f"{fine:.3e}", _order(math.log2(coarse / fine), 3)])
    gap = abs(math.log2(distances[-2] / distances[-1]) - 2)
    plan.checks.append(("`fem` − `fd`: its last order in space, off 2", gap, 0.1))
    headings = ["h", "L²", "rate", "H¹", "rate", "L² distance from `fd`, finer h", "rate"]
    return markdown(headings, rows)


def _distance(plan: Plan, number: str, level: int) -> float:
    runs = [folder(plan, backend, number) / f"level_{level}" for backend in plan.backends]
    return float(fe_nlac.compare(*runs)["l2"][-1])


def _size(table: fe_nlac.Table, size: str, index: int) -> str:
    pair = table[size][index], table[f"finer_{size}"][index]
    return ", ".join(f"{value:g}" if size == "dt" else f"1/{1 / value:g}" for value in pair)


def _order(order: float, digits: int) -> str:
    return "" if math.isnan(order) else f"{order:.{digits}f}"
