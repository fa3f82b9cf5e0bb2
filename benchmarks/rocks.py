"""The sharp interface and trapping in binary images, against exact answers: `make validate`."""

import math
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from pores import along, centres, saved, tilted

import fe_nlac

ROOT = Path(__file__).resolve().parent.parent
QUIETLY = {"quiet": True, "overwrite": True}


def case_in(labels: np.ndarray, folder: Path, angle: float, start: str) -> fe_nlac.Case:
    """The label 1 is open. The labels are by x, y and z."""
    folder.mkdir(parents=True, exist_ok=True)
    return fe_nlac.Case(
        model={"tension": 1.0},
        space={"interface": "sharp"},
        domain={"image": saved(labels, folder / "scan.npy"), "pores": 1},
        boundary={"solid": {"contact_angle": angle}},
        initial={"expression": start},
    )


def between_reservoirs(is_open: np.ndarray, folder: Path, angle: float) -> fe_nlac.Case:
    """Oil enters at xmin, and water leaves at xmax."""
    changes = {"model.constraint": "trapped", "boundary.xmin.value": 1, "boundary.xmax.value": 0}
    return case_in(is_open, folder, angle, "x < 4").updated(changes)


def curve(case: fe_nlac.Case, pressures: list[float], folder: Path) -> fe_nlac.Table:
    return fe_nlac.sweep(case, "model.pressure", pressures, folder / "sweep", **QUIETLY)


def slug(folder: Path, tilt: float, angle: float, radius: float, depth: float = 1.0) -> float:
    """Its pressure in a round tube, over −2σ cos θ / r, less 1. Voxels have that depth along z."""
    axis, sides = tilted(tilt, 3), np.array([1, 1, depth])
    counts = np.ceil((8 * radius * axis + 2 * radius * np.sqrt(1 - axis**2) + 3) / sides)
    middle = counts * sides / 2 + [0.13, 0.29, 0]
    x = (centres(*counts.astype(int)).T * sides - middle).T
    is_open = (x**2).sum(axis=0) - np.tensordot(axis, x, 1) ** 2 < radius**2
    case = case_in(is_open, folder, angle, f"abs({along(axis, middle)}) < {1.8 * radius}")
    result = fe_nlac.settle(
        case.updated({"domain.voxel": sides.tolist()}), folder / "run", **QUIETLY
    )
    return result.diagnostics["multiplier"][-1] * radius / (-2 * math.cos(math.radians(angle))) - 1


def square_entry(side: float, wetting: float) -> float:
    """Mayer, Stowe and Princen's pressure over σ, for the water's angle in radians."""
    cos, sin = math.cos(wetting), math.sin(wetting)
    return 2 / side * (cos + math.sqrt(math.pi / 4 - wetting + sin * cos))


def square_tube(folder: Path, side: int, angle: float, ratios: list[float]) -> tuple[float, float]:
    """The entry pressure over Mayer, Stowe and Princen's, and then the depth of water in a corner.

    Both are ratios. The pressure is tried at those `ratios` to the exact one, and the entry is
    taken midway between two of them.
    """
    wetting = math.radians(180 - angle)
    exact = square_entry(side, wetting)
    is_open = np.pad(np.ones((4 * side, side, side)), [(0, 0), (2, 2), (2, 2)])
    case = between_reservoirs(is_open, folder, angle).updated({"initial.expression": f"x < {side}"})
    table = curve(case, [exact * ratio for ratio in ratios], folder)
    entry = np.mean(ratios[np.diff(table["saturation"]).argmax() :][:2])
    last = fe_nlac.load(folder / "sweep" / table["folder"][-1]).snapshot("last")
    diagonal = last.sample_over_line((2 * side, 2, 2), (2 * side, 2 + side / 2, 2 + side / 2))
    depth = diagonal["Distance"][np.argmax(diagonal["phi"] > 0.5)]
    return entry, depth * exact * ratios[-1] / (math.sqrt(2) * math.cos(wetting) - 1)


def dead_end(folder: Path, changes: dict | None = None) -> tuple[fe_nlac.Table, float]:
    """Oil passes the neck of a pocket that it could enter later. Also the pocket's share."""
    is_open = np.zeros((70, 52))
    is_open[:, 2:14] = is_open[32:38, 14:24] = is_open[22:48, 24:50] = 1
    case = between_reservoirs(is_open, folder, 140).updated(changes or {})
    return curve(case, [0.1, 0.15, 0.2, 0.4, 0.2], folder), is_open[:, 14:].sum() / is_open.sum()


def doublet(folder: Path, changes: dict | None = None) -> tuple[fe_nlac.Table, float]:
    """Water returns by the narrow one of two branches. Also the wide one's share of the pores."""
    is_open = np.zeros((100, 64))
    is_open[:, 2:9] = is_open[28:34, 9:13] = is_open[66:72, 9:13] = is_open[20:80, 13:62] = 1
    case = between_reservoirs(is_open, folder, 150).updated({"initial.expression": "x < 92"})
    table = curve(case.updated(changes or {}), [0.25, 0.1, 0.05, 0.0, -0.05], folder)
    return table, is_open[:, 9:].sum() / is_open.sum()


def in_beads(folder: Path, angle: float) -> float:
    """The angle that `shape` gives for the oil in a corner of the demo's bead pack."""
    changes = {"model.width": None, "space.interface": "sharp"}
    changes |= {"domain.crop": [[0, 60], [0, 90], [0, 40]], "boundary.solid.contact_angle": angle}
    case = fe_nlac.read_case(ROOT / "demos/trapped.toml").updated(changes)
    result = fe_nlac.settle(case, folder / "run", **QUIETLY)
    return fe_nlac.shape(result, times=result.times[-1:])["solid.angle"][0]


def main(home: Path, parts: list[str]) -> None:
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    for radius in (3, 4, 6) * ("slugs" in parts):
        for angle in 30, 60, 125, 150:
            errors = (f"{slug(home, tilt, angle, radius):+7.1%}" for tilt in (10, 25, 40))
            print(f"slug, radius {radius}, {angle:3}°, tilts 10°, 25°, 40°:", *errors, flush=True)
    for depth in (1.5, 2) * ("slugs" in parts):
        errors = (f"{slug(home, tilt, 150, 6, depth):+7.1%}" for tilt in (10, 25, 40))
        print(f"slug, radius 6, 150°, voxels of depth {depth}:", *errors, flush=True)
    for side, angle in [(8, 160), (12, 160), (24, 160), (24, 175)] * ("square" in parts):
        entry, corners = square_tube(home, side, angle, np.arange(0.95, 1.08, 0.01).tolist())
        print(f"square of {side}, {angle}°: entry {entry - 1:+.1%}, corners {corners - 1:+.0%}")
    for shape, column in [(dead_end, "outer"), (doublet, "inner")] * ("trapped" in parts):
        table, exact = shape(home)
        print(f"{shape.__name__}: {table[f'trapped_{column}'][-1]:.4f} against {exact:.4f}")
    for angle in (30, 60, 120, 140, 165) * ("beads" in parts):
        print(f"beads at {angle}°: shape gives {in_beads(home, angle):.1f}°", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), sys.argv[1:] or ["slugs", "square", "trapped", "beads"])
