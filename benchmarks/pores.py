"""Angles and pressures on walls of voxels, against those on smooth walls: `make validate`."""

import math
import tempfile
from pathlib import Path

import numpy as np

import fe_nlac

WIDTH = 1.5
TILTS = 0, 10, 20, 30, 45
SHALLOW = 2, 5, 7
"""Tilts whose treads are longer than the blur, so that a contact line sticks to them."""
ANGLES = 45, 60, 135
RATIOS = np.arange(0.93, 1.075, 0.01)


def centres(*counts: int) -> np.ndarray:
    """Of the voxels, by axis and then by x, y and z."""
    return np.indices(counts) + 0.5


def saved(values: np.ndarray, path: Path) -> Path:
    """From x, y and z to an image's order: by page, by row from the top, and by column."""
    np.save(
        path,
        np.flip(values.T, -2).astype(np.uint8 if 0 <= values.min() <= values.max() < 256 else int),
    )
    return path


def case_in(is_open: np.ndarray, folder: Path, angle: float, start: str) -> fe_nlac.Case:
    folder.mkdir(parents=True, exist_ok=True)
    return fe_nlac.Case(
        model={"tension": 1.0, "width": WIDTH},
        domain={"image": saved(is_open, folder / "scan.npy"), "pores": 1},
        boundary={"solid": {"contact_angle": angle}},
        initial={"expression": f"0.5 + 0.5 * tanh(({start}) / (2 * width))"},
    )


def tilted(degrees: float, axes: int) -> np.ndarray:
    """The last axis, tilted. In 3D it leans between the other two."""
    lean = [1.0] if axes == 2 else [math.cos(0.5), math.sin(0.5)]
    tilt = math.radians(degrees)
    return np.append(math.sin(tilt) * np.array(lean), math.cos(tilt))


def along(direction: np.ndarray, point: np.ndarray) -> str:
    return (
        "("
        + " + ".join(f"{n} * ({x} - {p})" for n, x, p in zip(direction, "xyz", point, strict=False))
        + ")"
    )


def distance(point: np.ndarray) -> str:
    return "sqrt(" + " + ".join(f"({x} - {p})^2" for x, p in zip("xyz", point, strict=False)) + ")"


def on_a_wall(
    folder: Path, axes: int, tilt: float, angle: float, radius: float
) -> dict[str, float]:
    """A drop that starts as a half ball of that radius. Its angle is that of the fitted ball."""
    # A drop that spreads needs more room, or the image's faces would draw it into a corner.
    normal, side = tilted(tilt, axes), round((5.5 if angle < 50 else 4.3) * radius)
    middle = np.full(axes, side / 2) - 0.4 * radius * normal
    middle = middle if tilt else middle.round()
    heights = np.tensordot(normal, centres(*[side] * axes), 1) - normal @ middle
    case = case_in(heights > 0, folder, angle, f"{radius} - {distance(middle)}")
    result = fe_nlac.settle(case, folder / "run", quiet=True, overwrite=True)

    points = result.snapshot("last").contour([0.5], "phi").points[:, :axes] - middle
    points = points[points @ normal > 2 * WIDTH]
    terms = np.column_stack([2 * points, np.ones(len(points))])
    *centre, rest = np.linalg.lstsq(terms, (points**2).sum(axis=1))[0]
    ball, rise = math.sqrt(rest + np.dot(centre, centre)), normal @ centre
    base, row = math.sqrt(ball**2 - rise**2), fe_nlac.shape(result, times=result.times[-1:])
    return {
        "fitted": math.degrees(math.acos(-rise / ball)),
        "reported": row["solid.angle"][0],
        "wetted": row["solid.wetted"][0] / (2 * base if axes == 2 else math.pi * base**2) - 1,
    }


def slug(folder: Path, tilt: float, angle: float, radius: float) -> float:
    """Its pressure in a round tube, over −2σ cos θ / r, less 1."""
    axis, length = tilted(tilt, 3), 5.5 * radius
    counts = np.ceil(length * axis + 2 * radius * np.sqrt(1 - axis**2) + 3).astype(int)
    x = centres(*counts) - (middle := counts / 2)[:, None, None, None]
    is_open = (x**2).sum(axis=0) - np.tensordot(axis, x, 1) ** 2 < radius**2
    case = case_in(is_open, folder, angle, f"{1.2 * radius} - abs({along(axis, middle)})")
    result = fe_nlac.settle(case, folder / "run", quiet=True, overwrite=True)
    return result.diagnostics["multiplier"][-1] * radius / (-2 * math.cos(math.radians(angle))) - 1


def entry(
    folder: Path, tilt: float, angle: float, radius: float, ratios: np.ndarray = RATIOS
) -> float:
    """The pressure that drives a phase through a throat, over the smooth throat's, less 1.

    The throat is the hole of a torus, whose tube has twice its radius. The pressure is tried at
    those `ratios` to the exact one.
    """
    axis, bead, side = tilted(tilt, 3), 2 * radius, round(5.5 * radius)
    x = centres(side, side, side) - side / 2
    height = np.tensordot(axis, x, 1)
    across = np.sqrt(((x**2).sum(axis=0) - height**2).clip(0))
    is_open = np.hypot((across - radius - bead).clip(max=0), height) > bead
    turns = np.linspace(-1.5, 1.5, 3001)
    exact = (
        -2 * np.cos(math.radians(angle) - turns) / (radius + bead - bead * np.cos(turns))
    ).max()

    start = f"{-0.5 * radius} - {along(axis, np.full(3, side / 2))}"
    changes = {"model.constraint": "none", "boundary.zmin.value": 1, "boundary.zmax.value": 0}
    case = case_in(is_open, folder, angle, start).updated(changes)
    table = fe_nlac.sweep(
        case, "model.pressure", exact * ratios, folder / "sweep", quiet=True, overwrite=True
    )
    return ratios[np.diff(table["saturation"]).argmax() :][:2].mean() - 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        print("axes tilt angle  fitted reported  wetted area")
        for axes, radius in (2, 40), (3, 20):
            for tilt in *TILTS, *SHALLOW:
                for angle in ANGLES:
                    found = on_a_wall(home, axes, tilt, angle, radius)
                    print(
                        f"{axes:4}{tilt:5}{angle:6}{found['fitted']:8.1f}{found['reported']:9.1f}{found['wetted']:+13.1%}",
                        flush=True,
                    )
        print("\ntilt angle radius    slug")
        for tilt in TILTS:
            for angle, radius in (45, 10), (60, 12), (135, 10), (135, 15):
                print(
                    f"{tilt:4}{angle:6}{radius:7}{slug(home, tilt, angle, radius):+8.1%}",
                    flush=True,
                )
        print("\ntilt angle radius   entry")
        for tilt, angle, radius in (0, 135, 10), (20, 135, 10), (20, 160, 12):
            print(
                f"{tilt:4}{angle:6}{radius:7}{entry(home, tilt, angle, radius):+8.1%}", flush=True
            )
